import type { Channel } from "../client/channel.js";
import { prepareDelete } from "../client/prepare-delete.js";
import { leaseOf } from "../kv/layout.js";
import { LARGE_BYTES } from "../kv/listing.js";
import { leaseScope } from "../kv/maintenance-messages.js";
import type { Overdue } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { Engine } from "./engine.js";

/** Holds back the report of a lease with many keys until its end is prepared. Such leases take turns. */
export class LargeLeases {
  readonly #engine: Engine;
  readonly #channel: Channel;
  #isPreparing = false;
  /** The lease whose preparation has ended since the last report, or 0. */
  #prepared = 0;

  constructor(engine: Engine, channel: Channel) {
    this.#engine = engine;
    this.#channel = channel;
  }

  /** Gives the leases to report now, and begins to prepare one of the others. */
  async withoutUnprepared(overdue: Overdue["leases"]): Promise<Overdue["leases"]> {
    const large = await this.#largeAmong(overdue);
    large.delete(this.#prepared);
    this.#prepared = 0;
    const [next] = large;
    if (next && !this.#isPreparing) void this.#prepare(next);
    return overdue.filter(({ id }) => !large.has(id));
  }

  async #largeAmong(overdue: Overdue["leases"]): Promise<Set<number>> {
    if (overdue.length === 0) return new Set();
    const { kv, machines } = this.#engine;
    const reading = machines.named(KV).read(async (space) =>
      overdue.filter(({ id }) => {
        const { keyCount = 0, keyBytes = 0 } = leaseOf(space, id) ?? {};
        return keyCount > kv.pacing.keysUnprepared || keyBytes > LARGE_BYTES;
      }),
    );
    // The store cannot be read only when its node fails or stops, which the node reports itself.
    return new Set((await reading.catch(() => [])).map(({ id }) => id));
  }

  async #prepare(lease: number): Promise<void> {
    this.#isPreparing = true;
    await prepareDelete(this.#channel, [leaseScope(lease)], {});
    this.#isPreparing = false;
    this.#prepared = lease;
  }
}
