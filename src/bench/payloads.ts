import { randomFillSync } from "node:crypto";
import { MiB } from "../common/units.js";

/** Far more than any compressor's window, so that no store gains from a repeat. */
const POOL_BYTES = 32 * MiB;

let pool: Buffer | undefined;
let offset = 0;

/** Returns a source of random payloads. They are views of one pool, so making one costs next to nothing. */
export function payloads(sizeBytes: number): () => Buffer {
  pool ??= randomFillSync(Buffer.allocUnsafe(POOL_BYTES));
  const bytes = pool;
  return () => {
    if (offset + sizeBytes > POOL_BYTES) offset = 0;
    offset += sizeBytes;
    return bytes.subarray(offset - sizeBytes, offset);
  };
}
