import type { Span } from "../mencius/span.js";
import type { Request } from "../site/requests.js";
import type { Change } from "../storage/layout.js";
import type { Contact, Level, PeerFrame } from "../transport/peer-frame.js";
import { takeFrame, takeRequest } from "./reception.js";
import type { Replica } from "./replica.js";
import type { Turn } from "./turn.js";

/** Short enough for another speaker to take over before a lease of 1.5 s runs out. */
const MAX_HICCUP_MS = 500;

/** The world around a replica. A failed write or read never calls back. */
export interface Host {
  /** Monotonic. */
  nowMs(): number;
  wallMs(): number;
  /** Calls `Driver.wake` at that time or, if it has come, once the input at hand is taken in. Replaces earlier requests. */
  wakeAt(atMs: number): void;
  write(changes: readonly Change[], done: () => void): void;
  read(read: Turn["reads"][number], done: (span: Span) => void): void;
  send(to: Contact, bytes: Uint8Array): void;
  /** Gets each turn once it is durable, to answer clients and publish the stream. */
  publish(turn: Turn): void;
}

/**
 * Runs a replica in turns: take in everything at hand, write once, and only then let anything out.
 * Input that arrives during a write joins the next turn, so batches grow with load and nothing waits for a timer.
 */
export class Driver {
  readonly replica: Replica;
  readonly #host: Host;
  #writingSinceMs: number | undefined;
  #dueAtMs = Infinity;

  constructor(replica: Replica, host: Host) {
    this.replica = replica;
    this.#host = host;
  }

  receive(level: Level, frame: PeerFrame): void {
    this.poke(takeFrame(this.replica, level, frame, this.#host.nowMs()));
  }

  request(request: Request): void {
    const { replica } = this;
    const dueAtMs = takeRequest(replica, request);
    // Later requests gather until the next turn, which the speaker's batch brings.
    if (!replica.forwarder.isWaiting) this.#forward(this.#host.nowMs());
    this.poke(Math.min(dueAtMs, replica.forwarder.dueAtMs));
  }

  /** Asks for a turn by that time, or else soon. */
  poke(atMs = 0): void {
    this.#dueAtMs = Math.min(this.#dueAtMs, atMs);
    if (this.#writingSinceMs === undefined && this.#dueAtMs === atMs) this.#host.wakeAt(atMs);
  }

  wake(): void {
    const nowMs = this.#host.nowMs();
    if (this.#writingSinceMs !== undefined) {
      this.#pulse(nowMs - this.#writingSinceMs, nowMs);
      return;
    }
    const turn = this.replica.turn(nowMs, this.#host.wallMs());
    if (!turn.fate) this.#forward(nowMs);
    this.#dueAtMs = Math.min(turn.wakeAtMs, this.replica.forwarder.dueAtMs);
    if (turn.changes.length === 0) {
      this.#host.wakeAt(this.#dueAtMs);
      this.#release(turn);
      return;
    }
    this.#writingSinceMs = nowMs;
    this.#host.wakeAt(nowMs + this.replica.heartbeatMs);
    this.#host.write(turn.changes, () => {
      this.#writingSinceMs = undefined;
      const doneAtMs = this.#host.nowMs();
      this.replica.reporter.synced(doneAtMs - nowMs, doneAtMs);
      this.#host.wakeAt(this.#dueAtMs);
      this.#release(turn);
    });
  }

  /** A disk's hiccup should not pass for death. Bare heartbeats depend on no write, so they go on for a while. */
  #pulse(writingMs: number, nowMs: number): void {
    if (writingMs >= MAX_HICCUP_MS) return;
    const { heartbeatMs } = this.replica;
    if (writingMs >= heartbeatMs / 2) this.#send(this.replica.pulse(nowMs));
    this.#host.wakeAt(nowMs + heartbeatMs);
  }

  #forward(nowMs: number): void {
    if (this.replica.forwarder.isActive) this.#send(this.replica.forwards(nowMs));
  }

  #send(frames: Turn["frames"]): void {
    for (const { to, bytes } of frames) for (const node of to) this.#host.send(node, bytes);
  }

  #release(turn: Turn): void {
    this.#send(turn.frames);
    for (const read of turn.reads) {
      this.#host.read(read, (span) => {
        read.done(span);
        this.poke();
      });
    }
    this.#host.publish(turn);
  }
}
