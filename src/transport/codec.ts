import protobuf from "protobufjs/minimal.js";

export interface Codec<T> {
  encode(message: T): Uint8Array;
  /** Absent messages decode as null, and `bytes` fields are views into the input. */
  decode(bytes: Uint8Array): T;
}

interface Generated {
  encode(message: never, writer?: protobuf.Writer): protobuf.Writer;
  decode(reader: protobuf.Reader): unknown;
}

/** Reads 64-bit integers as plain numbers, and refuses those that a number cannot hold. */
class NumberReader extends protobuf.BufferReader {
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

/** Gives a generated message class the type that the source declares for it. */
export function codec<T>(generated: Generated): Codec<T> {
  return {
    encode: (message) => generated.encode(message as never).finish(true),
    decode: (bytes) => generated.decode(new NumberReader(asBuffer(bytes))) as T,
  };
}

export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}
