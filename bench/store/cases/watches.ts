import { randomBytes } from "node:crypto";
import { atMost } from "../../checks.js";
import type { MenciusSession } from "../mencius.js";
import type { Case, Trial } from "../trial.js";
import { elapsedMs, expectCount, fill, keyOf, SMALL } from "./steps.js";

const CONNECTIONS = 20;

function openWatches(trial: Trial, watch: (number: number) => Promise<void>): Promise<void> {
  const batches = { count: trial.count, batch: 1000, atOnce: 1 };
  return trial.inBatches("watches opened", batches, (numbers) => Promise.all(numbers.map(watch)));
}

/** The busiest node's CPU while a key that nobody watches is put 20 times a second. */
async function cpuUnderPuts(trial: Trial): Promise<number> {
  const timer = setInterval(() => trial.session.put("unwatched", SMALL).catch(trial.fail), 50);
  return trial.cpuPercent(3000).finally(() => clearInterval(timer));
}

export const idleWatches: Case = {
  title: "Idle watches, and 20 puts a second of another key",
  usual: { count: 5000, limitSeconds: 20 },
  large: { count: 50_000, limitSeconds: 35 },
  figures: {
    without: { what: "Busiest node without the watches, % of a core" },
    with: { what: "With them" },
    ratio: { what: "Ratio", target: atMost(1.5) },
  },
  async run(trial) {
    const { session, count, figures } = trial;
    await fill(trial);
    figures.without = await cpuUnderPuts(trial);
    let events = 0;
    await openWatches(trial, (number) => session.watch(keyOf(number), () => events++));
    // An event for each watch shows that all are in place.
    await fill(trial);
    await trial.until("events", () => events, count);

    await trial.beginMeasuring();
    figures.with = await cpuUnderPuts(trial);
    figures.ratio = figures.with / figures.without;
    await session.put(keyOf(0), SMALL);
    await trial.until("events", () => events, count + 1);
    expectCount("Events", events, count + 1);
  },
};

export const watchLimit: Case = {
  title: "One watch more than `limits.watches`",
  usual: { count: 65_536, limitSeconds: 25 },
  productOnly: true,
  figures: { refusal: { what: "Until it is refused, ms", target: atMost(250) } },
  cluster: (count) => ({ settings: { limits: { watches: count } } }),
  async run(trial) {
    const { client, watch, put } = trial.session as MenciusSession;
    let events = 0;
    await openWatches(trial, () => watch("watched", () => events++));
    await put("watched", SMALL);
    await trial.until("events", () => events, trial.count);

    await trial.beginMeasuring();
    const startMs = performance.now();
    const refusal = await client.kv
      .watch("watched")
      .next()
      .catch((error) => error);
    if (refusal.name !== "OverloadedError") throw new Error(`The watch was not refused as overload: ${refusal}`);
    trial.figures.refusal = performance.now() - startMs;
    await put("watched", SMALL);
    await trial.until("events", () => events, 2 * trial.count);
  },
};

export const stalledWatchers: Case = {
  title: "Watchers that have stopped reading, and a put of 1 MB",
  usual: { count: 1000, limitSeconds: 15 },
  large: { count: 10_000, limitSeconds: 20 },
  figures: {
    put: { what: "The put, ms", target: atMost(250) },
    cpu: { what: "Busiest node in the next 2 s, % of a core" },
  },
  async run(trial) {
    const { session, count, figures } = trial;
    const large = randomBytes(1e6);
    const readers = await Promise.all(Array.from({ length: CONNECTIONS }, () => trial.connect()));
    let [small, whole] = [0, 0];
    await openWatches(trial, (number) =>
      readers[number % CONNECTIONS].watch("watched", ({ value }) => (large.equals(value) ? whole++ : small++)),
    );
    await session.put("watched", SMALL);
    await trial.until("events", () => small, count);
    const [resumeFirst] = readers.map((reader) => reader.pauseWatches());
    // Each loop has already asked for its next event, and stops at that one.
    await session.put("watched", SMALL);
    await trial.sleep(500);

    await trial.beginMeasuring();
    [figures.put, figures.cpu] = await Promise.all([
      elapsedMs(() => session.put("watched", large)),
      trial.cpuPercent(2000),
    ]);
    // One connection reads on, as all of them would take gigabytes.
    resumeFirst();
    await trial.until("large events", () => whole, Math.ceil(count / CONNECTIONS));
  },
};
