import { restoreBackup } from "../backup/restore.js";
import { InvalidArgumentError } from "../client/errors.js";
import { charterOf } from "../config/load.js";
import { founder } from "../membership/charter.js";
import { foundingChanges } from "../storage/beginning.js";
import { createDirectory } from "../storage/directory.js";
import { configFor } from "./options.js";
import type { InitOptions, RestoreOptions } from "./types.js";

export async function initNode(options: InitOptions): Promise<void> {
  const charter = charterOf(await configFor(options));
  await createDirectory(options.data, ({ log }) => log.write(foundingChanges(founder(charter, options.node))));
}

export async function restoreNode(options: RestoreOptions): Promise<{ index: number }> {
  const charter = charterOf(await configFor(options));
  if (!options.backup) throw new InvalidArgumentError('The option "backup" is required');
  return { index: await restoreBackup(options.backup, options.data, charter, options.node) };
}
