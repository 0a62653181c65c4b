#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { MenciusError } from "../client/errors.js";
import { messageOf, printable } from "../common/text.js";
import { addAppend } from "./append.js";
import { addBackup } from "./backup.js";
import { addBench } from "./bench.js";
import { addConfig } from "./config.js";
import { addDev } from "./dev.js";
import { checkArguments } from "./input.js";
import { addKeygen } from "./keygen.js";
import { addKv } from "./kv.js";
import { addMembership } from "./membership.js";
import { addPlan } from "./plan.js";
import { addServe } from "./serve.js";
import { addStatus } from "./status.js";
import { addTail } from "./tail.js";
import { addVerify } from "./verify.js";

const FAILED = 1;
const WRONG_USAGE = 2;

const { version, description } = createRequire(import.meta.url)("../../package.json");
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
for (const add of [
  addDev,
  addServe,
  addAppend,
  addTail,
  addKv,
  addStatus,
  addVerify,
  addMembership,
  addBackup,
  addKeygen,
  addConfig,
  addBench,
  addPlan,
])
  add(program);

// A reader that has seen enough, such as `head`, ends `tail`. For a command with work left, that is a failure.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code === "EPIPE" && program.args[0] === "dev") return;
  if (error.code === "EPIPE" && program.args[0] !== "append") process.exit(0);
  console.error(`mencius: cannot write the output: ${error.message}`);
  process.exit(FAILED);
});

try {
  checkArguments(process.argv.slice(2));
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : WRONG_USAGE;
  } else {
    const code = error instanceof MenciusError ? error.code : "";
    const isWrongUsage = code === "INVALID_CONFIG" || code === "INVALID_ARGUMENT";
    // The runbook goes by code.
    const text = messageOf(error) + (code && !isWrongUsage ? ` (${code})` : "");
    for (const line of text.split("\n")) console.error(`mencius: ${printable(line)}`);
    process.exitCode = isWrongUsage ? WRONG_USAGE : FAILED;
  }
}
