import type { Command } from "commander";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { megabytes, progressLine } from "./output.js";

export function addBackup(program: Command): void {
  clusterCommand(program, "backup <file>", "copy the stream and all state from a live node into a new file")
    .option("--local", "take what the node has, which works without a quorum")
    .action(async (file: string, options: TargetOptions & { local?: boolean }) => {
      const show = progressLine();
      // Left to the default handlers, these signals would leave the partial file behind.
      const stopping = new AbortController();
      for (const name of ["SIGINT", "SIGTERM"])
        process.once(name, () => stopping.abort(new Error(`Interrupted; ${file} was not written`)));
      const { firstIndex, index, bytes, sha256 } = await withClient(options, ({ admin }) =>
        admin.backup(file, {
          local: options.local,
          signal: stopping.signal,
          onProgress: (done) => show(`${megabytes(done)} copied`),
        }),
      );
      console.log(`Wrote ${file}: the state and entries ${firstIndex} to ${index}, ${bytes} bytes, checksum ${sha256}`);
    });
}
