// Eleven minutes in the life of one site, during some or all of which it is cut off. They take a few simulated seconds.
import { codecs } from "../../../src/transport/codecs.js";
import type { SimNode } from "../node.js";
import type { Users } from "./users.js";
import { append } from "./workloads.js";

const STEPS = 22;
const STEP_SECONDS = 30;
const STEP_MS = 40;
/** A little more than one batch holds, so that a queue of these takes many batches. */
const LARGE_BYTES = 132_000;

export async function sufferOutage(users: Users): Promise<void> {
  const { cluster, random } = users;
  const { operator, network } = cluster;
  const site = random.pick(operator.liveSites);
  const nodes = operator.machinesOf(site).filter(({ engine }) => engine);
  const writer = cluster.addClient(random.pick(nodes));
  const user = users.addUser(site, Infinity);
  const keys = [users.addKey(site), users.addKey(site)];
  const sleeper = random.pick([...cluster.nodes.filter(({ engine }) => engine), undefined]);
  const isolate = (from, to) => (from.site === site) !== (to.site === site);
  const deafen = (_, to) => to === user;
  const endStep = random.pick([STEPS / 2, STEPS, STEPS]);
  cluster.log(`outage of site ${site} for ${endStep * STEP_SECONDS} s`);
  users.reach("outage");

  // The user's append is taken, but it hears so only when its session has expired.
  await cluster.run(5);
  network.cuts.add(isolate).add(deafen);
  user.start("append", () => append(user));
  keys[0].call(0);
  if (sleeper && (sleeper.site !== site || nodes.length > 2)) sleeper.crash();
  for (let step = 0; step < STEPS; step++) {
    if (step === endStep) network.cuts.delete(isolate);
    if (step < 2) keys[step].call(0);
    passTime(users, nodes);
    writer.append("site");
    await cluster.run(STEP_MS);
    if (step > STEPS - 3 || random.chance(0.1)) random.pick(keys).call(0);
  }
  network.cuts.add(isolate);
  if (operator.liveSites.length > 1) await overflow(users, nodes);
  await cluster.heal();
  users.reconnect();
  for (const key of keys) key.call(1);
}

/** Logs what an idle speaker would in that time: a batch each second, which is the most that one batch counts for. */
function passTime(users: Users, nodes: SimNode[]): void {
  const node = nodes.find(({ turn, replica }) => turn?.ready && replica.gateway.speaker);
  if (!node) return;
  const { cluster } = users;
  const { lan, gateway } = node.replica;
  const clockUs = gateway.clock.read(node.nowMs());
  const timeMs = Math.floor(1.8e12 + cluster.scheduler.nowMs + node.wallOffsetMs);
  for (let second = 1; second <= STEP_SECONDS; second++) {
    const times = { clockUs: clockUs + second * 1e6, timeMs: timeMs + second * 1000 };
    lan.suggest(
      codecs.siteBatch.encode({ ...times, tick: false, requests: [], remote: [], revocations: [], barrier: 0 }),
    );
  }
  node.engine.driver.poke();
  for (const each of cluster.nodes) each.wallOffsetMs += STEP_SECONDS * 1000;
  users.skippedMs += STEP_SECONDS * 1000;
}

/** Fills the backlog, and returns about when the site begins to refuse the calls that wait behind it. */
async function overflow(users: Users, nodes: SimNode[]): Promise<void> {
  const { cluster, random } = users;
  const { site } = nodes[0];
  const refusals = () => users.reached.get("append: OVERLOADED");
  const before = refusals();
  cluster.addClient(nodes[0]).append("site", 5000);
  await cluster.run(STEP_MS);
  if (!nodes.some(({ replica }) => replica?.intake.isBacklogFull)) return;
  users.reach("outage: full backlog");
  const bytes = random.pick([0, LARGE_BYTES, LARGE_BYTES]);
  for (let count = 0; count < 5; count++) users.addKey(site, bytes).call(1);
  // The callers repeat their requests while they wait.
  for (const leapMs of [1100, 2100, 1700]) {
    await cluster.run(60);
    for (const node of nodes) node.leapClock(leapMs);
  }
  const diskMs = random.pick([5, 40, 100]);
  for (const node of nodes) node.diskMs = diskMs;
  for (let waitedMs = 0; waitedMs < 1000 && refusals() === before; waitedMs += 10) await cluster.run(10);
  cluster.network.heal();
  await cluster.run(8 * diskMs);
}
