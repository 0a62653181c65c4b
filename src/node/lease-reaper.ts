import type { Channel } from "../client/channel.js";
import { at } from "../common/assert.js";
import { type Clock, sleep } from "../common/clock.js";
import { chunks } from "../common/collections.js";
import type { Witness } from "../kv/lease-watch.js";
import { leaseLimits } from "../kv/leases.js";
import { kvCodecs, MIN_TTL_MS } from "../kv/messages.js";
import { isMember, memberNamed, ranked } from "../membership/roster.js";
import { rulesOf } from "../membership/rules.js";
import { KV } from "../state/records.js";
import type { Engine } from "./engine.js";
import { LargeLeases } from "./large-leases.js";

const CHECK_MS = 100;
const BARRIER_MS = 10_000;
/** Other writes wait behind at most this many leases of each node's reports. */
const LEASES_PER_CHECK = 512;
/** The most that a report's header, and each of its leases, can take. */
const HEADER_BYTES = 160;
const LEASE_BYTES = 20;

/** Reports the leases that this node sees run out, until `channel` closes or the engine stops. */
export async function reportLeases(engine: Engine, channel: Channel, node: string, clock: Clock): Promise<void> {
  const leases = engine.kv.leases.watch;
  const largeLeases = new LargeLeases(engine, channel);
  let fromMs = clock.nowMs();
  /** While more leases wait, the index of the last report, which serves as the next barrier. */
  let reported = 0;
  while (!channel.isClosed && !engine.isStopped) {
    if (!reported) await sleep(clock, leases.isEmpty ? MIN_TTL_MS / 2 : CHECK_MS);
    const isDue = !leases.isEmpty && leases.isAnyLate(witnessOf(engine, node), clock.nowMs());
    const isLive = isDue && (await passBarrier(engine, reported));
    // A node that ran ahead would leave the others a long queue of reports to apply.
    if (reported) await untilSeconded(engine);
    const toMs = clock.nowMs();
    if (isLive) leases.credit(fromMs, toMs);
    fromMs = toMs;
    reported = isLive ? await report(engine, channel, witnessOf(engine, node), largeLeases) : 0;
  }
}

/** Once the store has reached a barrier, it shows this node's earlier reports. */
async function passBarrier(engine: Engine, reported: number): Promise<boolean> {
  const index = reported || (await engine.barrier(BARRIER_MS));
  // The store halts only when its node fails, which the node reports itself.
  const store = engine.machines.named(KV);
  return index !== undefined && store.reach("applied", index, BARRIER_MS).catch(() => false);
}

function untilSeconded({ kv, machines }: Engine): Promise<boolean> {
  return machines.named(KV).advanced.until(() => kv.leases.watch.reportedCount <= LEASES_PER_CHECK, CHECK_MS);
}

/** Returns the index of the last report if all went through and more leases may be waiting, and otherwise 0. */
async function report(engine: Engine, channel: Channel, witness: Witness, large: LargeLeases): Promise<number> {
  const overdue = large.withoutUnprepared(engine.kv.leases.watch.overdue(witness, LEASES_PER_CHECK));
  const { reportLeases } = leaseLimits(rulesOf(engine.replica.site.membership));
  const fitting = Math.max(Math.floor((channel.maxEntryBytes - HEADER_BYTES) / LEASE_BYTES), 1);
  const isBehind = overdue.length > LEASES_PER_CHECK / 2;
  const reports = chunks(overdue, Math.min(reportLeases, fitting)).map(async (leases) => {
    const data = kvCodecs.command.encode({ overdue: { ...witness, leases } });
    return channel.append({ machine: KV, data }, isBehind ? "global" : "site", {}, channel.urgent);
  });
  // Those whose report failed are still overdue at the next check.
  const indexes = await Promise.all(reports.map((each) => each.catch(() => 0)));
  return isBehind && indexes.every(Boolean) ? Math.max(...indexes) : 0;
}

function witnessOf({ replica: { lan, site } }: Engine, node: string): Witness {
  const { sites, nodes } = site.membership;
  // Two sites of an older cluster may each have a node of this name, and the store must count both.
  const namesakes = ranked(sites, isMember).filter(([rank]) => memberNamed(at(nodes, rank), node));
  return {
    node: namesakes.length > 1 ? `${site.seat.name}/${node}` : node,
    alone: lan.electorate.voters.length === 1 && site.wan.electorate.voters.length === 1,
  };
}
