import { setTimeout as sleep } from "node:timers/promises";
import type { Channel } from "../client/channel.js";
import { kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { Engine } from "./engine.js";

const CHECK_MS = 100;
const BARRIER_MS = 10_000;

/** Reports the leases that this node sees run out, until `channel` closes. */
export async function reportLeases(engine: Engine, channel: Channel, node: string): Promise<void> {
  const { leases } = engine.kv;
  while (!channel.isClosed) {
    const fromMs = performance.now();
    await sleep(CHECK_MS, undefined, { ref: false });
    if (!leases.isAnyLate(performance.now()) || (await engine.barrier(BARRIER_MS)) === undefined) continue;
    const overdue = leases.credit(fromMs, performance.now());
    if (overdue.length === 0) continue;
    try {
      await channel.append(
        { machine: KV, data: kvCodecs.command.encode({ overdue: { node, leases: overdue } }) },
        "site",
        {},
      );
      leases.reported(overdue);
    } catch {
      // They are still overdue at the next check.
    }
  }
}
