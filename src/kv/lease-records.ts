import { bytesOf, type Key, keyOf } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { leaseOf } from "./layout.js";
import { kvCodecs, type LeaseRecord } from "./messages.js";

/** Only a lease whose one key is long has a larger record. */
const MAX_RECORD_BYTES = 160;
const ON_DISK = "";

/** The leases' records as the last whole command left them, so that renewals and reports read nothing from disk. */
export class LeaseRecords {
  /** As strings, which take a fraction of the memory of buffers. */
  readonly #bodies = new Map<number, Key>();

  /** `space` must be as the last whole command left it, as far as this lease goes. */
  get(id: number, space: Space): LeaseRecord | undefined {
    const body = this.#bodies.get(id);
    if (body === undefined) return undefined;
    return body === ON_DISK ? leaseOf(space, id) : kvCodecs.lease.decode(bytesOf(body));
  }

  holdsMoreThan(id: number, keyCount: number, keyBytes: number): boolean {
    const lease = kvCodecs.lease.decode(bytesOf(this.#bodies.get(id) ?? ON_DISK));
    return lease.keyCount > keyCount || (lease.keyBytes ?? 0) > keyBytes;
  }

  /** Without a body, the lease has ended. */
  set(id: number, body: Uint8Array | undefined): void {
    if (body) this.#bodies.set(id, body.length > MAX_RECORD_BYTES ? ON_DISK : keyOf(body));
    else this.#bodies.delete(id);
  }

  clear(): void {
    this.#bodies.clear();
  }
}
