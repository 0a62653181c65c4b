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

/** Two bytes can decode to an object of a hundred, so a client's input is limited in messages as well as in bytes. */
const MAX_CLIENT_MESSAGES = 65_536;
const UNLIMITED = -1;

/** Reads 64-bit integers as plain numbers, and refuses those that a number cannot hold. */
class NumberReader extends protobuf.BufferReader {
  messagesLeft: number;

  constructor(bytes: Uint8Array, maxMessages: number) {
    super(asBuffer(bytes));
    this.messagesLeft = maxMessages;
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
export function codec<T>(generated: Generated, maxMessages = UNLIMITED): Codec<T> {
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
    decode: (bytes) => generated.read(new NumberReader(bytes, maxMessages), bytes.length) as T,
  };
}

/** For bytes that a client chose. */
export function clientCodec<T>(generated: Generated): Codec<T> {
  return codec(generated, MAX_CLIENT_MESSAGES);
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
