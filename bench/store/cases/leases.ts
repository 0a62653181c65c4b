import { atLeast, atMost } from "../../checks.js";
import type { MenciusCluster, MenciusSession } from "../mencius.js";
import type { LeaseId } from "../system.js";
import type { Case, Trial } from "../trial.js";
import { elapsedMs, expectCount, keyOf, PREFIX, SMALL, TXN_PUTS } from "./steps.js";

/** etcd's shortest, on its default settings. */
const MIN_TTL_SECONDS = 2;
const POLL_MS = 50;
const STALL_MS = 3000;

/** Grants leases, and puts one key on each. */
function leaseKeys(trial: Trial, count: number, grant: () => Promise<LeaseId>, keyFor = keyOf): Promise<void> {
  return trial.inBatches("leases granted", { count, batch: TXN_PUTS, atOnce: 4 }, async (numbers) => {
    const leases = await Promise.all(numbers.map(grant));
    await trial.session.putAll(numbers.map((number, at) => ({ key: keyFor(number), value: SMALL, lease: leases[at] })));
  });
}

/** How long the grants will take, from the second of two samples, as the first runs on cold code. */
async function estimateGrantsMs(trial: Trial): Promise<number> {
  const count = Math.ceil(Math.min(trial.count / 5, 4000));
  const sample = () =>
    leaseKeys(
      trial,
      count,
      () => trial.session.grant(3600),
      (number) => `sample/${number}`,
    );
  await sample();
  return ((await elapsedMs(sample)) * trial.count) / count;
}

/** The last key is cheap to ask for, and mostly goes last. */
async function pollUntilGone(trial: Trial): Promise<void> {
  trial.progress = () => "keys were left";
  while (await trial.session.get(keyOf(trial.count - 1))) await trial.sleep(POLL_MS);
  while ((await trial.session.count(PREFIX)) > 0) await trial.sleep(POLL_MS);
}

async function expire(trial: Trial, isWatched: boolean): Promise<void> {
  const { session, count, figures } = trial;
  const grantsMs = await estimateGrantsMs(trial);
  const dueMs = performance.now() + 1.2 * grantsMs + 1000 * MIN_TTL_SECONDS;
  let lastDueMs = dueMs;
  let deleted = 0;
  if (isWatched) await session.watch({ prefix: PREFIX }, (change) => change.deleted && deleted++);
  // etcd counts whole seconds, so the ends fall within one second, or more if the grants take longer than estimated.
  await leaseKeys(trial, count, () => {
    const ttlSeconds = Math.max(Math.ceil((dueMs - performance.now()) / 1000), MIN_TTL_SECONDS);
    lastDueMs = Math.max(lastDueMs, performance.now() + 1000 * ttlSeconds);
    return session.grant(ttlSeconds);
  });
  figures.spread = (lastDueMs - dueMs) / 1000;
  await trial.sleep(dueMs - performance.now() - 100);
  const isFirstThere = await session.get(keyOf(0));
  if (performance.now() < dueMs && (deleted > 0 || !isFirstThere)) throw new Error("A key was deleted early");

  await trial.beginMeasuring();
  const gone = isWatched ? trial.until("keys gone", () => deleted, count) : pollUntilGone(trial);
  const { progress } = trial;
  trial.progress = () => `${progress()} after ${Math.round((performance.now() - dueMs) / 1000)} s`;
  await gone;
  figures.gone = (performance.now() - dueMs) / 1000;
  expectCount("Keys left", await session.count(PREFIX), 0);
}

export const expiry: Case = {
  title: "Leases of one key expire together",
  usual: { count: 10_000, limitSeconds: 30 },
  large: { count: 100_000, limitSeconds: 60 },
  figures: {
    spread: { what: "From the first one's end to the last one's, s" },
    gone: { what: "From the first one's end until all keys are gone, s", target: atMost(10) },
  },
  run: (trial) => expire(trial, false),
};

export const watchedExpiry: Case = {
  ...expiry,
  title: "The same, with a watch on their keys",
  figures: { gone: { what: "Until it has seen every delete, s", target: atMost(10) } },
  run: (trial) => expire(trial, true),
};

export const renewals: Case = {
  title: "Leases of 10 s are renewed",
  usual: { count: 20_000, limitSeconds: 35 },
  figures: {
    entries: { what: "Log entries a second", target: atMost(100) },
    cpu: { what: "Busiest node, % of a core", target: atMost(25) },
  },
  async run(trial) {
    const { session, count, figures } = trial;
    await leaseKeys(trial, count, () => session.keep(10));

    await trial.beginMeasuring();
    // Longer than the time to live, so that a lease without renewals would be missed.
    const seconds = 11;
    const before = await session.position();
    figures.cpu = await trial.cpuPercent(1000 * seconds);
    const after = await session.position();
    const bystanderPuts = after.revision - before.revision;
    figures.entries = Math.max(after.entries - before.entries - bystanderPuts, 0) / seconds;
    expectCount("Keys left", await session.count(PREFIX), count);
  },
};

export const stalledDisk: Case = {
  title: "A lease of 1.5 s, while its holder's node stalls on disk for 3 s",
  usual: { count: 1, limitSeconds: 25 },
  productOnly: true,
  figures: {
    log: { what: "The holder's put with `log/` stalled, ms" },
    state: { what: "The holder's put with `state/` stalled, ms" },
    kept: { what: "Stalls that the lease outlived, of 2", target: atLeast(2) },
  },
  cluster: () => ({ preload: new URL("../stall-disk.js", import.meta.url) }),
  async run(trial) {
    const { client } = trial.session as MenciusSession;
    const { nodes } = trial.cluster as MenciusCluster;
    await trial.beginMeasuring();
    let kept = 0;
    for (const folder of ["log", "state"]) {
      const lease = await client.kv.lease(1500);
      await client.kv.put(folder, SMALL, { lease: lease.id });
      const { node } = await client.status();
      nodes.find(({ name }) => name === node).child.send({ folder, ms: STALL_MS });
      // A node counts as slow for two more seconds.
      const recovered = trial.sleep(STALL_MS + 2500);
      const put = trial.sleep(20).then(() => elapsedMs(() => client.kv.put("other", SMALL)));
      [trial.figures[folder]] = await Promise.all([put, recovered]);
      if ((await client.status()).node === node) throw new Error(`The client stayed at ${node}`);
      if (!lease.signal.aborted && (await client.kv.get(folder))) kept++;
    }
    trial.figures.kept = kept;
  },
};
