import { UnavailableError } from "../client/errors.js";
import { type Clock, Condition } from "../common/clock.js";
import { codecs } from "../transport/codecs.js";
import { type Chunk, type Fetch, LENGTH_BYTES, PAST_THE_END, type Piece } from "./messages.js";
import { Window } from "./window.js";

const MIN_TIMEOUT_MS = 500;
const MAX_TIMEOUT_MS = 4000;
const MAX_REQUESTS = 48;

export type Place = Pick<Fetch, "id" | "view" | "after">;

export interface PullerParts {
  readonly clock: Clock;
  readonly maxPieceBytes: number;
  /** A number that no earlier puller of this snapshot has used. */
  readonly run: number;
  send(fetch: Place & Pick<Fetch, "range">): void;
}

interface Request {
  readonly length: number;
  readonly serial: number;
  readonly sentAtMs: number;
  /** Both as they were when it was sent. */
  readonly windowBytes: number;
  readonly receivedBytes: number;
}

/** Pulls the chunks of one snapshot from one donor, over a link of any speed that may lose frames or break. */
export class Puller {
  /** Why the donor will not go on. */
  refusal: string | undefined;
  receivedBytes = 0;

  readonly #parts: PullerParts;
  readonly #window: Window;
  readonly #heard: Condition;
  #place: Place;
  /** A donor of an earlier release knows no pieces, and answers each fetch with a whole chunk. */
  #mode: "unknown" | "pieces" | "chunks" = "unknown";
  #whole: Chunk | undefined;
  #wholeAskedAtMs = 0;
  /** Both by offset. */
  readonly #requests = new Map<number, Request>();
  readonly #pieces = new Map<number, Uint8Array>();
  /** The bytes before `#joinedTo` that are not yet decoded. */
  #joined: Uint8Array[] = [];
  #joinedBytes = 0;
  #joinedTo = 0;
  #askedTo = 0;
  #end = Infinity;
  #serial = 0;
  #answers = 0;
  #timeoutMs = MIN_TIMEOUT_MS;
  #failure: { readonly error: unknown } | undefined;

  constructor(place: Place, parts: PullerParts) {
    this.#place = place;
    this.#parts = parts;
    this.#window = new Window(parts.maxPieceBytes);
    this.#heard = new Condition(parts.clock);
  }

  get place(): Place {
    return this.#place;
  }

  /** Throws `UnavailableError` on a refusal, or after `patienceMs` of silence. After silence it can be called again. */
  async next(patienceMs: number): Promise<Chunk> {
    for (let [silences, silentMs] = [0, 0]; ; ) {
      if (this.#failure) throw this.#failure.error;
      const chunk = this.#take();
      if (chunk) return chunk;
      if (this.refusal) throw new UnavailableError(this.refusal);
      this.#askForMore();
      const answers = this.#answers;
      const waitMs = Math.max(Math.min(this.#timeoutMs * 2 ** silences, MAX_TIMEOUT_MS), this.#timeoutMs);
      if (await this.#heard.until(() => this.#answers !== answers || this.#failure !== undefined, waitMs)) {
        [silences, silentMs] = [0, 0];
        continue;
      }
      [silences, silentMs] = [silences + 1, silentMs + waitMs];
      // One small request finds out when the link is back. Its answer shows which others were lost.
      this.#window.reset();
      for (const [offset, { length }] of [...this.#requests].slice(0, 1)) this.#ask(offset, length);
      if (silentMs >= patienceMs) throw new UnavailableError("it does not answer");
    }
  }

  /** Anything that was not asked for is ignored, be it late, repeated, or of another snapshot. */
  receive(chunk: Chunk): void {
    const { id, view, after } = this.#place;
    if (chunk.id !== id || (view && chunk.view && chunk.view !== view)) return;
    if (chunk.piece) this.#receivePiece(chunk, chunk.piece);
    else if (Buffer.compare(chunk.after, after) === 0) {
      if (chunk.refusal) this.refusal = chunk.refusal;
      else if (chunk.records?.length && this.#mode !== "pieces") this.#receiveWhole(chunk);
    }
    this.#answers++;
    this.#heard.notify();
  }

  /** Makes `next` throw. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    this.#heard.notify();
  }

  /** Tells the donor that all has arrived. Each time, it keeps its logs for a little longer. */
  acknowledge(): void {
    this.#parts.send({ ...this.#place, after: PAST_THE_END });
  }

  #receivePiece({ view = 0, last }: Chunk, { run, serial, offset, data }: Piece): void {
    const request = this.#requests.get(offset);
    if (run !== this.#parts.run || !request || this.#mode === "chunks") return;
    if (data.length !== request.length && !last) return;
    this.#mode = "pieces";
    this.#place = { ...this.#place, view };
    this.#requests.delete(offset);
    if (data.length > 0) this.#pieces.set(offset, data);
    this.receivedBytes += data.length;
    if (last) this.#end = Math.min(this.#end, offset + data.length);
    if (serial === request.serial) {
      const rttMs = this.#parts.clock.nowMs() - request.sentAtMs;
      this.#window.measure(rttMs, this.receivedBytes - request.receivedBytes, request.windowBytes);
      this.#timeoutMs = Math.min(Math.max(3 * rttMs, MIN_TIMEOUT_MS), MAX_TIMEOUT_MS);
    }
    // The donor answers in order, so what was asked for before this piece is lost.
    for (const [other, earlier] of this.#requests) {
      if (other >= this.#end) this.#requests.delete(other);
      else if (earlier.serial < serial) this.#ask(other, earlier.length);
    }
    this.#askForMore();
  }

  #receiveWhole(chunk: Chunk): void {
    const { records = [], view = 0 } = chunk;
    this.#mode = "chunks";
    this.#whole = chunk;
    this.#place = { ...this.#place, view, after: records.at(-1)?.key ?? this.#place.after };
    this.#requests.clear();
    for (const { value } of records) this.receivedBytes += value.length;
    this.#timeoutMs = Math.max(2 * (this.#parts.clock.nowMs() - this.#wholeAskedAtMs), MIN_TIMEOUT_MS);
    this.#timeoutMs = Math.min(this.#timeoutMs, 8 * MAX_TIMEOUT_MS);
  }

  #askForMore(): void {
    const window = this.#window;
    if (this.#mode !== "pieces") {
      if (this.#requests.size > 0) return;
      this.#wholeAskedAtMs = this.#parts.clock.nowMs();
      this.#askedTo = window.pieceBytes;
      this.#ask(0, this.#askedTo);
      return;
    }
    let onTheWay = [...this.#requests.values()].reduce((sum, { length }) => sum + length, 0);
    // The second bound holds when the disk is slower than the link.
    const limit = Math.min(this.#end, this.#joinedTo + window.maxBytes);
    while (onTheWay < window.bytes && this.#askedTo < limit && this.#requests.size < MAX_REQUESTS) {
      const [offset, length] = [this.#askedTo, window.pieceBytes];
      this.#askedTo += length;
      onTheWay += length;
      this.#ask(offset, length);
    }
  }

  #ask(offset: number, length: number): void {
    const { clock, run, send } = this.#parts;
    const serial = ++this.#serial;
    const then = { sentAtMs: clock.nowMs(), windowBytes: this.#window.bytes, receivedBytes: this.receivedBytes };
    this.#requests.set(offset, { length, serial, ...then });
    send({ ...this.#place, range: { run, serial, offset, length, receivedTo: this.#joinedTo } });
  }

  /** The next chunk, if all of it is here. */
  #take(): Chunk | undefined {
    const whole = this.#whole;
    this.#whole = undefined;
    if (whole) return whole;
    for (;;) {
      const end =
        LENGTH_BYTES +
        Buffer.concat(
          [...this.#joined.slice(0, LENGTH_BYTES + 1), Buffer.alloc(LENGTH_BYTES)],
          LENGTH_BYTES,
        ).readUInt32BE();
      if (this.#joinedBytes >= end) {
        const bytes = Buffer.concat(this.#joined);
        this.#joined = [bytes.subarray(end)];
        this.#joinedBytes -= end;
        return codecs.chunk.decode(bytes.subarray(LENGTH_BYTES, end));
      }
      const piece = this.#pieces.get(this.#joinedTo);
      if (!piece) return undefined;
      this.#pieces.delete(this.#joinedTo);
      this.#joined.push(piece);
      this.#joinedBytes += piece.length;
      this.#joinedTo += piece.length;
    }
  }
}
