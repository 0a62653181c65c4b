import type { Command } from "commander";
import { InvalidArgumentError, MenciusError } from "../client/errors.js";
import { clusterCommand, type TargetOptions, withClient } from "./options.js";
import { megabytes, progressLine, say } from "./output.js";

export function addBackup(program: Command): void {
  clusterCommand(program, "backup <file>", "copy the stream and all state from a live node into a new file")
    .option("--local", "take what the node has, which works without a quorum")
    .action(async (file: string, options: TargetOptions & { local?: boolean }) => {
      if (file === "-") throw new InvalidArgumentError("A backup cannot go to standard output; name a new file");
      const show = progressLine();
      // Left to the default handlers, these signals would leave the partial file behind.
      const stopping = new AbortController();
      for (const name of ["SIGINT", "SIGTERM"])
        process.once(name, () => stopping.abort(new Error(`Interrupted; ${file} was not written`)));
      const { firstIndex, index, lacks, bytes, sha256 } = await withClient(options, ({ admin }) =>
        admin.backup(file, {
          local: options.local,
          signal: stopping.signal,
          onProgress: (done) => show(`${megabytes(done)} copied`),
        }),
      );
      const entries = index < firstIndex ? "no entries" : `entries ${firstIndex} to ${index}`;
      say(`Wrote ${file}: the state and ${entries}, ${bytes} bytes, checksum ${sha256}`);
      if (lacks.length > 0) {
        throw new MenciusError(
          "BACKUP_FAILED",
          `${file} lacks the state of ${lacks.join(", ")}; take a backup from a node that runs every machine`,
        );
      }
    });
}
