import { isDeepStrictEqual } from "node:util";
import { LEASE_COUNT } from "../../../src/kv/layout.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { KV } from "../../../src/state/records.js";
import { check } from "../checker.js";
import type { Cluster } from "../cluster.js";
import type { SimNode } from "../node.js";
import { itemOf, select } from "./model.js";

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

async function compare({ users, checker }: Cluster, node: SimNode, space, applied: number): Promise<void> {
  const { kv } = node.engine;
  const state = users.history.states[applied];
  check(state, () => `agreement: the store of ${node.name} is at ${applied}, beyond the stream`);
  const items = select(state, () => true);
  const answer = kvCodecs.answer.decode(await kv.query(kvCodecs.query.encode({ range: EVERY_KEY }), space));
  let attached = 0;
  for await (const _ of space.scan("a", "b")) attached++;
  const actual = [answer.revision, answer.responses[0].pairs.map(itemOf), space.count(LEASE_COUNT), attached];
  const right = [state.revision, items, state.leases.size, items.filter(({ lease }) => lease).length];
  check(
    isDeepStrictEqual(actual, right),
    () => `agreement: the store of ${node.name} holds ${JSON.stringify(actual)}, not ${JSON.stringify(right)}`,
  );
  checker.agree(node, `the digest of the store at ${state.index}`, await kv.digest(space));
}
