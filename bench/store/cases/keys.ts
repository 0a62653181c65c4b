import { atMost, figure } from "../../checks.js";
import type { Case, Trial } from "../trial.js";
import { elapsedMs, expectCount, fill, keyOf, PREFIX, SMALL } from "./steps.js";

const PAGE_KEYS = 500;
/** The node that is killed. No client uses it, and it is not etcd's leader. */
const VICTIM = 2;

export const deletePrefix: Case = {
  title: "Delete a prefix",
  usual: { count: 10_000, limitSeconds: 15 },
  large: { count: 100_000, limitSeconds: 25 },
  figures: { ms: { what: "The call, ms" } },
  async run(trial) {
    const { session, count, figures } = trial;
    await fill(trial);
    await trial.beginMeasuring();
    figures.ms = await elapsedMs(async () => expectCount("Keys deleted", await session.deletePrefix(PREFIX), count));
    // The second client also sees any work that the store puts off.
    await trial.sleep(1000);
    expectCount("Keys left", await session.count(PREFIX), 0);
  },
};

async function scanSeconds(trial: Trial, value: Buffer, afterFirstPage?: () => Promise<unknown>): Promise<number> {
  let found = 0;
  trial.progress = () => `${figure(found)} of ${figure(trial.count)} keys scanned`;
  const startMs = performance.now();
  for await (const page of trial.session.pages(PREFIX, PAGE_KEYS)) {
    if (found === 0) await afterFirstPage?.();
    for (const item of page) found += Number(value.equals(item.value));
  }
  expectCount("Keys with their last value", found, trial.count);
  return (performance.now() - startMs) / 1000;
}

export const scan: Case = {
  title: "Scan keys that were put twice, in pages of 500",
  usual: { count: 60_000, limitSeconds: 25 },
  figures: {
    with: { what: "With unrelated puts meanwhile, s" },
    without: { what: "Without, s" },
    ratio: { what: "Ratio", target: atMost(1.5) },
  },
  async run(trial) {
    const { session, figures } = trial;
    await fill(trial);
    const value = await fill(trial);
    await trial.beginMeasuring();
    // This one goes first, so that cold code and caches count against the ratio.
    figures.with = await scanSeconds(trial, value, () => session.put("unrelated", SMALL));
    await trial.orderBystander({ readsOnly: true });
    await trial.sleep(100);
    figures.without = await scanSeconds(trial, value);
    figures.ratio = figures.with / figures.without;
  },
};

/** Starts the victim, and resolves with the time until it answers a read. */
async function startSeconds(trial: Trial, step: string): Promise<number> {
  trial.throwIfEnded();
  trial.progress = () => step;
  const startMs = performance.now();
  await trial.cluster.start(VICTIM);
  const session = await trial.connect(VICTIM);
  if (!(await session.get(keyOf(trial.count - 1)))) throw new Error(`The last key is missing after ${step}`);
  const seconds = (performance.now() - startMs) / 1000;
  await session.close();
  return seconds;
}

export const largeStore: Case = {
  title: "A store of many keys",
  usual: { count: 200_000, limitSeconds: 45 },
  large: { count: 2_000_000, limitSeconds: 180 },
  figures: {
    fill: { what: "Keys put a second" },
    restart: { what: "Until a killed node serves again, s" },
    replace: { what: "Until an empty node in its place serves, s" },
  },
  async run(trial) {
    const { cluster, count, figures } = trial;
    figures.fill = (1000 * count) / (await elapsedMs(() => fill(trial)));
    await trial.beginMeasuring();
    await trial.kill(VICTIM);
    figures.restart = await startSeconds(trial, "the restart");
    await trial.kill(VICTIM);
    await cluster.replace(VICTIM);
    figures.replace = await startSeconds(trial, "the replacement");
    trial.progress = () => "counting the new node's keys";
    expectCount("Keys at the new node", await cluster.countAt(VICTIM, PREFIX), count);
  },
};
