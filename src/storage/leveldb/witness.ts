import { closeSync, constants, openSync, writeSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { resolve } from "node:path";
import { MalformedError, seal, unseal } from "../../transport/envelope.js";
import { DISK_VERSION } from "../layout.js";
import { codeOf } from "./files.js";
import { serialKey, serialOf } from "./serial.js";

/**
 * A file beside a database, with the serial of a write that was synced. Without it, a log that has lost its tail
 * looks like one that never had it. It is never synced itself, so it is only a lower bound.
 */
export class Witness {
  readonly #descriptor: number;

  /** A missing or torn witness proves nothing, and reads as 0. */
  static async read(folder: string): Promise<number> {
    try {
      return serialOf(unseal(DISK_VERSION, await readFile(pathOf(folder)))) ?? 0;
    } catch (error) {
      if (error instanceof MalformedError || codeOf(error) === "ENOENT") return 0;
      throw error;
    }
  }

  constructor(folder: string) {
    this.#descriptor = openSync(pathOf(folder), constants.O_WRONLY | constants.O_CREAT, 0o600);
  }

  /** Blocks for a copy into the page cache, so that whatever is acknowledged is witnessed even after a kill. */
  note(serial: number): void {
    const record = seal(DISK_VERSION, serialKey(serial));
    writeSync(this.#descriptor, record, 0, record.length, 0);
  }

  close(): void {
    closeSync(this.#descriptor);
  }
}

function pathOf(folder: string): string {
  return `${resolve(folder)}.witness`;
}
