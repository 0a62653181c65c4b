import { crc32c } from "@node-rs/crc32";
import { demand } from "../../transport/envelope.js";

const CHECKSUM_MASK = 0xa282ead8;

/** CRC-32C as LevelDB stores it: rotated and offset. */
export function checksumOf(bytes: Uint8Array): number {
  const crc = crc32c(bytes);
  return (((crc >>> 15) | (crc << 17)) + CHECKSUM_MASK) >>> 0;
}

/** Reads LevelDB's integers and strings in turn. Running off the end throws `MalformedError`. */
export class ByteReader {
  readonly #bytes: Buffer;
  #offset = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get done(): boolean {
    return this.#offset >= this.#bytes.length;
  }

  varint(): number {
    for (let value = 0, scale = 1; ; scale *= 128) {
      const byte = this.#bytes[this.#offset++];
      demand(byte !== undefined, "a number is cut short");
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  skip(length: number): void {
    this.#offset += length;
    demand(this.#offset <= this.#bytes.length, "a string is cut short");
  }

  /** A string that follows its length. */
  string(): Buffer {
    const length = this.varint();
    this.skip(length);
    return this.#bytes.subarray(this.#offset - length, this.#offset);
  }
}
