import { mkdir, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";

/**
 * Keeps LevelDB from writing its text file `LOG`, which has a few lines for every table and is never cut.
 * There is no option for that, but LevelDB does without a log if it can neither create `LOG` nor rename it to `LOG.old`.
 * So `LOG` becomes a folder, and `LOG.old` a file, which a folder cannot replace.
 */
export async function disableTextLog(folder: string): Promise<void> {
  const log = join(folder, "LOG");
  const isDisabled = (await stat(log).catch(() => undefined))?.isDirectory();
  if (!isDisabled) await rm(log, { force: true });
  await mkdir(log, { recursive: true });
  // A copy of the directory may have lost the empty file, and LevelDB then renames the folder.
  if ((await stat(`${log}.old`).catch(() => undefined))?.isDirectory()) await rm(`${log}.old`, { recursive: true });
  await writeFile(`${log}.old`, "");
}
