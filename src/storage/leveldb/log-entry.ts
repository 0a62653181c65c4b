import { statSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { syncDirectory } from "../sync.js";
import { fileName, logNumbers } from "./files.js";

/**
 * Makes the directory entry of LevelDB's current log durable. LevelDB starts a new log without notice, and syncs the
 * directory only when the next compaction ends. A power cut in between could take the file with its synced writes.
 */
export class LogEntrySync {
  readonly #folder: string;
  /** The newest log whose entry is known to be durable, and its size after the last write. */
  #path: string | undefined;
  #bytes = 0;
  #otherWriters = 0;
  #mayHaveOtherWrites = false;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Call it after each synced write, and let it finish before the next starts. */
  async afterWrite(): Promise<void> {
    const wasAlone = !this.#mayHaveOtherWrites;
    this.#mayHaveOtherWrites = this.#otherWriters > 0;
    // A write goes whole into one log. So if the known log grew, and nothing else wrote, the write is there.
    if (this.#hasGrown() && wasAlone) return;
    const newest = join(this.#folder, fileName(logNumbers(await readdir(this.#folder)).at(-1) ?? 0, "log"));
    if (newest === this.#path) return;
    await syncDirectory(this.#folder);
    this.#path = newest;
    this.#bytes = sizeOf(newest);
  }

  /** Runs work that adds to the log beside the synced writes. */
  async whileWriting(work: () => Promise<void>): Promise<void> {
    this.#otherWriters++;
    this.#mayHaveOtherWrites = true;
    try {
      await work();
    } finally {
      this.#otherWriters--;
    }
  }

  #hasGrown(): boolean {
    const before = this.#bytes;
    this.#bytes = this.#path ? sizeOf(this.#path) : 0;
    return this.#bytes > before;
  }
}

/** LevelDB deletes a log once its content is in a table. */
function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}
