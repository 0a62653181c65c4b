import type { Channel } from "../client/channel.js";
import { prepareDelete } from "../client/prepare-delete.js";
import { LARGE_BYTES } from "../kv/listing.js";
import { leaseScope } from "../kv/maintenance-messages.js";
import type { Overdue } from "../kv/messages.js";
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
  withoutUnprepared(overdue: Overdue["leases"]): Overdue["leases"] {
    const { leases, pacing } = this.#engine.kv;
    const isLarge = (id: number) => leases.records.holdsMoreThan(id, pacing.keysUnprepared, LARGE_BYTES);
    const large = new Set(overdue.map(({ id }) => id).filter(isLarge));
    large.delete(this.#prepared);
    this.#prepared = 0;
    const [next] = large;
    if (next && !this.#isPreparing) void this.#prepare(next);
    return overdue.filter(({ id }) => !large.has(id));
  }

  async #prepare(lease: number): Promise<void> {
    this.#isPreparing = true;
    await prepareDelete(this.#channel, [leaseScope(lease)], {});
    this.#isPreparing = false;
    this.#prepared = lease;
  }
}
