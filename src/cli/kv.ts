import type { Command } from "commander";
import { addLeaseCommands } from "./kv-leases.js";
import { addLockCommands } from "./kv-locks.js";
import { addMaintenanceCommands } from "./kv-maintenance.js";
import { addReadCommands } from "./kv-reads.js";
import { addWriteCommands } from "./kv-writes.js";

export function addKv(program: Command): void {
  const kv = program.command("kv").description("use the built-in key-value store");
  for (const add of [addWriteCommands, addReadCommands, addLeaseCommands, addLockCommands, addMaintenanceCommands])
    add(kv);
}
