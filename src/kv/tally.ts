import type { Key } from "../state/keys.js";

/** The size of some keys. `bytes` is of the keys and their values. */
export class Tally {
  keyCount = 0;
  keyBytes = 0;
  bytes = 0;

  add(key: Key, valueBytes: number): this {
    this.keyCount++;
    this.keyBytes += key.length;
    this.bytes += key.length + valueBytes;
    return this;
  }

  merge({ keyCount, keyBytes, bytes }: Tally): this {
    this.keyCount += keyCount;
    this.keyBytes += keyBytes;
    this.bytes += bytes;
    return this;
  }
}
