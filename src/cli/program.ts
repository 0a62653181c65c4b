import { readFileSync } from "node:fs";
import { Command, CommanderError } from "commander";
import { MenciusError } from "../client/errors.js";
import { PACKAGE_ROOT } from "../common/package-root.js";
import { messageOf, printable } from "../common/text.js";
import { addCommands } from "./commands.js";
import { checkArguments } from "./input.js";

const FAILED = 1;
const WRONG_USAGE = 2;

/** Runs the command that this process was started with, and sets the exit status. */
export async function run(): Promise<void> {
  const args = process.argv.slice(2);
  const program = createProgram();
  await addCommands(program, args[0]);

  // A reader that has seen enough, such as `head`, ends `tail`. For a command with work left, that is a failure.
  process.stdout.on("error", (error: NodeJS.ErrnoException) => {
    if (error.code === "EPIPE" && program.args[0] === "dev") return;
    if (error.code === "EPIPE" && program.args[0] !== "append") process.exit(0);
    console.error(`mencius: cannot write the output: ${error.message}`);
    process.exit(FAILED);
  });

  try {
    checkArguments(args);
    await program.parseAsync();
  } catch (error) {
    process.exitCode = report(error);
  }
}

function createProgram(): Command {
  const { version, description } = JSON.parse(readFileSync(new URL("package.json", PACKAGE_ROOT), "utf8"));
  const program = new Command("mencius").description(description).version(version).exitOverride();
  // Commander repeats the user's words as they are. Its own line breaks come before a suggestion and at the end.
  program.configureOutput({
    outputError: (text, write) =>
      write(
        text
          .split(/\n(?=\(Did you mean|$)/)
          .map(printable)
          .join("\n"),
      ),
  });
  return program;
}

/** Prints a failure, unless Commander has, and returns the exit status. */
function report(error: unknown): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : WRONG_USAGE;
  const code = error instanceof MenciusError ? error.code : "";
  const isWrongUsage = code === "INVALID_CONFIG" || code === "INVALID_ARGUMENT";
  // The runbook goes by code.
  const text = messageOf(error) + (code && !isWrongUsage ? ` (${code})` : "");
  for (const line of text.split("\n")) console.error(`mencius: ${printable(line)}`);
  return isWrongUsage ? WRONG_USAGE : FAILED;
}
