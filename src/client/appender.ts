import { MiB } from "../common/units.js";
import { MAX_OPEN_REQUESTS, Outcome, type Receipt, type Request } from "../site/requests.js";
import { REQUEST_BYTES, type WireEntry } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { EntryTooLargeError, NotAppendedError, OutcomeUnknownError, OverloadedError } from "./errors.js";

/** How much may be sent and not yet in the site log. */
const WINDOW_BYTES = 4 * MiB;
const ENTRY_OVERHEAD_BYTES = 32;
const RETRY_MS = 25;
const SILENCE_MS = 1000;
const MAX_BACK_OFF = 8;

export interface Append {
  readonly entry: WireEntry;
  readonly ack: "global" | "site";
  readonly deadlineMs: number;
  /** The index is 0 for `ack: "site"`. */
  readonly resolve: (index: number) => void;
  readonly reject: (error: Error) => void;
  /** While this is set, the append keeps its place in the queue, and neither it nor a later one is sent. */
  isHeld?: boolean;
  /** The appender's own note. */
  state: "queued" | "sent" | "settled";
}

interface Open {
  readonly sequence: number;
  readonly since: number;
  readonly appends: readonly Append[];
  /** Dropped once the request is logged. */
  entries: Uint8Array | undefined;
}

/** The client's half of exactly-once, in-order appends: it batches, numbers, and repeats until answered. No I/O. */
export class Appender {
  readonly #client: string;
  readonly #keyed: boolean;
  readonly #maxQueuedBytes: number;
  #queue: Append[] = [];
  #queuedBytes = 0;
  readonly #open = new Map<number, Open>();
  #unloggedBytes = 0;
  #nextSequence = 1;
  #era = 0;
  #position = 0;
  #resendAtMs = Infinity;
  #backOff = 1;
  /** Before this time, `expire` has nothing to do. */
  #reviewAtMs = Infinity;

  constructor(client: string, maxQueuedBytes: number, keyed = false) {
    this.#keyed = keyed;
    this.#client = client;
    this.#maxQueuedBytes = maxQueuedBytes;
  }

  get isIdle(): boolean {
    return this.#queue.length === 0 && this.#open.size === 0;
  }

  submit(append: Append): void {
    if (this.#queuedBytes >= this.#maxQueuedBytes) {
      const message = `${this.#queuedBytes} bytes of appends are waiting, the limit of maxQueuedBytes; await some first`;
      settle(append, new OverloadedError(message));
      return;
    }
    this.#queue.push(append);
    this.#reviewAtMs = Math.min(this.#reviewAtMs, append.deadlineMs);
    this.#queuedBytes += sizeOf(append);
  }

  /** Notes how far some node has applied the site log. A site in a new `era` cannot tell a repeat, so none is sent. */
  observe(position: number, era: number): void {
    if (era !== this.#era) {
      for (const sequence of this.#open.keys()) this.receive({ sequence, outcome: Outcome.expired, index: 0 }, 0);
      [this.#era, this.#position] = [era, 0];
    }
    this.#position = Math.max(this.#position, position);
  }

  /** Repeats all open requests at the next poll, as after a move to another node. */
  restart(): void {
    this.#resendAtMs = 0;
    this.#backOff = 1;
  }

  /** The requests to send now. */
  poll(nowMs: number): Request[] {
    const due: Open[] = [];
    if (nowMs >= this.#resendAtMs) {
      due.push(...this.#open.values());
      this.#resendAtMs = Infinity;
      if (due.length > 0) this.#backOff = Math.min(2 * this.#backOff, MAX_BACK_OFF);
    }
    for (let open = this.#cut(); open; open = this.#cut()) due.push(open);
    const [oldest] = this.#open.values();
    if (!oldest) return [];
    if (this.#resendAtMs === Infinity) this.#resendAtMs = nowMs + this.#backOff * SILENCE_MS;

    const header = {
      client: this.#client,
      keyed: this.#keyed,
      floor: oldest.sequence,
      since: oldest.since,
      era: this.#era,
    };
    return due.map(({ sequence, appends, entries }) =>
      entries
        ? { ...header, sequence, count: appends.length, entries }
        : { ...header, sequence, count: 0, entries: new Uint8Array(), query: true },
    );
  }

  receive({ sequence, outcome, index }: Receipt, nowMs: number): void {
    const open = this.#open.get(sequence);
    if (!open) return;
    if (outcome === Outcome.retry) {
      this.#resendAtMs = Math.min(this.#resendAtMs, nowMs + this.#backOff * RETRY_MS);
      return;
    }
    if (outcome === Outcome.logged && !open.entries) return;
    const isKeyRefused = this.#keyed && (outcome === Outcome.backlogFull || outcome === Outcome.tooLarge);
    // That was the refusal of an earlier attempt with this key.
    if (isKeyRefused && index > 0 && index <= open.since) return;

    this.#dropEntries(open);
    for (const [offset, append] of open.appends.entries()) {
      if (outcome === Outcome.committed) settle(append, append.ack === "site" ? 0 : index + offset);
      else if (outcome !== Outcome.logged) settle(append, isKeyRefused && !index ? unsure(outcome) : errorFor(outcome));
      else if (append.ack === "site") settle(append, 0);
    }
    const [oldest] = this.#open.keys();
    this.#closeIfSettled(open);
    if (sequence !== oldest) return;
    // Only the oldest request's progress puts off a repeat, or a lost answer could wait for ever.
    this.#backOff = 1;
    if (this.#resendAtMs > nowMs + MAX_BACK_OFF * RETRY_MS) this.#resendAtMs = nowMs + SILENCE_MS;
  }

  /** Fails one call. What was sent cannot be taken back, so its outcome is unknown. */
  abandon(append: Append, code: string, why: string, cause?: unknown): void {
    // The next review drops the call from its queue or request.
    this.#reviewAtMs = 0;
    const options = cause === undefined ? undefined : { cause };
    if (append.state === "queued") settle(append, new NotAppendedError(code, `${why}; nothing was appended`, options));
    if (append.state === "sent") settle(append, new OutcomeUnknownError(`${why}; the entry may yet appear`, options));
  }

  /** Fails the calls whose deadline is at or before `nowMs`. */
  expire(nowMs: number, code: string, why: string): void {
    if (nowMs < this.#reviewAtMs) return;
    this.#reviewAtMs = Infinity;
    const check = (append: Append) => {
      if (append.deadlineMs <= nowMs) this.abandon(append, code, why);
      // A request that was given up stays until those before it are gone, so it is looked at each time.
      else this.#reviewAtMs = Math.min(this.#reviewAtMs, append.state === "settled" ? 0 : append.deadlineMs);
    };
    for (const open of this.#open.values()) {
      open.appends.forEach(check);
      this.#closeIfSettled(open);
    }
    this.#queue.forEach(check);
    this.#queue = this.#queue.filter((append) => append.state === "queued");
    this.#queuedBytes = this.#queue.reduce((sum, append) => sum + sizeOf(append), 0);
  }

  #cut(): Open | undefined {
    const [floor = this.#nextSequence] = this.#open.keys();
    if (this.#unloggedBytes >= WINDOW_BYTES || this.#nextSequence - floor >= MAX_OPEN_REQUESTS) return undefined;
    const appends: Append[] = [];
    let taken = 0;
    let bytes = 0;
    for (const append of this.#queue) {
      if (appends.length > 0 && bytes + sizeOf(append) > REQUEST_BYTES) break;
      if (append.isHeld && append.state === "queued") break;
      taken++;
      this.#queuedBytes -= sizeOf(append);
      if (append.state !== "queued") continue;
      append.state = "sent";
      appends.push(append);
      bytes += sizeOf(append);
    }
    this.#queue.splice(0, taken);
    if (appends.length === 0) return undefined;

    const entries = codecs.entries.encode({ entries: appends.map((append) => append.entry) });
    const open = { sequence: this.#nextSequence++, since: this.#position, appends, entries };
    this.#open.set(open.sequence, open);
    this.#unloggedBytes += entries.length;
    return open;
  }

  #closeIfSettled(open: Open): void {
    if (open.appends.some((append) => append.state !== "settled")) return;
    // Only the floor can step over a request, so a later one has to be logged for those behind it to get in.
    if (open.entries && this.#open.keys().next().value !== open.sequence) return;
    this.#dropEntries(open);
    this.#open.delete(open.sequence);
  }

  #dropEntries(open: Open): void {
    this.#unloggedBytes -= open.entries?.length ?? 0;
    open.entries = undefined;
  }
}

function settle(append: Append, result: number | Error): void {
  if (append.state === "settled") return;
  append.state = "settled";
  if (typeof result === "number") append.resolve(result);
  else append.reject(result);
}

function sizeOf({ entry }: Append): number {
  const tags = entry.machine ? 80 : 0;
  const topics = entry.topics?.reduce((sum, topic) => sum + Buffer.byteLength(topic) + 3, 0) ?? 0;
  return entry.data.length + ENTRY_OVERHEAD_BYTES + tags + topics;
}

function errorFor(outcome: Outcome): Error {
  if (outcome === Outcome.tooLarge) {
    return new EntryTooLargeError("The node refused a batch with an entry over its limits.entryBytes");
  }
  if (outcome === Outcome.backlogFull) {
    return new OverloadedError("The stream is held up and the site's backlog is at limits.backlogBytes; see status");
  }
  return new OutcomeUnknownError("The site no longer knows what became of the entry; it may be in the stream");
}

/** Under the first version of the rules, a site forgets that it refused a key. */
function unsure(refusal: Outcome): Error {
  return new OutcomeUnknownError(`${errorFor(refusal).message}. Another copy may yet get in; repeat the key`);
}
