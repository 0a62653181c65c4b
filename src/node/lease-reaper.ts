import type { Channel } from "../client/channel.js";
import { at } from "../common/assert.js";
import { type Clock, sleep } from "../common/clock.js";
import { times } from "../common/collections.js";
import type { Witness } from "../kv/lease-watch.js";
import { kvCodecs, MAX_OVERDUE_LEASES, MIN_TTL_MS } from "../kv/messages.js";
import { isMember, memberNamed, ranked } from "../membership/roster.js";
import { KV } from "../state/records.js";
import type { Engine } from "./engine.js";

const CHECK_MS = 100;
const BARRIER_MS = 10_000;

/** Reports the leases that this node sees run out, until `channel` closes or the engine stops. */
export async function reportLeases(engine: Engine, channel: Channel, node: string, clock: Clock): Promise<void> {
  const leases = engine.kv.leases.watch;
  while (!channel.isClosed && !engine.isStopped) {
    const fromMs = clock.nowMs();
    await sleep(clock, leases.isEmpty ? MIN_TTL_MS / 2 : CHECK_MS);
    if (leases.isEmpty || !leases.isAnyLate(witnessOf(engine, node), clock.nowMs())) continue;
    // Once the store has reached the barrier, it shows this node's earlier reports.
    const index = await engine.barrier(BARRIER_MS);
    // The store halts only when its node fails, which the node reports itself.
    const store = engine.machines.named(KV);
    if (index === undefined || !(await store.reach("applied", index, BARRIER_MS).catch(() => false))) continue;
    const witness = witnessOf(engine, node);
    const overdue = leases.credit(witness, fromMs, clock.nowMs());
    const reports = times(Math.ceil(overdue.length / MAX_OVERDUE_LEASES), async (part) => {
      const some = overdue.slice(part * MAX_OVERDUE_LEASES, (part + 1) * MAX_OVERDUE_LEASES);
      const data = kvCodecs.command.encode({ overdue: { ...witness, leases: some } });
      await channel.append({ machine: KV, data }, "site", {}, channel.urgent);
    });
    // Those whose report failed are still overdue at the next check.
    await Promise.allSettled(reports);
  }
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
