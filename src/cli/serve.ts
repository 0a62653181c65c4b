import { setFlagsFromString } from "node:v8";
import type { Command } from "commander";
import { initNode, startNode } from "../index.js";
import type { InitOptions } from "../node/types.js";

export function addServe(program: Command): void {
  const nodeCommand = (name: string, description: string) =>
    program
      .command(name)
      .description(description)
      .requiredOption("--config <file>", "the cluster's YAML or JSON file")
      .requiredOption("--node <name>", "this node's name in that file")
      .requiredOption("--data <dir>", "this node's data directory");

  nodeCommand("init", "prepare a founding node's directory, once, offline").action(async (options: InitOptions) => {
    await initNode(options);
    console.log(`Prepared ${options.data} for ${options.node}`);
  });

  nodeCommand("serve", "run a node in the foreground").action(async (options: InitOptions) => {
    // V8 counts buffers against a limit that it derives from the small heap, and would collect in full every second.
    setFlagsFromString("--heap-growing-percent=130");
    // A small young generation is collected often, which frees dead buffers before they pile up.
    setFlagsFromString("--semi-space-growth-factor=1");
    const asked = askedToStop();
    const node = await startNode(options);
    await Promise.race([node.stopped, asked.then(() => node.stop())]);
  });
}

/** Resolves on SIGINT, SIGTERM or SIGHUP, or when the parent closes its channel to this process. */
export function askedToStop(): Promise<void> {
  return new Promise((resolve) => {
    for (const event of ["SIGINT", "SIGTERM", "SIGHUP", "disconnect"]) process.on(event, () => resolve());
    process.channel?.unref();
    if (process.connected === false) resolve();
  });
}
