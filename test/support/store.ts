// The key-value store alone, on a disk in memory that counts the records which are read.
import { KvMachine } from "../../src/kv/machine.js";
import { maintenanceCodecs } from "../../src/kv/maintenance-messages.js";
import { kvCodecs } from "../../src/kv/messages.js";
import { rulesOf } from "../../src/membership/rules.js";
import { Garbage } from "../../src/state/garbage.js";
import { afterPrefix } from "../../src/state/keys.js";
import { Draft, Space } from "../../src/state/space.js";
import { MemoryDisk } from "../sim/disk.js";

class CountingDisk extends MemoryDisk {
  reads = 0;

  override getSync(key: Buffer) {
    this.reads++;
    return super.getSync(key);
  }

  override async *scan(from: Buffer, to: Buffer) {
    for await (const record of super.scan(from, to)) {
      this.reads++;
      yield record;
    }
  }

  override async *batches(from: Buffer, to: Buffer) {
    for await (const batch of super.batches(from, to)) {
      this.reads += batch.length;
      yield batch;
    }
  }
}

const bytes = (text: string) => Buffer.from(text, "latin1");

export const keysOf = (prefix: string) => ({ key: bytes(prefix), end: bytes(afterPrefix(prefix)), ranged: true });
export const keyAlone = (key: string) => ({ key: bytes(key), end: bytes(""), ranged: false });
export const put = (key: string, value: string | Buffer = "v", lease = 0) => ({
  put: { key: bytes(key), value: Buffer.from(value), lease },
});
export const txn = (...success) => ({ txn: { compare: [], success, failure: [] } });

export class BareStore {
  readonly disk = new CountingDisk();
  version: number;
  nowMs = 0;
  index = 0;
  machine: KvMachine;
  #garbage = new Garbage();

  constructor(version = 2) {
    this.version = version;
    this.restart();
  }

  get space(): Space {
    return new Space(this.disk, "");
  }

  restart(): void {
    const rules = () => rulesOf({ upgrades: Array(this.version - 1).fill(0) });
    this.machine = new KvMachine({ nowMs: () => this.nowMs }, rules);
    this.#garbage = new Garbage();
  }

  /** Applies one group, and gives the results of as many commands as that took. */
  async apply(...commands) {
    const draft = new Draft(this.disk, "");
    const given = commands.map((each, place) => ({
      index: this.index + 1 + place,
      entry: { data: kvCodecs.command.encode(each) },
    }));
    const { done, results } = await this.machine.apply(given, draft);
    this.index += done;
    await this.#write(draft);
    return results;
  }

  /** Gives the answer to one command, or its refusal. */
  async run(command, codec = kvCodecs.answer) {
    const [{ data, code, message }] = await this.apply(command);
    return code ? { code, message } : codec.decode(data);
  }

  maintain(command) {
    return this.run({ maintenance: maintenanceCodecs.command.encode(command) }, maintenanceCodecs.answer);
  }

  async grant(): Promise<number> {
    await this.run({ grantTtlMs: 60_000 });
    return this.index;
  }

  /** Puts the keys `prefix` + 00000, 00001 and so on. */
  async fill(prefix: string, count: number, value: string | Buffer = "v", lease = 0): Promise<void> {
    for (let from = 0; from < count; from += 100) {
      const puts = Array.from({ length: Math.min(100, count - from) }, (_, place) =>
        put(prefix + `${from + place}`.padStart(5, "0"), value, lease),
      );
      const { code } = await this.run(txn(...puts));
      if (code) throw new Error(code);
    }
  }

  /** Takes steps of the backlog, and gives the number of records that each changed. */
  async work(maxSteps = Infinity): Promise<number[]> {
    const sizes = [];
    while (sizes.length < maxSteps && this.machine.hasBacklog(this.space)) {
      const draft = new Draft(this.disk, "");
      await this.machine.reduceBacklog(draft);
      sizes.push(await this.#write(draft));
    }
    return sizes;
  }

  /** Sweeps as if the whole stream were trimmed. */
  async trim(): Promise<void> {
    for (this.index++; !this.#garbage.isSweptTo(this.index); ) {
      const draft = new Draft(this.disk, "");
      await this.#garbage.sweep(this.space, this.index, (key) => {
        draft.set(key, undefined);
        this.machine.expired(key, draft);
      });
      await this.#write(draft);
    }
  }

  /** How many records start with each letter. */
  get recordCounts(): Record<string, number> {
    const counts = {};
    for (const [kind] of this.disk.records.keys()) counts[kind] = (counts[kind] ?? 0) + 1;
    return counts;
  }

  async countReads(work: () => Promise<unknown>): Promise<number> {
    const before = this.disk.reads;
    await work();
    return this.disk.reads - before;
  }

  async #write(draft: Draft): Promise<number> {
    this.#garbage.add(draft, this.index);
    const changes = draft.changes();
    await this.disk.write(changes);
    return changes.length;
  }
}
