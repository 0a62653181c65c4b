import { open } from "node:fs/promises";
import { demand } from "../../transport/envelope.js";
import { ByteReader, checksumOf } from "./bytes.js";
import { checkFile, fileName } from "./files.js";

const FOOTER_BYTES = 48;
const MAGIC = Buffer.from("57fb808b247547db", "hex");
/** After each block come its compression, in one byte, and its checksum. */
const TRAILER_BYTES = 5;

export interface Table {
  readonly number: number;
  readonly bytes: number;
}

/** Verifies the checksum of every block of a table, which LevelDB writes but never reads. One table at a time. */
export class TableChecker {
  readonly #folder: string;
  /** Reused, or a large database would pass through memory faster than it is collected. */
  #buffer = Buffer.alloc(0);

  constructor(folder: string) {
    this.#folder = folder;
  }

  check({ number, bytes }: Table): Promise<void> {
    return checkFile(this.#folder, fileName(number, "ldb"), async (path) => checkBlocks(await this.#read(path, bytes)));
  }

  async #read(path: string, bytes: number): Promise<Buffer> {
    if (this.#buffer.length < bytes) this.#buffer = Buffer.allocUnsafeSlow(bytes);
    const file = await open(path, "r");
    try {
      for (let offset = 0; offset < bytes; ) {
        const { bytesRead } = await file.read(this.#buffer, offset, bytes - offset, offset);
        demand(bytesRead > 0, `cut off after ${offset} of ${bytes} bytes`);
        offset += bytesRead;
      }
      return this.#buffer.subarray(0, bytes);
    } finally {
      await file.close();
    }
  }
}

/** The footer points to two indexes, one of the filter and one of the data, and they point to all other blocks. */
function checkBlocks(table: Buffer): void {
  demand(table.subarray(-MAGIC.length).equals(MAGIC), "wrong footer");
  const footer = new ByteReader(table.subarray(-FOOTER_BYTES));
  for (const index of [checkedBlock(table, footer), checkedBlock(table, footer)]) {
    for (const entries = entriesOf(index); !entries.done; ) {
      const [_sharedKeyBytes, ownKeyBytes, _valueBytes] = [entries.varint(), entries.varint(), entries.varint()];
      entries.skip(ownKeyBytes);
      checkedBlock(table, entries);
    }
  }
}

/** The block whose offset and length come next in `pointer`, with its compression as the last byte. */
function checkedBlock(table: Buffer, pointer: ByteReader): Buffer {
  const offset = pointer.varint();
  const end = offset + pointer.varint();
  demand(end + TRAILER_BYTES <= table.length, "a block lies beyond the end");
  const block = table.subarray(offset, end + 1);
  demand(checksumOf(block) === table.readUInt32LE(end + 1), `wrong checksum in the block at byte ${offset}`);
  return block;
}

function entriesOf(block: Buffer): ByteReader {
  // The last byte would name a compression, which is off.
  const plain = block.subarray(0, -1);
  // A block ends with a list of four-byte offsets, and their count.
  const offsets = plain.readUInt32LE(plain.length - 4);
  return new ByteReader(plain.subarray(0, -4 * (offsets + 1)));
}
