import type { Command } from "commander";
import { say } from "./output.js";

export function addConfig(program: Command): void {
  program
    .command("config")
    .description("work with configuration files")
    .command("check")
    .description("validate a file, and say what its cluster survives")
    .requiredOption("--config <file>", "the cluster's YAML or JSON file")
    .action(async (options: { config: string }) => {
      const [{ loadConfig }, { describeSurvival }, { warningsAbout }] = await Promise.all([
        import("../config/load.js"),
        import("../config/survival.js"),
        import("../config/warnings.js"),
      ]);
      const config = await loadConfig(options.config);
      say(`${options.config} is valid, and describes the cluster ${config.cluster}.`);
      console.log(`\n${describeSurvival(config).join("\n")}`);
      for (const warning of warningsAbout(config)) console.error(`mencius: warning: ${warning}`);
    });
}
