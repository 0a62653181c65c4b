import { randomBytes } from "node:crypto";
import { setMaxListeners } from "node:events";
import type { NodeFrame, Pong, Question, Reply, WireEntry } from "../transport/client-frame.js";
import { type Append, Appender } from "./appender.js";
import { Caller } from "./caller.js";
import type { ConnectionEvents, Line } from "./connection.js";
import { ClosedError, EntryTooLargeError, InvalidArgumentError, NotAppendedError, UnavailableError } from "./errors.js";
import type { CallOptions } from "./types.js";

const TICK_MS = 50;

export interface ChannelOptions {
  readonly open: (events: ConnectionEvents) => Line;
  readonly timeoutMs: number;
  readonly maxQueuedBytes: number;
}

/** Carries a client's appends and questions to its site, through any change of node. */
export class Channel {
  readonly #options: ChannelOptions;
  readonly #appender: Appender;
  readonly #caller = new Caller();
  readonly #connection: Line;
  readonly #timer = setInterval(() => this.#tick(), TICK_MS);
  #flushing: NodeJS.Immediate | undefined;
  #lastPong: Pong | undefined;
  readonly #closing = new AbortController();

  constructor(options: ChannelOptions) {
    this.#options = options;
    this.#appender = new Appender(randomBytes(12).toString("base64url"), options.maxQueuedBytes);
    this.#connection = options.open({
      frame: (frame) => this.#receive(frame),
      attached: () => {
        this.#appender.restart();
        this.#caller.restart();
      },
    });
    this.#connection.tick(0);
    this.#lastPong = this.#connection.pong;
    // Every lease of the client listens.
    setMaxListeners(0, this.closed);
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get maxEntryBytes(): number {
    return this.#lastPong?.maxEntryBytes ?? Infinity;
  }

  /** The state machines of the attached node, once it has said. */
  get machines(): readonly string[] | undefined {
    return this.#lastPong?.machines;
  }

  append(entry: WireEntry, ack: Append["ack"], { signal, timeoutMs }: CallOptions): Promise<number> {
    if (this.isClosed) throw new NotAppendedError("CLOSED", "The client is closed");
    if (entry.data.length > this.maxEntryBytes) {
      const limit = `the limit is ${this.maxEntryBytes} (limits.entryBytes)`;
      throw new EntryTooLargeError(`An entry of ${entry.data.length} bytes is too large: ${limit}`);
    }
    const deadlineMs = this.#deadline(timeoutMs);
    this.#flushSoon();
    let abort = () => {};
    const settled = new Promise<number>((resolve, reject) => {
      const append: Append = { entry, ack, deadlineMs, resolve, reject, state: "queued" };
      this.#appender.submit(append);
      abort = () => this.#appender.abandon(append, "ABORTED", "The append was aborted", signal?.reason);
    });
    if (!signal) return settled;
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    return settled.finally(() => signal.removeEventListener("abort", abort));
  }

  async ask(question: Question, { signal, timeoutMs }: CallOptions): Promise<Reply> {
    if (this.isClosed) throw new ClosedError();
    const deadlineMs = this.#deadline(timeoutMs);
    this.#flushSoon();
    return this.#caller.ask(question, deadlineMs, signal);
  }

  /** Fails all that is open. */
  close(): void {
    this.#closing.abort(new ClosedError());
    clearInterval(this.#timer);
    clearImmediate(this.#flushing);
    this.#appender.expire(Infinity, "CLOSED", "The client was closed");
    this.#caller.expire(Infinity, () => new ClosedError());
    this.#connection.close();
  }

  /** Resolves when no append is open. Each has a deadline, so this has one too. */
  async drain(): Promise<void> {
    while (!this.isClosed && !this.#appender.isIdle) await new Promise((resolve) => setTimeout(resolve, 5));
  }

  #deadline(timeoutMs = this.#options.timeoutMs): number {
    if (!(typeof timeoutMs === "number" && timeoutMs > 0)) throw new InvalidArgumentError("timeoutMs must be above 0");
    return performance.now() + timeoutMs;
  }

  #receive({ receipts = [], answers = [] }: NodeFrame): void {
    const nowMs = performance.now();
    this.#lastPong = this.#connection.pong ?? this.#lastPong;
    for (const receipt of receipts) this.#appender.receive(receipt, nowMs);
    for (const answer of answers) this.#caller.receive(answer);
    this.#flushSoon();
  }

  #tick(): void {
    const nowMs = performance.now();
    this.#connection.tick(this.#appender.isIdle ? (this.#caller.isIdle ? 1000 : 250) : 0);
    if (this.#appender.isIdle && this.#caller.isIdle) return;
    const why = `Timed out: ${this.#obstacle()}`;
    this.#appender.expire(nowMs, "TIMEOUT", why);
    this.#caller.expire(nowMs, () => new UnavailableError(why));
    this.#flushSoon();
  }

  #obstacle(): string {
    const { pong, complaint } = this.#connection;
    if (!pong) return complaint;
    if (!pong.ready) return `${pong.node} lacks a majority of site ${pong.site}, or is catching up`;
    return `${pong.node} is up but the stream is held up; its status says by whom`;
  }

  /** Everything submitted in one turn of the event loop goes as one batch. */
  #flushSoon(): void {
    if (this.isClosed) return;
    this.#flushing ??= setImmediate(() => {
      this.#flushing = undefined;
      const { pong } = this.#connection;
      const nowMs = performance.now();
      if (pong) this.#appender.observe(pong.position);
      // An append that is held back here can still fail as certainly not appended.
      if (pong?.ready) for (const request of this.#appender.poll(nowMs)) this.#connection.send({ requests: [request] });
      if (pong) for (const calls of this.#caller.poll(nowMs)) this.#connection.send({ calls });
    });
  }
}
