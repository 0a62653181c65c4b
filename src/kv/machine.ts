import { createHash } from "node:crypto";
import { InvalidArgumentError } from "../client/errors.js";
import { assert } from "../common/assert.js";
import type { Clock } from "../common/clock.js";
import { MiB } from "../common/units.js";
import { type Command, type Program, parseQuery, resultOf } from "../state/program.js";
import { KV, type Result } from "../state/records.js";
import { type Draft, type Key, numberAtEnd, type Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import type { WireEntry } from "../transport/client-frame.js";
import {
  attachedKey,
  currentOf,
  historyKey,
  LEASE_COUNT,
  leaseKey,
  leaseOf,
  REVISION,
  TRIMMED_REVISION,
} from "./layout.js";
import { LeaseWatch } from "./lease-watch.js";
import {
  type KvAnswer,
  type KvCommand,
  kvCodecs,
  type LeaseRecord,
  MAX_OVERDUE_LEASES,
  MIN_TTL_MS,
  type Overdue,
} from "./messages.js";
import { readEvents, readRange } from "./reads.js";
import { Timeline } from "./timeline.js";
import { type Group, noSuchLease, reject, transact, Write } from "./writes.js";

/** A lease ends when this many nodes have seen it run out, so that one wrong clock is not enough. */
const WITNESSES = 2;
const MAX_LEASES = 100_000;
const GROUP_BYTES = 4 * MiB;

/** The key-value store: a state machine whose state is its records, so that it needs no snapshot of its own. */
export class KvMachine implements Program {
  readonly name = KV;
  readonly leases = new LeaseWatch();
  readonly timeline = new Timeline();
  readonly #clock: Clock;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  wants(entry: WireEntry): boolean {
    return entry.machine === KV;
  }

  async apply(commands: readonly Command[], draft: Draft) {
    const startMs = this.#clock.nowMs();
    const results: Result[] = [];
    const group: Group = { draft, history: [] };
    let resultBytes = 0;
    for (const { index, entry } of commands) {
      draft.begin();
      const pending = resultOf(index, () => {
        const answer = this.#execute(parse(entry.data), index, group);
        return answer instanceof Promise ? answer.then(kvCodecs.answer.encode) : kvCodecs.answer.encode(answer);
      });
      const result = pending instanceof Promise ? await pending : pending;
      if (result.code) draft.rollBack();
      results.push(result);
      resultBytes += result.data?.length ?? 0;
      if (draft.bytes + resultBytes >= GROUP_BYTES) break;
    }
    if (group.history.length > 0) {
      const key = historyKey(draft.count(REVISION));
      draft.set(key, kvCodecs.history.encode({ changes: group.history }));
      draft.expiring.push(key);
      this.timeline.add(draft.count(REVISION), startMs);
    }
    return { done: results.length, results };
  }

  /** Past versions go together with the history of the revisions that replaced them. */
  expired(key: Key, draft: Draft): void {
    if (key.startsWith("e")) draft.setCount(TRIMMED_REVISION, numberAtEnd(key));
  }

  async open(space: Space): Promise<void> {
    this.leases.clear();
    this.timeline.clear();
    this.timeline.add(space.count(REVISION), this.#clock.nowMs());
    for await (const [key, body] of space.scan("l", "m")) {
      this.leases.observe(numberAtEnd(key), kvCodecs.lease.decode(body), this.#clock.nowMs());
    }
  }

  async query(request: Uint8Array, space: Space): Promise<Uint8Array> {
    const { range, watch } = parseQuery(kvCodecs.query, request);
    if (range?.keys) return kvCodecs.answer.encode(await readRange(space, range));
    if (!watch?.keys) throw new InvalidArgumentError("The query is neither a range nor a watch");
    const answer = await readEvents(space, watch.keys, watch.from);
    const timeline = watch.from ? [] : this.timeline.ages(this.#clock.nowMs());
    return kvCodecs.answer.encode({ ...answer, timeline });
  }

  /** Of the keys, leases and revision. Past versions are left out, as nodes trim them at their own pace. */
  async digest(space: Space): Promise<string> {
    const hash = createHash("sha256").update(`${space.count(REVISION)}`);
    for await (const [key, body] of space.scan("k", "m"))
      hash.update(`:${key.length}:${body.length}:${key}`).update(body);
    return hash.digest("hex");
  }

  #execute({ txn, grantTtlMs, renew, revoke, overdue }: KvCommand, index: number, group: Group): Awaitable<KvAnswer> {
    const { draft } = group;
    if (txn) return transact(group, txn);
    if (revoke) return leaseOf(draft, revoke) ? this.#end(revoke, group) : noSuchLease(revoke);
    if (overdue) return this.#witness(overdue, group);
    if (renew) {
      const lease = leaseOf(draft, renew) ?? noSuchLease(renew);
      this.#setLease(renew, { ...lease, renewals: lease.renewals + 1, overdueFor: [] }, draft);
    } else if (grantTtlMs) {
      if (grantTtlMs < MIN_TTL_MS) reject("INVALID_ARGUMENT", `A lease lives at least ${MIN_TTL_MS} ms`);
      if (draft.count(LEASE_COUNT) >= MAX_LEASES) reject("LIMIT_EXCEEDED", `There are ${MAX_LEASES} leases already`);
      draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) + 1);
      this.#setLease(index, { ttlMs: grantTtlMs, renewals: 0, keyCount: 0, bytes: 0, overdueFor: [] }, draft);
    } else {
      reject("INVALID_ARGUMENT", "The command is empty");
    }
    return { revision: draft.count(REVISION) };
  }

  /** A report counts only against the renewal that its node had seen. */
  async #witness({ node, leases, alone }: Overdue, group: Group): Promise<KvAnswer> {
    const { draft } = group;
    for (const { id, renewals } of leases.slice(0, MAX_OVERDUE_LEASES)) {
      const lease = leaseOf(draft, id);
      if (lease?.renewals !== renewals || (!alone && lease.overdueFor.includes(node))) continue;
      const overdueFor = [...lease.overdueFor, node];
      if (alone || overdueFor.length >= WITNESSES) await this.#end(id, group);
      else this.#setLease(id, { ...lease, overdueFor }, draft);
    }
    return { revision: draft.count(REVISION) };
  }

  async #end(id: number, group: Group): Promise<KvAnswer> {
    const { draft } = group;
    const write = new Write(group);
    const first = attachedKey(id, "");
    for await (const [attached] of draft.scan(first, attachedKey(id + 1, ""))) {
      const key = attached.slice(first.length);
      const stored = currentOf(draft, key);
      assert(stored, "a lease's keys exist");
      write.remove(key, stored);
    }
    draft.setCount(LEASE_COUNT, draft.count(LEASE_COUNT) - 1);
    this.#setLease(id, undefined, draft);
    return { revision: write.finish() };
  }

  #setLease(id: number, lease: LeaseRecord | undefined, draft: Draft): void {
    draft.set(leaseKey(id), lease && kvCodecs.lease.encode(lease));
    this.leases.observe(id, lease, this.#clock.nowMs());
  }
}

function parse(data: Uint8Array): KvCommand {
  try {
    return kvCodecs.command.decode(data);
  } catch {
    return reject("INVALID_ARGUMENT", "The command is not valid protobuf, or has too many parts");
  }
}
