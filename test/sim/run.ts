import { times } from "../../src/common/collections.js";
import type { Settings } from "../../src/node/settings.js";
import { restore } from "./backup.js";
import { CHANGES } from "./changes.js";
import { check } from "./checker.js";
import { Cluster } from "./cluster.js";
import { scrambleGroup } from "./group.js";
import { LARGE_RESULT_PADDING } from "./machine.js";
import { FAULTS, unleash } from "./nemesis.js";
import type { SimNode } from "./node.js";
import { Random } from "./random.js";
import { addCounts } from "./reached.js";
import { AIMED_FAULTS, reshape, THEMES } from "./reshape.js";
import { MAX_SITES } from "./site-changes.js";
import { rollUpgrade } from "./upgrade.js";

const SHAPES = [
  [1],
  [2],
  [3],
  [3],
  [5],
  [1, 1],
  [1, 1, 1],
  [1, 1, 1],
  [1, 1, 1, 1, 1],
  [3, 3],
  [3, 1, 2],
  [3, 1, 1, 1],
  [3, 3, 3],
];
/** The share of the seeds that change the sites several times. They take about three times as long as the others. */
const RESHAPED_SHARE = 0.2;
const UPGRADED_SHARE = 0.08;
const FAULTY_MS = 2500;

/** Each start of each node draws its own settings, many far too tight, since none may affect safety. */
function drawSettings(random: Random, retentionBytes: number, hasDeputy: boolean): Partial<Settings> {
  return {
    retentionBytes: retentionBytes * random.pick([1, 1, 5]),
    chunkBytes: random.pick([400, 1e6]),
    lan: random.pick([
      { heartbeatMs: 50, timeoutMs: 200, slowMs: random.pick([undefined, 25]) },
      { heartbeatMs: 50, timeoutMs: 80, slowMs: 0 },
    ]),
    wan: random.pick([
      { heartbeatMs: 100, timeoutMs: 600, slowMs: random.pick([undefined, 100]) },
      { heartbeatMs: 100, timeoutMs: 160, slowMs: 0 },
    ]),
    tickMs: random.pick([undefined, 25, 60]),
    hasDeputy: hasDeputy && random.chance(0.9),
    idleMs: random.pick([undefined, 50, 2000]),
    backlogBytes: random.pick([4000, 1e8]),
    windowBytes: random.pick([1000, 1e7]),
    cacheBytes: Math.min(random.pick([0, 2000, 1e6]), retentionBytes / 4),
    pipelineDepth: random.pick([1, 2, 8]),
    checkpointMs: random.pick([20, 100, 250, 3000]),
    cautionMs: random.pick([0, 100, 1000]),
    lanRevokeAheadRounds: random.pick([4, 50, 2 ** 26]),
    wanRevokeAheadRounds: random.pick([1e6, 6e7]),
  };
}

function raiseBarrier({ checker, scheduler }: Cluster, node: SimNode): void {
  // An evicted site that is not told in time goes on with its own stream, and nothing is promised of that.
  if (node.isOutcast) return;
  node.whenAwake((engine) =>
    engine
      .barrier(5000)
      .then(checker.barrier())
      .catch((error) => scheduler.fail(error)),
  );
}

/** Gives the links a bandwidth for the whole run, and adds entries that take up to 200 ms on them. */
function narrowLinks(cluster: Cluster): void {
  const { random, scheduler, network, clients } = cluster;
  const [wan, lan] = [random.pick([1, 4, 20]), random.pick([100, 1000])].map((megabits) => megabits * 125);
  network.bytesPerMs = (from, to) => (from.site === to.site ? lan : wan);
  cluster.log(`links of ${wan} bytes a millisecond between sites`);
  for (let count = random.below(8); count > 0; count--) {
    const padding = Math.floor(random.between(5, 200) * wan);
    scheduler.after(random.between(0, FAULTY_MS), () => random.pick([...clients.values()]).append("global", padding));
  }
}

/** Submits commands together whose results would fill more than a frame, and then adds a node that must copy them. */
function addLargeResults(cluster: Cluster): void {
  const client = cluster.addClient(cluster.nodes[0], true);
  for (let count = 0; count < 70; count++) client.append("global", LARGE_RESULT_PADDING);
  cluster.scheduler.after(500, () => CHANGES.addNode(cluster));
}

/** One whole simulation: load under faults, then healing, after which progress is demanded. Throws on any violation. */
export async function simulate(seed: number, trace?: (line: string) => void) {
  scrambleGroup(seed);
  const plan = new Random(~seed);
  const theme = plan.chance(RESHAPED_SHARE) ? plan.pick(THEMES) : undefined;
  // Every node stores these results, so they are rare, and only for the smallest clusters.
  const hasLargeResults = !theme && plan.chance(0.004);
  const shape = plan.pick(theme?.shapes ?? (hasLargeResults ? [[1]] : SHAPES));
  const commit = plan.chance(0.75) || theme?.leavesBehind ? "majority" : "origin";
  const farthestMs = plan.pick([2, 30, 120]);
  const delays = times(MAX_SITES, () => times(MAX_SITES, () => plan.between(0.1, 1) * farthestMs));
  const oneWayMs = (from: number, to: number) => delays[from][to];
  trace?.(`seed ${seed}: sites of ${shape.join(", ")} nodes, ${commit}, up to ${farthestMs} ms one way`);

  const retentionBytes = plan.pick(
    theme?.leavesBehind ? [300] : theme ? [300, 300, 2000, 2000, 1e9] : [300, 2000, 1e9, 1e9],
  );
  const hasDeputy = plan.chance(0.15);
  const turnMs = plan.pick([0.05, 1, 4]);
  const isOld = !theme && plan.chance(UPGRADED_SHARE);
  const cluster = await Cluster.start({
    ...(isOld && { isOld, rules: 1 }),
    seed,
    shape,
    commit,
    oneWayMs,
    turnMs,
    trace,
    settings: () => ({
      ...drawSettings(plan, retentionBytes, hasDeputy),
      // In chunks of 400 bytes, these results would take a quarter of an hour to cross the WAN.
      ...(hasLargeResults && { chunkBytes: 1e6 }),
    }),
  });
  const { random, scheduler, checker } = cluster;
  cluster.hurriesMachines = seed % 8 !== 0;
  for (const nodes of cluster.sites)
    for (let count = 0; count < 2; count++)
      cluster.addClient(random.pick(nodes), count === 0).hurried = shape.length > 3 || random.chance(0.2);
  for (let burst = 40 + random.below(120); burst > 0; burst--) {
    scheduler.after(random.between(0, FAULTY_MS), () => {
      const client = random.pick([...cluster.clients.values()]);
      if (random.chance(0.2)) raiseBarrier(cluster, random.pick(cluster.nodes));
      for (let count = 1 + random.below(4); count > 0; count--) {
        scheduler.after(random.between(0, 5), () => client.append(random.pick(["global", "site"]), random.below(40)));
      }
    });
  }
  if (isOld) rollUpgrade(cluster);
  cluster.users.begin(FAULTY_MS);
  // Most changes wait for an absent site, and the others would then not get ahead of it.
  unleash(cluster, FAULTY_MS, !theme?.leavesBehind);
  for (const aim of Object.values(AIMED_FAULTS)) if (aim === theme?.aim || random.chance(0.15)) aim(cluster);
  if (theme) scheduler.after(random.between(300, 1800), () => reshape(cluster, theme));
  if (hasLargeResults) scheduler.after(random.between(0, 1000), () => addLargeResults(cluster));
  else if (random.chance(0.15)) narrowLinks(cluster);
  if (retentionBytes < 1e9) scheduler.after(200, () => FAULTS.breakSnapshot(cluster, random.between(900, 2000)));
  await cluster.run(FAULTY_MS + 10);

  cluster.log("healing");
  await cluster.heal();
  await cluster.settle();
  await cluster.users.finish();
  cluster.reached.isArmed = false;
  // An aimed fault may have struck while the stores were compared.
  if (cluster.operator.unfinished.length > 0) await cluster.settle();
  const probes = cluster.sites
    .flatMap((nodes) => nodes.filter((node) => node.engine && !node.isOutcast).slice(0, 1))
    .map((node) => cluster.addClient(node));
  for (const client of probes) client.append();
  await cluster.settle();
  for (const { name, acks, failures } of probes) {
    check(acks.length === 1, () => `progress: ${name} was not served after healing: ${failures[0]}`);
  }
  if (cluster.operator.backup) await restore(cluster, cluster.operator.backup, plan.pick([[1], [2], [1, 1]]));
  cluster.log(`${checker.stream.length} entries`);
  const reached = addCounts(cluster.reached.counts, cluster.users.reached ?? []);
  addCounts(
    reached,
    cluster.operator.finished.map((kind) => [`done: ${kind}`, 1]),
  );
  return {
    stream: checker.stream,
    snapshots: cluster.snapshots.length,
    reached: [...reached],
    early: checker.earlyCount,
    endMs: scheduler.nowMs,
  };
}
