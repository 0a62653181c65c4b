import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, statfsSync } from "node:fs";
import { availableParallelism, cpus, loadavg, release, totalmem, type } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";

const FILE_SYSTEMS = {
  61267: "ext4",
  16914836: "tmpfs",
  1481003842: "xfs",
  2435016766: "btrfs",
  2035054128: "overlay",
};

export function describeMachine(dataFolder: string) {
  const fileSystem = statfsSync(dataFolder).type;
  return {
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    memoryGiB: Number((totalmem() / 2 ** 30).toFixed(1)),
    system: `${type()} ${release()}`,
    fileSystem: FILE_SYSTEMS[fileSystem] ?? `0x${fileSystem.toString(16)}`,
    loadAverageBefore: loadavg()[0],
  };
}

export function packageVersion(folder: string): string {
  return JSON.parse(readFileSync(new URL(`../${folder}/package.json`, import.meta.url), "utf8")).version;
}

export function commit(): string | undefined {
  try {
    return execFileSync("git", ["describe", "--always", "--dirty"], { encoding: "utf8", stdio: "pipe" }).trim();
  } catch {
    return undefined;
  }
}

/** Returns a function that tells what share of the cores' time since then the host gave to other guests. */
export function watchSteal(): () => number {
  const ticks = () => readFileSync("/proc/stat", "utf8").split(/\s+/, 9).slice(1).map(Number);
  const before = ticks();
  return () => {
    const passed = ticks().map((count, kind) => count - before[kind]);
    return Math.round((100 * passed.at(-1)) / passed.reduce((sum, count) => sum + count));
  };
}

/** The most that any of these processes has had resident since it started. */
export function peakResidentMB(pids: number[]): number {
  const kiB = (pid: number) => Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]);
  return (Math.max(...pids.map(kiB)) * 1024) / 1e6;
}

/** The share of a core that the busiest of these processes uses over the coming time, all its threads counted. */
export async function busiestCpuPercent(pids: number[], durationMs: number): Promise<number> {
  const before = pids.map(cpuMs);
  const startMs = performance.now();
  await sleep(durationMs);
  const mostMs = Math.max(...pids.map((pid, index) => cpuMs(pid) - before[index]));
  return (100 * mostMs) / (performance.now() - startMs);
}

/** The scheduler counts nanoseconds. The 10 ms ticks of `stat` are too coarse for an idle process. */
function cpuMs(pid: number): number {
  const nanoseconds = (thread: string) =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, "utf8"), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1e6;
}
