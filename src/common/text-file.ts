import { closeSync, openSync, readSync } from "node:fs";
import { decodeText } from "./text.js";
import { KiB, MiB } from "./units.js";

const MAX_FILE_MIB = 16;

/**
 * Reads a file that a user saved, with every line end as a line feed. Bytes that are not text become U+FFFD, which the
 * caller must refuse wherever it matters. The file may be a pipe or a device, so its size is found by reading.
 */
export function readTextFile(file: string): string {
  const chunks: Buffer[] = [];
  const descriptor = openSync(file, "r");
  try {
    const chunk = Buffer.alloc(64 * KiB);
    let total = 0;
    for (let length = readSync(descriptor, chunk); length > 0; length = readSync(descriptor, chunk)) {
      total += length;
      if (total > MAX_FILE_MIB * MiB) throw new Error(`it is larger than ${MAX_FILE_MIB} MiB`);
      chunks.push(Buffer.from(chunk.subarray(0, length)));
    }
  } finally {
    closeSync(descriptor);
  }
  return decodeText(Buffer.concat(chunks)).replace(/\r\n?/g, "\n");
}
