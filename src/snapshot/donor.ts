import pLimit, { type LimitFunction } from "p-limit";
import { MenciusError } from "../client/errors.js";
import { keyOf } from "../state/keys.js";
import { type Content, type ContentParts, chunkOf, prepareContent } from "./content.js";
import { Cutter } from "./cutter.js";
import { type Chunk, type Fetch, OFFER_MS, PAST_THE_END } from "./messages.js";

const MAX_OFFERS = 4;
/** An offer that has not been asked for in this long gives way to a new one, if there is no room for both. */
const IDLE_MS = 60_000;
/** A finished view goes soon, as it keeps LevelDB from dropping old records. */
const FINISHED_MS = 10_000;
const MAX_WAITING_FETCHES = 128;
const NO_KEY = new Uint8Array();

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
  /** Fetches are answered in the order they came. */
  readonly inTurn: LimitFunction;
  cutter?: Cutter;
  isPrepared: boolean;
  askedAtMs: number;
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
    const { clock, holdLogs } = this.#parts;
    const { id, view, after, range } = fetch;
    const answer = (rest: Partial<Chunk>) => ({ id, after, ...rest });
    const known = this.#offers.get(name);
    if ((view || after.length > 0) && known?.view !== view)
      return answer({ refusal: "it no longer has that snapshot" });
    const offer = known?.id === id ? known : this.#offer(name, isInSite, fetch);
    if (!offer) return answer({ refusal: "it is serving other nodes" });
    if (fetch.withLog) holdLogs();
    offer.askedAtMs = clock.nowMs();
    const waiting = offer.inTurn.activeCount + offer.inTurn.pendingCount;
    const mayQueue = offer.isPrepared && (range || PAST_THE_END.equals(after));
    if (waiting >= (mayQueue ? MAX_WAITING_FETCHES : 1)) return answer({ wait: true });
    try {
      const chunk = await offer.inTurn(() => this.#read(offer, fetch));
      const expire = () => this.#offers.get(name) === offer && this.#withdraw(name);
      // The last piece may be lost, so a receiver of pieces says when it has them all.
      offer.cancelExpiry();
      offer.cancelExpiry = clock.after(chunk.last && !range ? FINISHED_MS : view ? OFFER_MS : IDLE_MS, expire);
      return answer(chunk);
    } catch (error) {
      if (this.#offers.get(name) !== offer) return undefined;
      this.#withdraw(name);
      if (!(error instanceof MenciusError)) throw error;
      return answer({ refusal: error.message });
    }
  }

  #offer(name: string, isInSite: boolean, fetch: Fetch): Offer | undefined {
    const nowMs = this.#parts.clock.nowMs();
    this.#withdraw(name);
    for (const [other, { askedAtMs }] of this.#offers) {
      if (this.#offers.size >= MAX_OFFERS && nowMs - askedAtMs >= IDLE_MS) this.#withdraw(other);
    }
    if (this.#offers.size >= MAX_OFFERS) return undefined;
    const offer = {
      id: fetch.id,
      view: this.#parts.newId(),
      content: prepareContent(this.#parts, isInSite, fetch),
      inTurn: pLimit(1),
      isPrepared: false,
      askedAtMs: nowMs,
      cancelExpiry: () => {},
    };
    // The first fetch meets the failure, a moment later.
    offer.content.catch(() => {});
    this.#offers.set(name, offer);
    return offer;
  }

  async #read(offer: Offer, { after, range }: Fetch): Promise<Partial<Chunk>> {
    const { id, view } = offer;
    const content = await offer.content;
    offer.isPrepared = true;
    const chunkAfter = async (key: Uint8Array): Promise<Chunk> => {
      const { branch = 0, point } = content.state ?? {};
      const records = await chunkOf(content, keyOf(key), this.#parts.chunkBytes);
      return { id, after: NO_KEY, view, branch, point, ...records };
    };
    if (!range) return { ...(await chunkAfter(after)), after };
    const { run, serial, offset } = range;
    if (offer.cutter?.run !== run) offer.cutter = new Cutter(run, after, chunkAfter);
    const cut = await offer.cutter.cut(range);
    return cut
      ? { after: NO_KEY, view, piece: { run, serial, offset, data: cut.data }, last: cut.last }
      : { wait: true };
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
