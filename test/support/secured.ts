import { join } from "node:path";
import { loadConfig } from "../../src/config/load.js";
import { KeyFolder } from "../../src/security/keygen.js";
import { prepareEmbedded } from "./embedded.js";
import { scratch } from "./scratch.js";

/** An embedded cluster with keys. `file` gives the path of a client's credentials. */
export async function secured(shape: number[], settings = {}, nodeOptions = undefined) {
  const directory = join(scratch(), "keys");
  const cluster = await prepareEmbedded(shape, { ...settings, security: { directory } }, nodeOptions);
  const config = await loadConfig(cluster.config);
  await new KeyFolder(directory).create(config);
  await cluster.start(...cluster.names);
  return { cluster, config, directory, file: (client: string) => join(directory, "clients", `${client}.json`) };
}
