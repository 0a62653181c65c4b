import { type Command, Option } from "commander";
import { jsonBytes } from "../common/text.js";
import { KV } from "../state/records.js";
import { clusterCommand, type TargetOptions, wholeNumber, withClient } from "./options.js";
import { jsonLine, Output, shown } from "./output.js";

interface TailOptions extends TargetOptions {
  readonly from?: number;
  readonly topic?: string;
  readonly follow?: boolean;
  readonly json?: boolean;
  readonly raw?: boolean;
}

export function addTail(program: Command): void {
  clusterCommand(program, "tail", "print the stream: index, site and data, separated by tabs")
    .option("--from <index>", "the first entry to print (default: the earliest retained)", wholeNumber(1))
    .option("--topic <name>", "print only this topic; --from and the first column are then positions in it")
    .option("-f, --follow", "wait for new entries")
    .option("--json", "print one JSON object for each entry")
    .addOption(new Option("--raw", "print only the data, one entry to a line").conflicts("json"))
    .action((options: TailOptions) =>
      withClient(options, async (client) => {
        const output = new Output();
        const { from, topic, follow = false, json, raw } = options;
        for await (const { data, ...entry } of client.subscribe({ from, topic, follow })) {
          const place = `${entry.position ?? entry.index}\t${entry.site}\t`;
          if (json) await output.write(jsonLine({ ...entry, ...jsonBytes("data", data) }));
          else if (entry.machine !== KV) await output.write(raw ? "" : place, shown(data), "\n");
          else if (!raw) await output.write(place, "(a write to the key-value store)\n");
        }
        output.flush();
      }),
    );
}
