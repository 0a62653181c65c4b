import { createHash } from "node:crypto";
import { InvalidArgumentError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import { MiB } from "../common/units.js";
import type { Rules } from "../membership/rules.js";
import { type Command, type Program, parseQuery, resultOf } from "../state/program.js";
import { KV, type Result } from "../state/records.js";
import { type Draft, type Key, numberAtEnd, type Space } from "../state/space.js";
import type { Awaitable } from "../state/types.js";
import type { WireEntry } from "../transport/client-frame.js";
import { readEvents } from "./history.js";
import { historyKey, REVISION, TRIMMED_REVISION } from "./layout.js";
import { Leases } from "./leases.js";
import { type KvAnswer, type KvCommand, kvCodecs } from "./messages.js";
import { readRange } from "./range.js";
import { Timeline } from "./timeline.js";
import { transact } from "./txn.js";
import { type Group, reject } from "./writes.js";

const GROUP_BYTES = 4 * MiB;

/** The key-value store: a state machine whose state is its records, so that it needs no snapshot of its own. */
export class KvMachine implements Program {
  readonly name = KV;
  readonly leases: Leases;
  readonly timeline = new Timeline();
  readonly #clock: Clock;

  readonly #rulesAt: (index: number) => Rules;

  constructor(clock: Clock, rulesAt: (index: number) => Rules) {
    this.leases = new Leases(clock);
    this.#rulesAt = rulesAt;
    this.#clock = clock;
  }

  wants(entry: WireEntry): boolean {
    return entry.machine === KV;
  }

  async apply(commands: readonly Command[], draft: Draft) {
    const startMs = this.#clock.nowMs();
    const results: Result[] = [];
    const group: Group = { draft, history: [], rules: this.#rulesAt(0) };
    let resultBytes = 0;
    for (const { index, entry } of commands) {
      group.rules = this.#rulesAt(index);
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
    this.timeline.clear();
    this.timeline.add(space.count(REVISION), this.#clock.nowMs());
    await this.leases.open(space);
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

  #execute(command: KvCommand, index: number, group: Group): Awaitable<KvAnswer> {
    return command.txn ? transact(group, command.txn) : this.leases.execute(command, index, group);
  }
}

function parse(data: Uint8Array): KvCommand {
  try {
    return kvCodecs.command.decode(data);
  } catch {
    return reject("INVALID_ARGUMENT", "The command is not valid protobuf, or has too many parts");
  }
}
