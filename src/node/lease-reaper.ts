import type { Channel } from "../client/channel.js";
import { type Clock, sleep } from "../common/clock.js";
import { times } from "../common/collections.js";
import { kvCodecs, MAX_OVERDUE_LEASES, MIN_TTL_MS } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { Engine } from "./engine.js";

const CHECK_MS = 100;
const BARRIER_MS = 10_000;

/** Reports the leases that this node sees run out, until `channel` closes or the engine stops. */
export async function reportLeases(engine: Engine, channel: Channel, node: string, clock: Clock): Promise<void> {
  const { leases } = engine.kv;
  while (!channel.isClosed && !engine.isStopped) {
    const fromMs = clock.nowMs();
    await sleep(clock, leases.isEmpty ? MIN_TTL_MS / 2 : CHECK_MS);
    if (!leases.isAnyLate(clock.nowMs()) || (await engine.barrier(BARRIER_MS)) === undefined) continue;
    const overdue = leases.credit(fromMs, clock.nowMs());
    const { lan, site } = engine.replica;
    const alone = lan.electorate.voters.length === 1 && site.wan.electorate.voters.length === 1;
    const reports = times(Math.ceil(overdue.length / MAX_OVERDUE_LEASES), async (part) => {
      const some = overdue.slice(part * MAX_OVERDUE_LEASES, (part + 1) * MAX_OVERDUE_LEASES);
      const data = kvCodecs.command.encode({ overdue: { node, leases: some, alone } });
      await channel.append({ machine: KV, data }, "site", {}, channel.urgent);
      leases.reported(some);
    });
    // Those whose report failed are still overdue at the next check.
    await Promise.allSettled(reports);
  }
}
