import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { atMost } from "../checks.js";
import { COMMAND } from "../measured-build.js";
import { FIRST_PORT, type Stage } from "../run.js";

const devStart: Stage = {
  name: "mencius dev",
  rows: ["dev-start"],
  async run(run) {
    // With its own temporary folder, it does not take the place of a `mencius dev` that the user is running.
    const env = { ...process.env, TMPDIR: run.folder() };
    const startMs = performance.now();
    const child = spawn(process.execPath, [COMMAND, "dev", "--port", `${FIRST_PORT}`], {
      env,
      stdio: ["ignore", "pipe", "inherit", "ipc"],
    });
    const exited = once(child, "exit");
    run.afterStage(() => {
      child.kill("SIGTERM");
      return exited;
    });
    for await (const line of createInterface(child.stdout)) {
      if (!line.includes("The cluster is ready")) continue;
      const value = (performance.now() - startMs) / 1000;
      return run.check({ row: "dev-start", what: "3 × 3, until ready", unit: "s", value }, atMost(6));
    }
    throw new Error("It ended before it was ready");
  },
};

export const START_UP_STAGES = [devStart];
