import { isDeepStrictEqual } from "node:util";
import { earliestKept, pairAfter, pairBefore, readChanges } from "../../../src/kv/history.js";
import { COMPACTED_REVISION, LEASE_COUNT, pendingRemovals, QUOTA_BYTES, USED_BYTES } from "../../../src/kv/layout.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { attachedTo, pairsIn } from "../../../src/kv/reads.js";
import { KV } from "../../../src/state/records.js";
import { check } from "../checker.js";
import type { Cluster } from "../cluster.js";
import type { SimNode } from "../node.js";
import { itemOf, type State, select } from "./model.js";
import { bytesOf } from "./model-maintenance.js";

const EVERY_KEY = { keys: { key: Buffer.alloc(0), end: Buffer.alloc(0), ranged: true }, limit: 0, revision: 0 };

/** Compares the store of every running node with the model, and their digests with each other. */
export async function compareStores(cluster: Cluster): Promise<void> {
  if (cluster.users.history.latest.index === 0) return;
  for (const node of cluster.nodes.filter(({ engine, isOutcast }) => engine && !isOutcast)) {
    const { engine } = node;
    const reading = engine.machines.named(KV).read((space, applied) => compare(cluster, node, space, applied));
    cluster.users.track(`the store of ${node.name}`, reading, () => node.engine === engine);
  }
  await cluster.run(5);
  if (cluster.users.unfinished.length > 0) await cluster.settle();
}

async function compare({ users, checker, nodes }: Cluster, node: SimNode, space, applied: number): Promise<void> {
  const { kv } = node.engine;
  const state = users.history.states[applied];
  check(state, () => `agreement: the store of ${node.name} is at ${applied}, beyond the stream`);
  const items = select(state, () => true);
  const answer = kvCodecs.answer.decode(await kv.query(kvCodecs.query.encode({ range: EVERY_KEY }), space));
  let attached = 0;
  for (const id of state.leases.keys()) for await (const keys of attachedTo(space, id)) attached += keys.length;
  // Only a pending removal may leave other records of attached keys behind.
  if (pendingRemovals(space).length === 0) {
    attached = 0;
    for await (const _ of space.scan("a", "b")) attached++;
  }
  const actual = [answer.revision, answer.responses[0].pairs.map(itemOf), space.count(LEASE_COUNT), attached];
  const right = [state.revision, items, state.leases.size, items.filter(({ lease }) => lease).length];
  actual.push(space.count(USED_BYTES), space.count(QUOTA_BYTES), space.count(COMPACTED_REVISION));
  right.push(state.isCounted ? bytesOf(state) : 0, state.quotaBytes, state.compacted);
  check(
    isDeepStrictEqual(actual, right),
    () => `agreement: the store of ${node.name} holds ${JSON.stringify(actual)}, not ${JSON.stringify(right)}`,
  );
  checker.agree(node, `the digest of the store at ${state.index}`, await kv.digest(space));
  if (nodes.indexOf(node) < 3) await comparePast(node, space, users.history.states.slice(0, applied + 1));
}

/** Every change that the node keeps, with the version before it, and the keys as they were halfway. */
async function comparePast(node: SimNode, space, states: State[]): Promise<void> {
  const [first, last] = [earliestKept(space), states.at(-1).revision];
  const actual = [];
  for (let next = { revision: first, offset: 0 }; next.revision <= last; ) {
    const page = await readChanges(space, next);
    for (const change of page.changes) {
      const before = await pairBefore(space, change);
      actual.push([itemOf(pairAfter(space, change)), before && itemOf(before)]);
    }
    next = page.next;
  }
  const right = states.flatMap(({ index, changes }, place) => {
    const kept = index === place ? changes.filter(({ modRevision }) => modRevision >= first) : [];
    return kept.map(({ type: _, ...item }) => [item, states[place - 1].items.get(item.key)]);
  });
  const past = states.find(({ revision }) => revision >= (first + last) / 2);
  if (past?.revision >= first) {
    for await (const batch of pairsIn(space, EVERY_KEY.keys, past.revision)) actual.push(...batch.map(foundItem));
    right.push(...select(past, () => true));
  }
  check(
    isDeepStrictEqual(actual, right),
    () => `agreement: the past of ${node.name} is ${JSON.stringify(actual)}, not ${JSON.stringify(right)}`,
  );
}

const foundItem = ([key, stored]) => itemOf({ ...stored, key: Buffer.from(key, "latin1") });
