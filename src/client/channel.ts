import { createHash } from "node:crypto";
import { setMaxListeners } from "node:events";
import { Condition, sleep } from "../common/clock.js";
import type { Failure, NodeFrame, Pong, Question, Reply, WireEntry } from "../transport/client-frame.js";
import { type Append, Appender } from "./appender.js";
import { type AskOptions, Caller } from "./caller.js";
import type { ConnectionEvents, Line } from "./connection.js";
import {
  ClosedError,
  EntryTooLargeError,
  errorFrom,
  InvalidArgumentError,
  NotAppendedError,
  OutcomeUnknownError,
  OverloadedError,
  PermissionDeniedError,
  UnavailableError,
} from "./errors.js";
import { REAL_RUNTIME, type Runtime } from "./runtime.js";
import type { CallOptions } from "./types.js";

/** How often a client looks at its node while appends are open, and the silence after which it pings. */
const WATCH = { usual: { tickMs: 50, silenceMs: 40 }, hasty: { tickMs: 10, silenceMs: 10 } };
const READER_SILENCE_MS = 250;
const IDLE_TICK_MS = 1000;
const URGENT_BYTES = 2 ** 24;
const MAX_OPEN_KEYS = 4096;

export interface ChannelOptions {
  readonly open: (events: ConnectionEvents) => Line;
  readonly timeoutMs: number;
  readonly maxQueuedBytes: number;
  readonly runtime?: Runtime;
  /** Whether it carries the calls of many clients, which have no order among them and must not wait for each other. */
  readonly isShared?: boolean;
}

export interface AppendCallOptions extends CallOptions {
  /** Runs before the entry is sent, and never rejects. The entry keeps its place, so later ones wait too. */
  readonly prepare?: () => Promise<void>;
}

/** Carries a client's appends and questions to its site, through any change of node. */
export class Channel {
  /** For lease renewals, which must not queue behind the holder's own appends. */
  readonly urgent: Appender;
  readonly runtime: Runtime;
  readonly #options: ChannelOptions;
  readonly #appender: Appender;
  /** By client name: the channel's own two, and one for each idempotency key in use. */
  readonly #appenders = new Map<string, Appender>();
  /** The appenders that may have something to send. Thousands of others may only be waiting. */
  readonly #due = new Set<Appender>();
  readonly #keyed = new Set<string>();
  readonly #keyFreed: Condition;
  readonly #caller = new Caller();
  readonly #line: Line;
  readonly #closing = new AbortController();
  #cancelTick: () => void;
  #resting = false;
  #cancelFlush: (() => void) | undefined;
  #lastPong: Pong | undefined;

  constructor(options: ChannelOptions) {
    const { runtime = REAL_RUNTIME } = options;
    const name = `${runtime.random().toString(36)}-${runtime.random().toString(36)}`;
    this.runtime = runtime;
    this.#keyFreed = new Condition(runtime);
    this.#cancelTick = runtime.after(WATCH.usual.tickMs, () => this.#tick());
    this.#options = options;
    this.#appender = new Appender(name, options.maxQueuedBytes);
    this.urgent = new Appender(`${name}-urgent`, URGENT_BYTES);
    this.#appenders.set(`${name}-urgent`, this.urgent).set(name, this.#appender);
    this.#line = options.open({
      frame: (frame) => this.#receive(frame),
      refused: (failure) => this.#refused(failure),
      attached: () => {
        for (const each of [...this.#appenders.values(), this.#caller]) each.restart();
        this.#pollAll();
      },
    });
    this.#line.tick(0);
    this.#lastPong = this.#line.pong;
    // Every lease of the client listens.
    setMaxListeners(0, this.closed);
  }

  get closed(): AbortSignal {
    return this.#closing.signal;
  }

  get isClosed(): boolean {
    return this.#closing.signal.aborted;
  }

  get timeoutMs(): number {
    return this.#options.timeoutMs;
  }

  get maxEntryBytes(): number {
    return this.#lastPong?.maxEntryBytes ?? Infinity;
  }

  /** The state machines of the attached node, once it has said. */
  get machines(): readonly string[] | undefined {
    return this.#lastPong?.machines;
  }

  /** A revision that the key-value store has reached, by the attached node's last word. */
  get revision(): number {
    return (this.#line.pong ?? this.#lastPong)?.revision ?? 0;
  }

  append(
    entry: WireEntry,
    ack: Append["ack"],
    { signal, timeoutMs, prepare }: AppendCallOptions,
    appender = this.#appender,
  ): Promise<number> {
    if (this.isClosed) throw new NotAppendedError("CLOSED", "The client is closed");
    if (this.#lastPong?.mayAppend === false) throw new PermissionDeniedError('These credentials lack the right "data"');
    if (entry.data.length > this.maxEntryBytes) {
      const limit = `the limit is ${this.maxEntryBytes} (limits.entryBytes)`;
      throw new EntryTooLargeError(`An entry of ${entry.data.length} bytes is too large: ${limit}`);
    }
    const deadlineMs = this.#deadline(timeoutMs);
    if (prepare && this.#options.isShared) {
      const rest = () => ({ signal, timeoutMs: Math.max(deadlineMs - this.runtime.nowMs(), 1) });
      return prepare().then(() => this.append(entry, ack, rest(), appender));
    }
    let append: Append | undefined;
    const settled = new Promise<number>((resolve, reject) => {
      append = { entry, ack, deadlineMs, resolve, reject, isHeld: prepare !== undefined, state: "queued" };
      appender.submit(append);
    });
    this.#due.add(appender);
    this.#flushSoon();
    void prepare?.().then(() => append && this.#release(append, appender));
    if (!signal) return settled;
    const abort = () => append && appender.abandon(append, "ABORTED", "The append was aborted", signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    return settled.finally(() => signal.removeEventListener("abort", abort));
  }

  /** An idempotency key stands for a client that only ever sends its first request, so the site knows a repeat. */
  async appendOnce(key: string, entry: WireEntry, ack: Append["ack"], options: AppendCallOptions): Promise<number> {
    // Commands have keys of their own, or an append would pass a command's index off as its own.
    const name = (entry.machine ? "command-" : "") + createHash("sha256").update(key).digest("base64url");
    const deadlineMs = this.#deadline(options.timeoutMs);
    while (this.#keyed.has(name)) {
      if (!(await this.#keyFreed.until(() => !this.#keyed.has(name), deadlineMs - this.runtime.nowMs())))
        throw new OutcomeUnknownError(
          "Timed out: an earlier call with this key is still open, and may yet take effect",
        );
    }
    if (this.#keyed.size >= MAX_OPEN_KEYS)
      throw new OverloadedError(`${MAX_OPEN_KEYS} writes with a key are open, the limit`);
    const appender = new Appender(name, Infinity, true);
    const timeoutMs = Math.max(deadlineMs - this.runtime.nowMs(), 1);
    const appending = this.append(entry, ack, { ...options, timeoutMs }, appender);
    this.#appenders.set(name, appender);
    this.#keyed.add(name);
    return appending.finally(() => {
      this.#keyed.delete(name);
      this.#appenders.delete(name);
      this.#due.delete(appender);
      this.#keyFreed.notify();
    });
  }

  async ask(question: Question, options: AskOptions): Promise<Reply> {
    if (this.isClosed) throw new ClosedError();
    const deadlineMs = this.#deadline(options.timeoutMs);
    const reply = this.#caller.ask(question, deadlineMs, options);
    this.#flushSoon();
    return reply;
  }

  /** Fails all that is open. */
  close(): void {
    if (this.isClosed) return;
    this.#closing.abort(new ClosedError());
    this.#cancelTick();
    this.#cancelFlush?.();
    this.#expire(Infinity, "CLOSED", "The client was closed", () => new ClosedError());
    this.#line.close();
  }

  /** Resolves when no append is open but urgent ones, of which there may always be more. Each has a deadline. */
  async drain(): Promise<void> {
    while (!this.isClosed && (!this.#appender.isIdle || this.#keyed.size > 0)) await sleep(this.runtime, 5);
  }

  get #isAppending(): boolean {
    return !this.#appender.isIdle || !this.urgent.isIdle || this.#keyed.size > 0;
  }

  #release(append: Append, appender: Appender): void {
    append.isHeld = false;
    this.#due.add(appender);
    this.#flushSoon();
  }

  #deadline(timeoutMs = this.#options.timeoutMs): number {
    if (!(typeof timeoutMs === "number" && timeoutMs > 0)) throw new InvalidArgumentError("timeoutMs must be above 0");
    return this.runtime.nowMs() + timeoutMs;
  }

  #receive({ receipts = [], answers = [] }: NodeFrame): void {
    const nowMs = this.runtime.nowMs();
    this.#lastPong = this.#line.pong ?? this.#lastPong;
    for (const receipt of receipts) {
      const appender = this.#appenders.get(receipt.client);
      appender?.receive(receipt, nowMs);
      if (appender) this.#due.add(appender);
    }
    for (const answer of answers) this.#caller.receive(answer);
    this.#flushSoon();
  }

  /** A client that is already at work waits for room at a full node. Any other refusal will not pass. */
  #refused(failure: Failure): void {
    if (failure.code === "OVERLOADED" && this.#lastPong) return;
    this.#expire(Infinity, failure.code, failure.message, () => errorFrom(failure));
  }

  #expire(nowMs: number, code: string, why: string, error: () => Error): void {
    for (const appender of this.#appenders.values()) appender.expire(nowMs, code, why);
    this.#caller.expire(nowMs, error);
  }

  #tick(): void {
    this.#resting = !this.#isAppending && this.#caller.isIdle;
    const { tickMs, silenceMs } = this.#lastPong?.hasty ? WATCH.hasty : WATCH.usual;
    this.#cancelTick = this.runtime.after(this.#resting ? IDLE_TICK_MS : tickMs, () => this.#tick());
    this.#line.tick(this.#isAppending ? silenceMs : READER_SILENCE_MS);
    if (this.#resting) return;
    const why = `Timed out: ${this.#obstacle()}`;
    this.#expire(this.runtime.nowMs(), "TIMEOUT", why, () => new UnavailableError(why));
    this.#pollAll();
    this.#flushSoon();
  }

  #pollAll(): void {
    for (const appender of this.#appenders.values()) this.#due.add(appender);
  }

  #obstacle(): string {
    const { pong, complaint } = this.#line;
    if (!pong) return complaint;
    if (!pong.ready)
      return `${pong.node} lacks a majority of site ${pong.site}, is catching up, or is stuck on its disk`;
    return `${pong.node} is up but the stream is held up; its status says by whom`;
  }

  /** Everything submitted in one turn of the event loop goes as one batch. */
  #flushSoon(): void {
    if (this.isClosed) return;
    if (this.#resting && (this.#isAppending || !this.#caller.isIdle)) {
      this.#resting = false;
      this.#cancelTick();
      this.#cancelTick = this.runtime.after(WATCH.usual.tickMs, () => this.#tick());
    }
    this.#cancelFlush ??= this.runtime.soon(() => {
      this.#cancelFlush = undefined;
      const { pong } = this.#line;
      const nowMs = this.runtime.nowMs();
      if (pong) for (const calls of this.#caller.poll(nowMs)) this.#line.send({ calls });
      // An append that is held back here can still fail as certainly not appended.
      if (!pong?.ready) return;
      // Renewals go first.
      const due = new Set([this.urgent, this.#appender, ...this.#due]);
      this.#due.clear();
      for (const appender of due) {
        appender.observe(pong.position, pong.era);
        for (const request of appender.poll(nowMs)) this.#line.send({ requests: [request] });
      }
    });
  }
}
