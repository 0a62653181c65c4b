import { setTimeout as sleep } from "node:timers/promises";
import { codeOf } from "./files.js";
import { type Table, TableChecker } from "./table.js";

const TABLE_PAUSE_MS = 1000;
/** Keeps an idle node from reading its few tables over and over. */
const PASS_PAUSE_MS = 10_000;

/** Checks the tables that `list` names, again and again. Rejects at the first fault, and resolves once aborted. */
export async function scrub(folder: string, list: () => readonly Table[], signal: AbortSignal): Promise<void> {
  const pause = (ms: number) => sleep(ms, undefined, { signal, ref: false });
  try {
    for (;;) {
      const checker = new TableChecker(folder);
      for (const table of list()) {
        await pause(TABLE_PAUSE_MS);
        await checker.check(table).catch((error: unknown) => {
          const outOfDescriptors = codeOf(error) === "EMFILE" || codeOf(error) === "ENFILE";
          // A compaction may have deleted the table since the pass began.
          if (!outOfDescriptors && list().some(({ number }) => number === table.number)) throw error;
        });
      }
      await pause(PASS_PAUSE_MS);
    }
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}
