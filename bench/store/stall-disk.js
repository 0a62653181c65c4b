// Loaded into a node. After the message { folder, ms }, writes to the LevelDB in that folder wait until that time is up.
import { basename } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { ClassicLevel } from "classic-level";

const stalls = new Map();
process.on("message", ({ folder, ms }) => stalls.set(folder, sleep(ms)));

// Small writes come this way, and each write waits for the one before it.
const { _batch } = ClassicLevel.prototype;
ClassicLevel.prototype._batch = async function (...args) {
  await stalls.get(basename(this.location));
  return _batch.apply(this, args);
};
