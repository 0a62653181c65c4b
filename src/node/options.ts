import { InvalidArgumentError } from "../client/errors.js";
import { checked, OPTIONS } from "../client/options.js";
import { findNode, loadConfig } from "../config/load.js";
import type { Config } from "../config/types.js";
import type { InitOptions } from "./types.js";

/** Checks a node's options, and loads the configuration that they name. */
export async function configFor(options: InitOptions): Promise<Config> {
  for (const key of ["config", "node", "data"] as const) {
    if (!options?.[key]) throw new InvalidArgumentError(`The option "${key}" is required`);
  }
  const config = await loadConfig(checked(options, OPTIONS.node).config);
  findNode(config, options.node);
  return config;
}
