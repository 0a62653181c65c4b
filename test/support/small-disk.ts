import { spawn } from "node:child_process";
import { once } from "node:events";
import { onTestFinished } from "vitest";
import { scratch } from "./scratch.js";

/** The path of a tmpfs that vanishes with the test, or nothing where a user may not have a mount namespace. */
export async function smallDisk(size: string): Promise<string | undefined> {
  const folder = scratch();
  const script = 'mount -t tmpfs -o size="$0" none "$1" && echo mounted && read -r line';
  const holder = spawn("unshare", ["--map-root-user", "--mount", "sh", "-c", script, size, folder]);
  onTestFinished(() => void holder.kill("SIGKILL"));
  const mounted = await Promise.race([
    once(holder.stdout, "data").then(() => true),
    once(holder, "exit").then(() => false),
  ]).catch(() => false);
  // The mount exists only in the holder's namespace, and is reached through its root.
  return mounted ? `/proc/${holder.pid}/root${folder}` : undefined;
}
