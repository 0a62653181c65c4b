import { atLeast, figure } from "../../checks.js";
import type { Case, Trial } from "../trial.js";

/** That of etcd's sessions. */
const TTL_SECONDS = 60;
const JOINING_AT_ONCE = 250;

/** Queues contenders behind a holder. Each releases the lock as soon as it has it, and queues again. */
async function queue(trial: Trial, name: string, count: number) {
  const { session } = trial;
  const first = await session.lock(name, TTL_SECONDS);
  let [lastToken, handOvers, isOver] = [first.token, 0, false];
  const contend = async () => {
    for (;;) {
      const lock = await session.lock(name, TTL_SECONDS);
      if (lock.token <= lastToken) throw new Error(`The token ${lock.token} came after ${lastToken}`);
      lastToken = lock.token;
      if (isOver) return;
      handOvers++;
      await lock.release();
    }
  };
  await trial.inBatches("contenders queued", { count, batch: JOINING_AT_ONCE, atOnce: 1 }, async (numbers) => {
    for (const _ of numbers) contend().catch(trial.fail);
    while ((await session.count(`${name}/`)) < numbers.at(-1) + 2) await trial.sleep(20);
  });
  if (handOvers > 0) throw new Error(`${figure(handOvers)} contenders got a lock that was held`);

  return async function handOversPerSecond(seconds: number): Promise<number> {
    await first.release();
    const before = handOvers;
    const startMs = performance.now();
    await trial.sleep(1000 * seconds);
    isOver = true;
    return (1000 * (handOvers - before)) / (performance.now() - startMs);
  };
}

export const locks: Case = {
  title: "Contenders for a lock",
  usual: { count: 500, limitSeconds: 20 },
  large: { count: 5000, limitSeconds: 30 },
  figures: {
    few: { what: "Hand-overs a second with at most 50 contenders" },
    all: { what: "With all" },
    ratio: { what: "Ratio", target: atLeast(0.67) },
  },
  async run(trial) {
    const { count, figures } = trial;
    figures.few = await (await queue(trial, "few", Math.min(count, 50)))(2);
    const handOversPerSecond = await queue(trial, "all", count);
    await trial.beginMeasuring();
    figures.all = await handOversPerSecond(5);
    figures.ratio = figures.all / figures.few;
  },
};
