import { createHash } from "node:crypto";
import { InvalidArgumentError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import { MiB } from "../common/units.js";
import type { Rules } from "../membership/rules.js";
import { type Key, numberAtEnd } from "../state/keys.js";
import { type Command, type Program, parseQuery, resultOf } from "../state/program.js";
import { KV, type Result } from "../state/records.js";
import type { Draft, Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import type { WireEntry } from "../transport/client-frame.js";
import { Compactor } from "./compaction.js";
import { readEvents } from "./history.js";
import {
  COMPACTED_REVISION,
  historyKey,
  pendingRemovals,
  QUOTA_BYTES,
  REVISION,
  removedAt,
  TRIMMED_REVISION,
  USED_BYTES,
} from "./layout.js";
import { Leases } from "./leases.js";
import { PACING } from "./limits.js";
import { maintain, queryMaintenance } from "./maintenance.js";
import { type KvCommand, kvCodecs } from "./messages.js";
import { Preparations } from "./preparations.js";
import { readExtendedRange, readRange } from "./range.js";
import { advanceRemovals, hasTooManyRemovals } from "./removals.js";
import { Timeline } from "./timeline.js";
import { transact, transactExtended } from "./txn.js";
import { markCounted } from "./usage.js";
import { type Group, parseCommand } from "./writes.js";

const GROUP_BYTES = 4 * MiB;
/** In records. A group is applied and prepared for the disk without a pause, and its first command waits for its last. */
const GROUP_WORK = 2048;

/** The key-value store: a state machine whose state is its records, so that it needs no snapshot of its own. */
export class KvMachine implements Program {
  readonly name = KV;
  readonly leases: Leases;
  readonly timeline = new Timeline();
  pacing = PACING;
  readonly #compactor: Compactor;
  readonly #preparations: Preparations;
  readonly #clock: Clock;
  readonly #rulesAt: (index: number) => Rules;

  constructor(clock: Clock, rulesAt: (index: number) => Rules) {
    this.leases = new Leases(clock);
    this.#compactor = new Compactor(clock);
    this.#preparations = new Preparations(clock);
    this.#rulesAt = rulesAt;
    this.#clock = clock;
  }

  wants(entry: WireEntry): boolean {
    return entry.machine === KV;
  }

  async apply(commands: readonly Command[], draft: Draft) {
    const startMs = this.#clock.nowMs();
    const results: Result[] = [];
    const group: Group = { draft, history: [], work: 0, resizedLeases: new Set(), ...this.#contextAt(0) };
    let resultBytes = 0;
    for (const { index, entry } of commands) {
      if (hasTooManyRemovals(draft)) break;
      group.rules = this.#rulesAt(index);
      // An empty store needs no counting, and from here on writes keep its size.
      if (group.rules.extendsStore && draft.count(REVISION) === 0) markCounted(draft);
      draft.begin();
      const pending = resultOf(index, () => this.#execute(parseCommand(kvCodecs.command, entry.data), index, group));
      const result = pending instanceof Promise ? await pending : pending;
      if (result.code) draft.rollBack();
      if (group.resizedLeases.size > 0) this.leases.refresh(group);
      results.push(result);
      resultBytes += result.data?.length ?? 0;
      if (draft.bytes + resultBytes >= GROUP_BYTES || group.work >= GROUP_WORK) break;
    }
    if (group.history.length > 0) {
      const key = historyKey(draft.count(REVISION));
      draft.set(key, kvCodecs.history.encode({ changes: group.history }));
      // This goes first: its end tells reads that the versions which these revisions replaced are going.
      draft.expiring.unshift(key);
      this.timeline.add(draft.count(REVISION), startMs);
    }
    return { done: results.length, results };
  }

  /** Past versions go together with the history of the revisions that replaced them. */
  expired(key: Key, draft: Draft): void {
    if (key.startsWith("e")) draft.setCount(TRIMMED_REVISION, numberAtEnd(key));
  }

  hasBacklog(space: Space): boolean {
    const isCompacting = this.#compactor.hasWork(space, this.pacing.compactionDelayMs);
    return this.#preparations.hasWork() || isCompacting || pendingRemovals(space).length > 0;
  }

  async reduceBacklog(draft: Draft): Promise<void> {
    const { keysPerStep, compactionDelayMs } = this.pacing;
    // A client waits for a preparation, and removals make past versions for compaction to free.
    if (this.#preparations.hasWork()) await this.#preparations.advance(draft, keysPerStep);
    else if (pendingRemovals(draft).length > 0) await advanceRemovals(draft, keysPerStep);
    else if (this.#compactor.hasWork(draft, compactionDelayMs)) await this.#compactor.advance(draft, keysPerStep);
  }

  async open(space: Space): Promise<void> {
    this.#compactor.reset();
    this.#preparations.clear();
    this.timeline.clear();
    this.timeline.add(space.count(REVISION), this.#clock.nowMs());
    await this.leases.open(space);
  }

  async query(request: Uint8Array, space: Space): Promise<Uint8Array> {
    const { range, watch, extendedRange, lease, maintenance } = parseQuery(kvCodecs.query, request);
    if (extendedRange?.length) return readExtendedRange(space, extendedRange);
    if (lease?.length) return this.leases.query(lease, space);
    if (maintenance?.length) return queryMaintenance(space, maintenance, this.#contextAt(Infinity));
    if (range?.keys) return kvCodecs.answer.encode(await readRange(space, range));
    if (!watch?.keys) throw new InvalidArgumentError("The query is neither a range nor a watch");
    const answer = await readEvents(space, watch.keys, watch.from);
    const timeline = watch.from ? [] : this.timeline.ages(this.#clock.nowMs());
    return kvCodecs.answer.encode({ ...answer, timeline });
  }

  /** Of all that the commands decide. Past versions are left out, as nodes trim them at their own pace. */
  async digest(space: Space): Promise<string> {
    const hash = createHash("sha256").update(`${space.count(REVISION)}`);
    const removals = pendingRemovals(space);
    // A digest has a long view, which serves single records only at first.
    const counts = [COMPACTED_REVISION, QUOTA_BYTES, USED_BYTES].map((key) => [key, space.count(key)] as const);
    for await (const batch of space.batches("k", "n")) {
      for (const [key, body] of batch) {
        const mayBeRemoved = removals.length > 0 && key.startsWith("k");
        if (mayBeRemoved && removedAt(removals, key.slice(1), kvCodecs.stored.decode(body))) continue;
        hash.update(`:${key.length}:${body.length}:${key}`).update(body);
      }
    }
    // These are 0 under version 1, whose digest must stay as it is.
    for (const [key, count] of counts) if (count > 0) hash.update(`:${key}${count}`);
    return hash.digest("hex");
  }

  #contextAt(index: number): Pick<Group, "rules" | "pacing" | "preparations"> {
    return { rules: this.#rulesAt(index), pacing: this.pacing, preparations: this.#preparations };
  }

  #execute(command: KvCommand, index: number, group: Group): Awaitable<Uint8Array> {
    const { txn, extendedTxn, lease, maintenance } = command;
    if (group.rules.extendsStore) {
      if (extendedTxn?.length) return transactExtended(group, extendedTxn);
      if (lease?.length) return this.leases.executeExtended(lease, index, group);
      if (maintenance?.length) return maintain(group, maintenance);
    }
    const answer = txn ? transact(group, txn) : this.leases.execute(command, index, group);
    return answer instanceof Promise ? answer.then(kvCodecs.answer.encode) : kvCodecs.answer.encode(answer);
  }
}
