import { UnavailableError } from "../client/errors.js";
import { type Clock, Condition } from "../common/clock.js";
import type { Seat } from "../site/charter.js";
import { keysOfGeneration, type Machines } from "../state/machines.js";
import { bytesOf } from "../state/space.js";
import type { Change } from "../storage/layout.js";
import { bodyOf, change } from "../storage/layout.js";
import { codecs } from "../transport/codecs.js";
import { type Chunk, type Download, type Fetch, HEADER_MARK } from "./messages.js";

const DOWNLOAD = Buffer.from("!download");
const FIRST_WAIT_MS = 500;
const ATTEMPTS = 4;

export type Need = Pick<Fetch, "withLog" | "minIndex">;

export interface ReceiverParts {
  readonly machines: Machines;
  readonly clock: Clock;
  /** A number that this node has not used before. */
  newId(): number;
  send(to: Seat, fetch: Fetch): void;
}

/** Pulls one snapshot at a time into the spare generation. Memory holds one chunk, and the header. */
export class Receiver {
  readonly #parts: ReceiverParts;
  readonly #arrived: Condition;
  #asked: { readonly donor: Seat; readonly fetch: Fetch } | undefined;
  #answer: Chunk | undefined;

  constructor(parts: ReceiverParts) {
    this.#parts = parts;
    this.#arrived = new Condition(parts.clock);
  }

  /** Anything but the chunk that was asked for is ignored, be it late, repeated, or of another snapshot. */
  receive(chunk: Chunk): void {
    const fetch = this.#asked?.fetch;
    if (chunk.id !== fetch?.id || Buffer.compare(chunk.after, fetch.after) !== 0) return;
    if (fetch.view && chunk.view && chunk.view !== fetch.view) return;
    if (!this.#answer || this.#answer.wait) this.#answer = chunk;
    this.#arrived.notify();
  }

  /** The download that an earlier attempt or life left unfinished. */
  async unfinished(): Promise<Download | undefined> {
    const stored = await this.#parts.machines.disk.get(DOWNLOAD);
    return stored && codecs.download.decode(bodyOf(DOWNLOAD, stored));
  }

  /** Tells the last donor that its logs are still needed. */
  remind(): void {
    if (this.#asked) this.#parts.send(this.#asked.donor, { ...this.#asked.fetch, after: bytesOf("\xff".repeat(8)) });
  }

  /** Installs the donor's state, and returns the header. Throws `UnavailableError` if the donor cannot help. */
  async download(donor: Seat, need: Need): Promise<Buffer> {
    const { machines } = this.#parts;
    const earlier = await this.unfinished();
    const resumed = earlier?.site === donor.site && earlier.node === donor.node ? earlier : undefined;
    if (!resumed) await this.discard();
    const id = resumed?.id ?? this.#parts.newId();
    const prefix = bytesOf(machines.spareGeneration);
    const header: Uint8Array[] = [];
    let after = resumed?.after ?? new Uint8Array();
    let view = resumed?.view ?? 0;
    let hasState = resumed !== undefined;

    for (let last = false; !last; ) {
      const chunk = await this.#ask(donor, {
        ...need,
        id,
        view,
        after,
        haveIndex: machines.durable,
        machines: machines.names,
      });
      const changes: Change[] = [];
      let stateKey: Uint8Array | undefined;
      for (const { key, value } of chunk.records ?? []) {
        after = key;
        if (key[0] === HEADER_MARK) {
          header.push(value);
          continue;
        }
        stateKey = key;
        changes.push(change(Buffer.concat([prefix, key]), value));
      }
      last = chunk.last ?? false;
      view = chunk.view ?? 0;
      if (!stateKey) continue;
      const progress = codecs.download.encode({ site: donor.site, node: donor.node, id, view, after: stateKey });
      await machines.disk.write([...changes, change(DOWNLOAD, progress)]);
      hasState = true;
    }
    if (hasState) await machines.switchGeneration([change(DOWNLOAD, undefined)]);
    return Buffer.concat(header);
  }

  /** Empties the spare generation, with synced deletes: a `clear` could be undone by a crash, and mix two snapshots. */
  async discard(): Promise<void> {
    const { disk, spareGeneration } = this.#parts.machines;
    const { from, to } = keysOfGeneration(spareGeneration);
    let changes = [change(DOWNLOAD, undefined)];
    for await (const [key] of disk.scan(from, to)) {
      if (changes.push({ key: Buffer.from(key), value: undefined }) < 4096) continue;
      await disk.write(changes);
      changes = [];
    }
    await disk.write(changes);
  }

  async #ask(donor: Seat, fetch: Fetch): Promise<Chunk> {
    this.#asked = { donor, fetch };
    // A donor says "wait" only while it prepares or reads, which it bounds itself.
    for (let silent = 0; silent < ATTEMPTS; silent++) {
      this.#answer = undefined as Chunk | undefined;
      this.#parts.send(donor, fetch);
      await this.#arrived.until(() => this.#answer !== undefined && !this.#answer.wait, FIRST_WAIT_MS * 2 ** silent);
      const chunk = this.#answer;
      if (chunk?.refusal) {
        await this.discard();
        throw new UnavailableError(chunk.refusal);
      }
      if (chunk?.wait) silent = -1;
      else if (chunk) return chunk;
    }
    throw new UnavailableError("it does not answer");
  }
}
