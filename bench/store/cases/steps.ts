// Steps that several cases share.
import { randomBytes } from "node:crypto";
import { figure } from "../../checks.js";
import type { Trial } from "../trial.js";

export const PREFIX = "case/";
export const SMALL = Buffer.from("small");
/** The most operations that etcd takes in one transaction. */
export const TXN_PUTS = 128;
const VALUE_BYTES = 64;

export const keyOf = (number: number) => `${PREFIX}${String(number).padStart(8, "0")}`;

/** Puts the trial's count of keys, in order. Resolves with the value that they all have. */
export async function fill(trial: Trial): Promise<Buffer> {
  const value = randomBytes(VALUE_BYTES);
  await trial.inBatches("keys put", { count: trial.count, batch: TXN_PUTS, atOnce: 8 }, (numbers) =>
    trial.session.putAll(numbers.map((number) => ({ key: keyOf(number), value }))),
  );
  return value;
}

export async function elapsedMs(work: () => Promise<unknown>): Promise<number> {
  const startMs = performance.now();
  await work();
  return performance.now() - startMs;
}

export function expectCount(what: string, found: number, wanted: number): void {
  if (found !== wanted) throw new Error(`${what}: ${figure(found)}, and not ${figure(wanted)}`);
}
