import { MenciusError, UnavailableError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import type { Seat } from "../site/charter.js";
import { keysOfGeneration, type Machines } from "../state/machines.js";
import { bytesOf, type Key, keyOf, numberAtEnd, numberKey } from "../state/space.js";
import type { Disk, DiskView } from "../storage/disk.js";
import { bodyOf } from "../storage/layout.js";
import { Store } from "../storage/store.js";
import { cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { type Chunk, type Fetch, HEADER_MARK, type SnapshotRecord } from "./messages.js";
import { readImage } from "./site-image.js";

const MAX_OFFERS = 4;
/** Long enough for a receiver to restart. */
const OFFER_MS = 60_000;
const PREPARE_MS = 30_000;

export interface DonorParts {
  readonly site: number;
  readonly log: Disk;
  readonly machines: Machines;
  readonly clock: Clock;
  /** About how much goes in one chunk. */
  readonly chunkBytes: number;
  /** Keeps the logs from being trimmed for a while. */
  holdLogs(): void;
  /** A number that this node has not used before. */
  newId(): number;
  send(to: Seat, chunk: Chunk): void;
}

interface Content {
  readonly state: { readonly view: DiskView; readonly generation: Key } | undefined;
  readonly header: Uint8Array;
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
  async serve(receiver: Seat, fetch: Fetch): Promise<void> {
    const { id, after } = fetch;
    const name = `${receiver.site}/${receiver.node}`;
    const answer = (rest: Partial<Chunk>) => this.#parts.send(receiver, { id, after, ...rest });
    let offer = this.#offers.get(name);
    if (after.length > 0 && offer?.view !== fetch.view) return answer({ refusal: "it no longer has that snapshot" });
    if (offer?.id !== id) {
      this.#withdraw(name);
      if (this.#offers.size >= MAX_OFFERS) return answer({ refusal: "it is serving other nodes" });
      offer = {
        id,
        view: this.#parts.newId(),
        content: this.#prepare(receiver, fetch),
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
      const chunk = await this.#chunk(await offer.content, keyOf(after));
      answer({ ...chunk, view: offer.view });
      // A finished view goes soon, as it keeps LevelDB from dropping old records.
      const expire = () => this.#offers.get(name) === offer && this.#withdraw(name);
      offer.cancelExpiry = this.#parts.clock.after(chunk.last ? OFFER_MS / 6 : OFFER_MS, expire);
    } catch (error) {
      if (this.#offers.get(name) !== offer) return;
      this.#withdraw(name);
      if (!(error instanceof MenciusError)) throw error;
      answer({ refusal: error.message });
    } finally {
      offer.busy = false;
    }
  }

  #withdraw(name: string): void {
    const offer = this.#offers.get(name);
    this.#offers.delete(name);
    offer?.cancelExpiry();
    offer?.content.then(({ state }) => state?.view.close()).catch(() => {});
  }

  /** The header is taken first, so the state is at least as new and the receiver is left with no gap. */
  async #prepare(receiver: Seat, { withLog, minIndex, haveIndex, machines: names }: Fetch): Promise<Content> {
    const { log, machines, site } = this.#parts;
    let header: Uint8Array = new Uint8Array();
    let index = minIndex;
    if (withLog) {
      const view = log.view();
      const image = await readImage(new Store(view)).finally(() => view.close());
      const { merger, wanCursor } = image.checkpoint.summary;
      header = receiver.site === site ? codecs.siteImage.encode(image) : codecs.cut.encode(cutAt(merger, wanCursor));
      index = Math.max(index, merger.lastIndex);
    }
    if (haveIndex >= index) return { header, state: undefined };

    const { generation } = machines;
    for (const runner of names.map((name) => machines.named(name))) {
      if (!runner.hasGap && (await runner.reach("durable", index, PREPARE_MS))) continue;
      throw new UnavailableError(`its machine ${runner.program.name} is behind index ${index}`);
    }
    if (generation !== machines.generation) throw new UnavailableError("it has just taken a snapshot itself");
    return { header, state: { view: machines.disk.view(), generation } };
  }

  async #chunk({ state, header }: Content, after: Key): Promise<Pick<Chunk, "records" | "last">> {
    const { chunkBytes } = this.#parts;
    const records: SnapshotRecord[] = [];
    const inHeader = after.charCodeAt(0) === HEADER_MARK;
    if (state && !inHeader) {
      const { view, generation } = state;
      let bytes = 0;
      for await (const [key, value] of view.scan(bytesOf(`${generation}${after}\0`), keysOfGeneration(generation).to)) {
        // A damaged record stops this node instead of spreading.
        records.push({ key: key.subarray(1), value: bodyOf(key, value) });
        bytes += key.length + value.length + 64;
        if (bytes >= chunkBytes) return { records };
      }
    }
    const start = inHeader ? Math.min(numberAtEnd(after), header.length) : 0;
    const end = Math.min(header.length, start + chunkBytes);
    records.push({
      key: bytesOf(String.fromCharCode(HEADER_MARK) + numberKey(end)),
      value: header.subarray(start, end),
    });
    return { records, last: end === header.length };
  }
}
