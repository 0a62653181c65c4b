import { Gauge, type Registry } from "prom-client";
import type { Channel } from "../client/channel.js";
import { MachineCalls } from "../client/machine-calls.js";
import { type MaintenanceAnswer, maintenanceCodecs } from "../kv/maintenance-messages.js";
import { kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";

/** A scrape matters most when the node is in trouble, so it does not wait long for the store. */
const READ_MS = 250;

/** The store's size and quota, from a local read of a few records. A gauge whose value is unknown has no sample. */
export function addStoreMetrics(registry: Registry, channel: Channel): void {
  const machines = new MachineCalls(channel);
  const query = kvCodecs.query.encode({ maintenance: maintenanceCodecs.query.encode({ usage: true }) });
  const add = (name: string, help: string, pick: (usage: MaintenanceAnswer) => number | undefined) =>
    new Gauge({
      name,
      help,
      registers: [registry],
      async collect() {
        const answer = await machines.query(KV, query, { consistency: "local", timeoutMs: READ_MS }).catch(() => {});
        const value = answer && pick(maintenanceCodecs.answer.decode(answer.data));
        if (value === undefined) this.remove();
        else this.set(value);
      },
    });
  add("mencius_store_bytes", "The length of the store's current keys and values.", (usage) =>
    usage.counted || usage.revision === 0 ? usage.bytes : undefined,
  );
  add("mencius_store_quota_bytes", "The store's quota; 0 if it has none.", (usage) => usage.quotaBytes);
}
