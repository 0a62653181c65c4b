import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";

const MAX_PAUSE_ROUNDS = 20;

/**
 * A process and its descendants. A process group would be simpler, but Node makes one only in a new session, where a
 * job loses its terminal and survives a signal to the group of its parent.
 */
export class ProcessTree {
  #members: Set<number>;

  constructor(root: number) {
    this.#members = new Set([root]);
  }

  /** A descendant that was seen once stays a member after its parent has ended. */
  isRunning(): boolean {
    this.#refresh();
    return this.#members.size > 0;
  }

  signal(name: NodeJS.Signals): void {
    // Paused members cannot start a process that the signal would miss.
    const paused = new Set<number>();
    for (let round = 0; round < MAX_PAUSE_ROUNDS; round++) {
      const running = [...this.#members].filter((pid) => !paused.has(pid));
      if (running.length === 0) break;
      for (const pid of running) {
        send(pid, "SIGSTOP");
        paused.add(pid);
      }
      this.#refresh();
    }
    for (const pid of this.#members) send(pid, name);
    for (const pid of paused) send(pid, "SIGCONT");
  }

  #refresh(): void {
    const processes = liveProcesses();
    const members = new Set([...this.#members].filter((pid) => processes?.has(pid) ?? send(pid, 0)));
    // The loop also visits the members that it adds.
    for (const member of members) for (const [pid, parent] of processes ?? []) if (parent === member) members.add(pid);
    this.#members = members;
  }
}

/** False if the process has ended, or is another user's. */
function send(pid: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(pid, signal);
  } catch {
    return false;
  }
}

/** The parent of each process that has not ended; undefined if the system does not say. */
function liveProcesses(): Map<number, number> | undefined {
  try {
    const rows =
      process.platform === "linux"
        ? readdirSync("/proc").flatMap(procRow)
        : execFileSync("ps", ["-A", "-o", "pid=,state=,ppid="], { encoding: "utf8" }).trim().split("\n");
    const live = rows.map((row) => row.trim().split(/\s+/)).filter(([, state]) => !state?.startsWith("Z"));
    return new Map(live.map(([pid, , parent]) => [Number(pid), Number(parent)]));
  } catch {
    return undefined;
  }
}

/** Slim containers have no `ps`. Without the program's name, this file starts with the same three columns. */
function procRow(entry: string): string[] {
  try {
    return /^\d+$/.test(entry) ? [readFileSync(`/proc/${entry}/stat`, "latin1").replace(/\(.*\)/s, "")] : [];
  } catch {
    return [];
  }
}
