import { type Command, Option } from "commander";
import { jsonBytes } from "../common/text.js";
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
        for await (const { data, ...entry } of client.subscribe({
          from: options.from,
          topic: options.topic,
          follow: options.follow ?? false,
        })) {
          if (options.json) await output.write(jsonLine({ ...entry, ...jsonBytes("data", data) }));
          else
            await output.write(
              options.raw ? "" : `${entry.position ?? entry.index}\t${entry.site}\t`,
              shown(data),
              "\n",
            );
        }
        output.flush();
      }),
    );
}
