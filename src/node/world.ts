import type { Clock } from "../common/clock.js";
import type { Disk } from "../storage/disk.js";
import type { Host } from "./driver.js";

/** Everything outside an engine: real in a node, virtual in the simulator. */
export interface World extends Pick<Host, "wallMs" | "wakeAt" | "send" | "publish"> {
  readonly clock: Clock;
  readonly log: Disk;
  readonly state: Disk;
  /** A random whole number from 1 to 2^47. */
  random(): number;
  /** How busy the process has been of late, from 0 to 100. */
  loadPercent(): number;
  synced?(durationMs: number): void;
  note(level: "info" | "error", message: string, details: object): void;
  /** The engine cannot go on. It has stopped. */
  fail(error: unknown, source: "disk" | "code"): void;
}
