import type { Command } from "commander";

interface CommandFile {
  /** The first arguments that this file serves. */
  readonly names: readonly string[];
  load(): Promise<(program: Command) => void>;
}

/** In the order of the help text. */
const FILES: readonly CommandFile[] = [
  { names: ["dev"], load: async () => (await import("./dev.js")).addDev },
  { names: ["init", "restore", "serve"], load: async () => (await import("./serve.js")).addServe },
  { names: ["append"], load: async () => (await import("./append.js")).addAppend },
  { names: ["tail"], load: async () => (await import("./tail.js")).addTail },
  { names: ["kv"], load: async () => (await import("./kv.js")).addKv },
  { names: ["status", "speaker"], load: async () => (await import("./status.js")).addStatus },
  { names: ["verify"], load: async () => (await import("./verify.js")).addVerify },
  { names: ["member", "site"], load: async () => (await import("./membership.js")).addMembership },
  { names: ["backup"], load: async () => (await import("./backup.js")).addBackup },
  { names: ["keygen"], load: async () => (await import("./keygen.js")).addKeygen },
  { names: ["config"], load: async () => (await import("./config.js")).addConfig },
  { names: ["bench"], load: async () => (await import("./bench.js")).addBench },
  { names: ["plan"], load: async () => (await import("./plan.js")).addPlan },
];

/** Adds only the commands that the first argument needs. Help, and the advice after a typing error, need them all. */
export async function addCommands(program: Command, firstArgument = ""): Promise<void> {
  if (firstArgument === "--version" || firstArgument === "-V") return;
  const named = FILES.find(({ names }) => names.includes(firstArgument));
  for (const { load } of named ? [named] : FILES) (await load())(program);
}
