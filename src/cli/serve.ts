import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { standardError } from "../node/log-output.js";
import type { InitOptions, NodeOptions } from "../node/types.js";
import { say } from "./output.js";
import { askedToStop } from "./signals.js";

const LAST_LINES_MS = 1000;

export function addServe(program: Command): void {
  const nodeCommand = (name: string, description: string) =>
    program
      .command(name)
      .description(description)
      .requiredOption("--config <file>", "the cluster's YAML or JSON file")
      .requiredOption("--node <name>", "this node's name in that file")
      .requiredOption("--data <dir>", "this node's data directory");

  nodeCommand("init", "prepare a founding node's directory, once, offline").action(async (options: InitOptions) => {
    const { initNode } = await import("../node/init.js");
    await initNode(options);
    say(`Prepared ${options.data} for ${options.node}`);
  });

  nodeCommand("restore <backup>", "like init, but the new cluster starts with the stream and state of a backup").action(
    async (backup: string, options: InitOptions) => {
      const { restoreNode } = await import("../node/init.js");
      const { index } = await restoreNode({ ...options, backup });
      say(`Prepared ${options.data} for ${options.node}, at index ${index}`);
    },
  );

  const serve = nodeCommand("serve", "run a node in the foreground; on an empty directory it joins its cluster");
  serve
    .option("--rebuild", "if the directory is damaged, set its data aside and rejoin")
    .action(async (options: NodeOptions) => {
      const asked = askedToStop();
      try {
        const { startNode } = await import("../node/start.js");
        tuneCollector();
        const node = await startNode(options);
        await Promise.race([node.stopped, asked.then(() => node.stop())]);
      } finally {
        await standardError().flush(LAST_LINES_MS);
        // An error message that nobody reads would keep the process alive, and its supervisor from restarting it.
        setTimeout(() => process.stderr.writableLength > 0 && process.exit(), LAST_LINES_MS).unref();
      }
    });
}

/** Call this once the server is loaded: the young generation keeps the size that it has by then, about 8 MB. */
function tuneCollector(): void {
  // V8 counts buffers against a limit that it derives from the small heap, and would collect in full every second.
  setFlagsFromString("--heap-growing-percent=130");
  // A small young generation is collected often, which frees dead buffers before they pile up.
  setFlagsFromString("--semi-space-growth-factor=1");
}
