import { MenciusError } from "../client/errors.js";
import { keyOf } from "../state/space.js";
import { type Content, type ContentParts, chunkOf, prepareContent } from "./content.js";
import type { Chunk, Fetch } from "./messages.js";

const MAX_OFFERS = 4;
/** Long enough for a receiver to restart. */
const OFFER_MS = 60_000;

export interface DonorParts extends ContentParts {
  /** About how much goes in one chunk. */
  readonly chunkBytes: number;
  /** Keeps the logs from being trimmed for a while. */
  holdLogs(): void;
  /** A number that this node has not used before. */
  newId(): number;
}

interface Offer {
  readonly id: number;
  readonly view: number;
  readonly content: Promise<Content>;
  busy: boolean;
  cancelExpiry: () => void;
}

/** Serves snapshots from a frozen view of the disk, so that the node goes on working and copies nothing. */
export class Donor {
  readonly #parts: DonorParts;
  /** One for each receiver. */
  readonly #offers = new Map<string, Offer>();

  constructor(parts: DonorParts) {
    this.#parts = parts;
  }

  /** Rejects only if the disk fails. */
  async serve(name: string, isInSite: boolean, fetch: Fetch): Promise<Chunk | undefined> {
    const { id, after } = fetch;
    const answer = (rest: Partial<Chunk>) => ({ id, after, ...rest });
    let offer = this.#offers.get(name);
    if (after.length > 0 && offer?.view !== fetch.view) return answer({ refusal: "it no longer has that snapshot" });
    if (offer?.id !== id) {
      this.#withdraw(name);
      if (this.#offers.size >= MAX_OFFERS) return answer({ refusal: "it is serving other nodes" });
      offer = {
        id,
        view: this.#parts.newId(),
        content: prepareContent(this.#parts, isInSite, fetch),
        busy: false,
        cancelExpiry: () => {},
      };
      this.#offers.set(name, offer);
    }
    if (fetch.withLog) this.#parts.holdLogs();
    if (offer.busy) return answer({ wait: true });
    offer.busy = true;
    offer.cancelExpiry();
    try {
      const content = await offer.content;
      const chunk = await chunkOf(content, keyOf(after), this.#parts.chunkBytes);
      // A finished view goes soon, as it keeps LevelDB from dropping old records.
      const expire = () => this.#offers.get(name) === offer && this.#withdraw(name);
      offer.cancelExpiry = this.#parts.clock.after(chunk.last ? OFFER_MS / 6 : OFFER_MS, expire);
      return answer({ ...chunk, view: offer.view, branch: content.state?.branch ?? 0, point: content.state?.point });
    } catch (error) {
      if (this.#offers.get(name) !== offer) return undefined;
      this.#withdraw(name);
      if (!(error instanceof MenciusError)) throw error;
      return answer({ refusal: error.message });
    } finally {
      offer.busy = false;
    }
  }

  #withdraw(name: string): void {
    const offer = this.#offers.get(name);
    this.#offers.delete(name);
    offer?.cancelExpiry();
    offer?.content
      .then(({ state, stream }) => Promise.all([state?.view.close(), stream?.view.close()]))
      .catch(() => {});
  }
}
