import { statSync } from "node:fs";
import { join } from "node:path";
import { syncDirectory } from "../sync.js";
import { fileName, newestLog } from "./files.js";

/**
 * Makes the directory entry of LevelDB's current log durable. LevelDB starts a new log without notice, and syncs the
 * directory only when the next compaction ends. A power cut in between could take the file with its synced writes.
 */
export class LogEntrySync {
  readonly #folder: string;
  /** The newest log whose entry is known to be durable, and its size after the last write. */
  #path: string | undefined;
  #bytes = 0;

  constructor(folder: string) {
    this.#folder = folder;
  }

  /** Call it after each write, and let it finish before the next starts. */
  async afterWrite(): Promise<void> {
    // A write goes whole into one log. So if the known log grew, the write is there.
    if (this.#hasGrown()) return;
    const newest = join(this.#folder, fileName(await newestLog(this.#folder), "log"));
    if (newest === this.#path) return;
    await syncDirectory(this.#folder);
    this.#path = newest;
    this.#bytes = sizeOf(newest);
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
