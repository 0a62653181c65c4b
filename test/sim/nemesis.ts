import { CHANGES } from "./changes.js";
import type { Cluster } from "./cluster.js";
import type { Place } from "./network.js";
import type { SimNode } from "./node.js";

/** Starts a fault. Returns what it did and, unless the fault ends by itself, how to end it. */
type Fault = (cluster: Cluster, durationMs: number) => [what: string, end?: () => unknown];

function crash(nodes: SimNode[]) {
  for (const node of nodes) node.crash();
  return async () => {
    for (const node of nodes) await node.start();
  };
}

function cut({ network }: Cluster, drops: (from: Place, to: Place) => boolean) {
  network.cuts.add(drops);
  return () => network.cuts.delete(drops);
}

function delay({ network, random }: Cluster, hits: (from: Place, to: Place) => boolean) {
  const delayMs = random.pick([30, 100, 500]);
  const adds = (from: Place, to: Place) => (hits(from, to) ? delayMs : 0);
  network.delays.add(adds);
  return () => network.delays.delete(adds);
}

function change<T>(target: T, key: keyof T, value: unknown, normal: unknown) {
  Object.assign(target, { [key]: value });
  return () => Object.assign(target, { [key]: normal });
}

/** Cuts each directed link among `keys` with even odds: partial, asymmetric and chained partitions. */
function scramble<K>(cluster: Cluster, keys: K[], keyOf: (place: Place) => K) {
  const dead = new Map(keys.map((from) => [from, keys.filter((to) => to !== from && cluster.random.chance(0.5))]));
  return cut(cluster, (from, to) => dead.get(keyOf(from))?.includes(keyOf(to)) ?? false);
}

const anyNode = ({ random, nodes }: Cluster) => random.pick(nodes);
const anySite = ({ random, sites }: Cluster) => random.below(sites.length);
const anyClient = ({ random, clients }: Cluster) => random.pick([...clients.values()]);

export const FAULTS: Record<string, Fault> = {
  crashNode: (cluster) => ["a node", crash([anyNode(cluster)])],
  crashInWrite: (cluster) => ["the nodes that are writing", crash(cluster.nodes.filter((node) => node.isWriting))],
  crashSpeakers: (cluster) => ["all", crash(cluster.sites.map((_, site) => cluster.speakerOf(site)))],
  crashSite: (cluster) => ["a site", crash(cluster.sites[anySite(cluster)])],
  powerCut: (cluster) => ["everywhere", crash(cluster.nodes)],
  /** Keeps a node or site down until it is behind a small retention, and then kills one end of its snapshot. */
  breakSnapshot(cluster, durationMs) {
    const { random, scheduler } = cluster;
    const victims = random.chance(0.5) ? [anyNode(cluster)] : cluster.sites[anySite(cluster)];
    scheduler.after(durationMs, crash(victims));
    const untilMs = scheduler.nowMs + durationMs + 1500;
    const lurk = () => {
      const receiver = victims.find((node) => node.engine?.recovery.donor);
      if (scheduler.nowMs > untilMs) return;
      if (!receiver || random.chance(0.5)) return scheduler.after(2, lurk);
      scheduler.after(
        random.between(0, 50),
        crash([random.pick([receiver, cluster.node(receiver.engine.recovery.donor)])]),
      );
    };
    lurk();

    return [victims.map(({ name }) => name).join()];
  },
  cleanRestart(cluster) {
    const node = anyNode(cluster);
    node.replica?.leave(node.nowMs());
    return [node.name, () => crash([node])()];
  },
  fillDisk(cluster) {
    const node = anyNode(cluster);
    const free = change(node, "isFull", true, false);
    return [node.name, () => free().start()];
  },
  pause(cluster, durationMs) {
    const node = cluster.random.chance(0.5) ? anyNode(cluster) : cluster.speakerOf(anySite(cluster));
    node.pause(durationMs);
    return [node.name];
  },
  slowDisk(cluster) {
    const node = anyNode(cluster);
    return [node.name, change(node, "diskMs", cluster.random.pick([5, 50, 400]), 0.3)];
  },
  stallDisk(cluster, durationMs) {
    const node = cluster.random.chance(0.5) ? anyNode(cluster) : cluster.speakerOf(anySite(cluster));
    const disk = cluster.random.pick(["log", "state"] as const);
    node.stall(disk, durationMs);
    return [`${disk} of ${node.name}`];
  },
  slowMachine(cluster) {
    const node = anyNode(cluster);
    return [node.name, change(node, "applyMs", cluster.random.pick([2, 30, 400]), 0)];
  },
  haltMachine(cluster) {
    const node = anyNode(cluster);
    const mend = change(node, "failsCommands", true, false);
    return [node.name, () => crash([mend()])()];
  },
  thinWan({ network, random }) {
    return ["", change(network, "wanLimitBytesPerMs", random.pick([10, 60]), Infinity)];
  },
  slowNode(cluster) {
    const node = cluster.random.chance(0.5) ? anyNode(cluster) : cluster.speakerOf(anySite(cluster));
    return [node.name, delay(cluster, (from, to) => from === node || to === node)];
  },
  slowSite(cluster) {
    const site = anySite(cluster);
    return [`site ${site}`, delay(cluster, (from, to) => (from.site === site) !== (to.site === site))];
  },
  isolateNode(cluster) {
    const node = anyNode(cluster);
    const [mute, deaf] = cluster.random.pick([
      [true, true],
      [true, false],
      [false, true],
    ]);
    return [
      `${node.name} mute=${mute} deaf=${deaf}`,
      cut(cluster, (from, to) => (mute && from === node) || (deaf && to === node)),
    ];
  },
  isolateSite(cluster) {
    const site = anySite(cluster);
    return [`site ${site}`, cut(cluster, (from, to) => (from.site === site) !== (to.site === site))];
  },
  restartDeaf(cluster) {
    const node = anyNode(cluster);
    cluster.scheduler.after(0, crash([node]));
    return [node.name, cut(cluster, (_, to) => to === node)];
  },
  cutSpeakerWan(cluster) {
    const node = cluster.speakerOf(anySite(cluster));
    return [node.name, cut(cluster, (from, to) => from.site !== to.site && (from === node || to === node))];
  },
  scrambleLan(cluster) {
    const site = anySite(cluster);
    return [`site ${site}`, scramble<Place>(cluster, cluster.sites[site], (place) => place)];
  },
  scrambleWan: (cluster) => ["", scramble(cluster, [...cluster.sites.keys()], (place) => place.site)],
  lose: ({ network, random }) => ["", change(network, "loss", random.pick([0.02, 0.1, 0.4]), 0)],
  duplicate: ({ network, random }) => ["", change(network, "duplication", random.pick([0.05, 0.3]), 0)],
  reorder: ({ network, random }) => ["", change(network, "reordering", random.pick([0.05, 0.3]), 0)],
  stepWallClock(cluster) {
    const node = anyNode(cluster);
    node.wallOffsetMs = cluster.random.pick([500, -500, 3_600_000, -3_600_000]);
    return [node.name];
  },
  leapClock(cluster) {
    const node = anyNode(cluster);
    node.leapClock(cluster.random.pick([500, 3_600_000]));
    return [node.name];
  },
  driftClock(cluster) {
    const node = anyNode(cluster);
    return [node.name, change(node, "clockRate", cluster.random.pick([0.5, 2]), 1)];
  },
  /** Failure detectors may be as wrong as they like: members revoke live lanes, and duel over them. */
  falseSuspicion(cluster, durationMs) {
    const { random, scheduler } = cluster;
    const wan = random.chance(0.5);
    const site = anySite(cluster);
    const lane = random.below(wan ? cluster.sites.length : cluster.sites[site].length);
    const writers = [...cluster.clients.values()].filter((client) => client.site === (wan ? lane : site));
    for (let count = 0; count < 30; count++) {
      scheduler.after(random.between(0, durationMs), () => random.pick(writers)?.append());
      scheduler.after(random.between(0, durationMs), () => {
        const node = wan ? cluster.speakerOf(anySite(cluster)) : random.pick(cluster.sites[site]);
        node.whenAwake(({ driver }) => {
          const { lan, gateway, site: state } = driver.replica;
          if (wan) gateway.speaker?.revoke({ lane, to: state.clockUs + random.below(200_000) });
          else if (lan.electorate.mayRevoke(lane)) lan.revoke(lane, lan.horizon + random.below(8));
          driver.poke();
        });
      });
    }
    const end = change(cluster.network, random.pick(["loss", "reordering"]), 0.3, 0);
    return [wan ? `site ${lane}` : `node ${lane} of site ${site}`, end];
  },
  transferSpeaker(cluster) {
    const node = anyNode(cluster);
    cluster.random.pick(cluster.sites[node.site]).replica?.transferSpeaker(node.replica?.lan.self ?? 0);
    return [node.name];
  },
  moveClient(cluster) {
    const client = anyClient(cluster);
    client.move();
    return [client.name];
  },
  kill(cluster) {
    const nodes = cluster.random.chance(0.5) ? [anyNode(cluster)] : [...cluster.sites[anySite(cluster)]];
    const restart = crash(nodes);
    for (const node of nodes) node.closeConnections();
    return [nodes.map(({ name }) => name).join(), restart];
  },
  resetConnections(cluster) {
    const node = anyNode(cluster);
    node.closeConnections(cluster.random.chance(0.5));
    return [node.name];
  },
  replaceClient(cluster) {
    const client = anyClient(cluster);
    client.vanish();
    if (cluster.operator.machinesOf(client.site).length > 0) cluster.addClient(client.node, client.commanding);
    return [client.name];
  },
  impatientClient(cluster) {
    const client = anyClient(cluster);
    return [client.name, change(client, "timeoutMs", cluster.random.between(1, 300), Infinity)];
  },
};

/** Schedules faults over the next `durationMs`. Each run draws on its own subset, so that rare mixes come up. */
export function unleash(cluster: Cluster, durationMs: number, withChanges: boolean): void {
  const { random, scheduler } = cluster;
  const names = Object.keys(FAULTS).filter(() => random.chance(0.4));
  const changes = Object.values(CHANGES).filter(() => withChanges && random.chance(0.6));
  for (let count = changes.length > 0 ? random.pick([0, 0, 1, 2, 4, 8]) : 0; count > 0; count--) {
    scheduler.after(random.between(0, durationMs), () => {
      // Most changes fit only some clusters, so a few are tried.
      for (let tries = 0; tries < 4 && !random.pick(changes)(cluster); tries++);
    });
  }
  const count = names.length === 0 ? 0 : 2 + random.below(24);
  for (let index = 0; index < count; index++) {
    const name = random.pick(names);
    const startMs = random.between(0, durationMs);
    const lastsMs = Math.min(random.pick([5, 100, 600, 2000]) * random.between(0.2, 1), durationMs - startMs);
    scheduler.after(startMs, () => {
      const [what, end] = FAULTS[name](cluster, lastsMs);
      cluster.log(`${name}: ${what}, for ${lastsMs.toFixed(0)} ms`);
      if (end) scheduler.after(lastsMs, end);
    });
  }
}
