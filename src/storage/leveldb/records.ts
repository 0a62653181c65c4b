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
export function* recordsOf(file: Buffer): Generator<LogRecord> {
  let parts: Buffer[] | undefined;
  let afterLoss = false;
  for (let block = 0; block < file.length; block += BLOCK_BYTES) {
    const blockEnd = Math.min(block + BLOCK_BYTES, file.length);
    for (let offset = block; offset + HEADER_BYTES <= blockEnd; ) {
      const start = offset + HEADER_BYTES;
      const end = start + file.readUInt16LE(offset + 4);
      if (end > blockEnd || checksumOf(file.subarray(start - 1, end)) !== file.readUInt32LE(offset)) {
        parts = undefined;
        afterLoss = true;
        break;
      }
      const type = file[start - 1];
      if (type === FRAGMENT.whole || type === FRAGMENT.first) parts = [];
      parts?.push(file.subarray(start, end));
      if (parts && (type === FRAGMENT.whole || type === FRAGMENT.last)) {
        yield { body: Buffer.concat(parts), end, afterLoss };
        parts = undefined;
      }
      offset = end;
    }
  }
}

/** The first key that a record of a log puts or deletes. */
export function firstKeyOf({ body }: LogRecord): Buffer | undefined {
  const reader = new ByteReader(body.subarray(BATCH_HEADER_BYTES + 1));
  return reader.done ? undefined : reader.string();
}
