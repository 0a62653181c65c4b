import type { Change } from "../../src/storage/layout.js";
import type { Disk } from "../../src/storage/store.js";

/** What a node's disk holds for certain. A write in progress is not here until the simulator says so. */
export class MemoryDisk implements Disk {
  readonly records = new Map<string, Buffer>();

  apply(changes: readonly Change[]): void {
    for (const { key, value } of changes) {
      if (value) this.records.set(key.toString("latin1"), value);
      else this.records.delete(key.toString("latin1"));
    }
  }

  async write(changes: readonly Change[]) {
    this.apply(changes);
  }

  async get(key: Buffer) {
    return this.records.get(key.toString("latin1"));
  }

  async *scan(from: Buffer, to: Buffer) {
    const [low, high] = [from.toString("latin1"), to.toString("latin1")];
    const found = [];
    for (const record of this.records) if (record[0] >= low && record[0] < high) found.push(record);
    found.sort(([a], [b]) => (a < b ? -1 : 1));
    for (const [key, value] of found) yield [Buffer.from(key, "latin1"), value] as const;
  }
}
