import { closeSync, openSync, readSync } from "node:fs";
import { KiB } from "../../common/units.js";
import { ByteReader, checksumOf } from "./bytes.js";

const BLOCK_BYTES = 32 * KiB;
/** A checksum of four bytes, a length of two and a type of one. */
const HEADER_BYTES = 7;
const FRAGMENT = { whole: 1, first: 2, middle: 3, last: 4 };
/** A sequence number of eight bytes and a count of four. */
const BATCH_HEADER_BYTES = 12;

export interface LogRecord {
  readonly body: Buffer;
  /** The offset just after it. */
  readonly end: number;
  /** Whether a bad fragment came anywhere before it. */
  readonly afterLoss: boolean;
}

/** The records that LevelDB recovers from a log or a manifest. A bad fragment takes the rest of its block with it. */
export function* recordsOf(path: string): Generator<LogRecord> {
  let parts: Buffer[] | undefined;
  let afterLoss = false;
  let blockStart = 0;
  for (const block of blocksOf(path)) {
    for (let offset = 0; offset + HEADER_BYTES <= block.length; ) {
      const start = offset + HEADER_BYTES;
      const end = start + block.readUInt16LE(offset + 4);
      if (end > block.length || checksumOf(block.subarray(start - 1, end)) !== block.readUInt32LE(offset)) {
        parts = undefined;
        afterLoss = true;
        break;
      }
      const type = block[start - 1];
      if (type === FRAGMENT.whole || type === FRAGMENT.first) parts = [];
      parts?.push(block.subarray(start, end));
      if (parts && (type === FRAGMENT.whole || type === FRAGMENT.last)) {
        yield { body: Buffer.concat(parts), end: blockStart + end, afterLoss };
        parts = undefined;
      }
      offset = end;
    }
    blockStart += block.length;
  }
}

/** A manifest grows for as long as its database is open, so it may not fit in memory. */
function* blocksOf(path: string): Generator<Buffer> {
  const descriptor = openSync(path, "r");
  try {
    for (let length = BLOCK_BYTES; length === BLOCK_BYTES; ) {
      const block = Buffer.allocUnsafe(BLOCK_BYTES);
      length = 0;
      for (let read = 1; read > 0 && length < BLOCK_BYTES; length += read) {
        read = readSync(descriptor, block, length, BLOCK_BYTES - length, null);
      }
      yield block.subarray(0, length);
    }
  } finally {
    closeSync(descriptor);
  }
}

/** The first key that a record of a log puts or deletes. */
export function firstKeyOf({ body }: LogRecord): Buffer | undefined {
  const reader = new ByteReader(body.subarray(BATCH_HEADER_BYTES + 1));
  return reader.done ? undefined : reader.string();
}
