import type { Command } from "commander";

export function addConfig(program: Command): void {
  program
    .command("config")
    .description("work with configuration files")
    .command("check")
    .description("validate a file")
    .requiredOption("--config <file>", "the cluster's YAML or JSON file")
    .action(async (options: { config: string }) => {
      const { loadConfig } = await import("../config/load.js");
      console.log(`${options.config} describes the cluster ${(await loadConfig(options.config)).cluster}`);
    });
}
