import protobuf from "protobufjs/minimal.js";
import type { Generated } from "#schema";
import { MiB } from "../common/units.js";

export interface Codec<T> {
  encode(message: T): Uint8Array;
  /** Like `encode` without the copy: the result is good only until the next message is encoded. */
  borrow(message: T): Uint8Array;
  /** Absent messages decode as null, and `bytes` fields are views into the input. */
  decode(bytes: Uint8Array): T;
}

/** Two bytes can decode to an object of a hundred, so input is limited in parts: messages, and items of lists. */
const MAX_CLIENT_PARTS = 65_536;
/**
 * Nodes fill what they send by size, which keeps it under half of this. A packet ends after 128 KiB and one more
 * message, whose span has at most 4 MiB of values that weigh 128 bytes or more. A site batch takes 1 MiB of such
 * messages, a snapshot chunk 512 KiB of records, and a stream batch 128 KiB of requests and one more.
 */
export const MAX_NODE_PARTS = 2 ** 20;
const UNLIMITED = -1;

/** Reads 64-bit integers as plain numbers, and refuses those that a number cannot hold. */
class NumberReader extends protobuf.BufferReader {
  partsLeft: number;

  constructor(bytes: Uint8Array, maxParts: number) {
    super(asBuffer(bytes));
    this.partsLeft = maxParts;
  }

  override uint64(): protobuf.Long {
    let value = 0;
    for (let scale = 1; scale < 2 ** 56 && this.pos < this.len; scale *= 128) {
      const byte = this.buf[this.pos++] as number;
      value += (byte & 127) * scale;
      if (byte < 128 && value <= Number.MAX_SAFE_INTEGER) return value as unknown as protobuf.Long;
      if (byte < 128) break;
    }
    throw new RangeError("an integer is cut off, or above 2^53");
  }
}

/** Refuses what `NumberReader` would. Once in a log, such a number would stop every node at every start. */
class NumberWriter extends protobuf.BufferWriter {
  override uint64(value: number): protobuf.Writer {
    if (value < 0 || value > Number.MAX_SAFE_INTEGER) throw new RangeError(`${value} is below 0, or above 2^53`);
    return value < 2 ** 32 ? this.uint32(value) : super.uint64(value);
  }

  override uint64s(values: number[]): protobuf.Writer {
    this.fork();
    for (const value of values) this.uint64(value);
    return this.ldelim();
  }
}

/** A new writer doubles its buffer again and again, and that garbage brings on full collections. */
let spare: protobuf.Writer | undefined;
const MAX_SPARE_BYTES = 2 * MiB;

/** Gives a message's generated code the type that the source declares for it. */
export function codec<T>(generated: Generated, maxParts = UNLIMITED): Codec<T> {
  const borrow = (message: T) => {
    // A writer that failed half way, or has grown large, is not used again.
    const writer = spare ?? new NumberWriter();
    spare = undefined;
    const bytes = generated.write(message, writer).finish(true);
    if (bytes.length <= MAX_SPARE_BYTES) spare = writer.reset();
    return bytes;
  };
  return {
    borrow,
    encode: (message) => Buffer.from(borrow(message)),
    decode: (bytes) => generated.read(new NumberReader(bytes, maxParts), bytes.length) as T,
  };
}

/** For bytes that a client chose. */
export function clientCodec<T>(generated: Generated): Codec<T> {
  return codec(generated, MAX_CLIENT_PARTS);
}

/** For bytes that came from a node. */
export function nodeCodec<T>(generated: Generated): Codec<T> {
  return codec(generated, MAX_NODE_PARTS);
}

/** A copy for a cache. A small buffer is a slice of a pool, and would keep all of that pool in memory. */
export function unpooled(bytes: Uint8Array): Buffer {
  const copy = Buffer.allocUnsafeSlow(bytes.length);
  copy.set(bytes);
  return copy;
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
