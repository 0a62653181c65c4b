import type { Position } from "../kv/history.js";
import { REQUEST_BYTES } from "../transport/client-frame.js";
import {
  after,
  type Delivery,
  latest,
  startOf,
  type WatchBatch,
  type WatchPoll,
  type WatchStart,
  watchCodecs,
} from "../watch/messages.js";
import type { Channel } from "./channel.js";
import { errorFrom, InvalidArgumentError } from "./errors.js";
import { WatchBuffers } from "./watch-buffers.js";

/** With `REQUEST_BYTES`, this starts about a thousand watches with each poll. */
const START_BYTES = 128;
const MAX_IDS = 8192;
/** What a decoded change takes besides its bytes. */
const CHANGE_BYTES = 512;
/** How long the client goes without a session after meeting a node of the first release. */
const UNSUPPORTED_MS = 10_000;

/** One watch, as its client's session knows it. */
export interface Member {
  readonly wanted: Omit<WatchStart, "id" | "from" | "resumed">;
  /** Its name at the node. It gets a new one each time it starts, so that what was on its way can be told apart. */
  id: number;
  /** Every change before this is in its buffer, or was read. See `positionOf`. */
  next: Position;
  /** Whether the session's revision holds for it. */
  isCurrent: boolean;
  wasAdmitted: boolean;
  /** For its reader, once the buffer is empty. */
  failure: { readonly error: unknown } | undefined;
  /** Set while its reader waits for news. */
  wake: (() => void) | undefined;
}

const sessions = new WeakMap<Channel, WatchSession>();

/**
 * Carries all the watches of a client, with one poll at a time. A node that does not have the session says so,
 * and the watches then start again from their positions.
 */
export class WatchSession {
  readonly buffers = new WatchBuffers<Member>();
  readonly #channel: Channel;
  readonly #running = new Map<number, Member>();
  /** For the next polls. */
  readonly #toStart = new Set<Member>();
  #toPause: number[] = [];
  #toCancel: number[] = [];
  readonly #prompts: (() => void)[] = [];
  #id = 0;
  #sequence = 0;
  #received = 0;
  #lastWatchId = 0;
  /** The current watches have received everything up to this. */
  #revision = 0;
  /** Of a change that comes in several batches. */
  #parts: Uint8Array[] = [];
  #isPolling = false;
  /** Gives up the open poll. Only one that changes nothing may be, as the node might not have had it. */
  #interrupt: AbortController | undefined;
  #unsupportedUntilMs = -Infinity;

  static of(channel: Channel): WatchSession {
    const session = sessions.get(channel) ?? new WatchSession(channel);
    sessions.set(channel, session);
    return session;
  }

  private constructor(channel: Channel) {
    this.#channel = channel;
  }

  /** Whether the client's node has lately been one of the first release. No watch runs here then. */
  get isUnsupported(): boolean {
    return this.#channel.runtime.nowMs() < this.#unsupportedUntilMs;
  }

  positionOf({ next, isCurrent }: Member): Position {
    return isCurrent ? latest(next, startOf(this.#revision + 1)) : next;
  }

  /** Starts a watch from its position, unless it is running. */
  run(member: Member): void {
    if (this.#running.has(member.id)) return;
    this.#toStart.add(member);
    this.#pollSoon();
  }

  cancel(member: Member): void {
    this.#detach(member);
    this.buffers.clear(member);
    if (member.id === 0) return;
    this.#toCancel.push(member.id);
    this.#pollSoon();
  }

  /** Resolves after the next answer of the node, which is asked to give one at once. */
  refresh(): Promise<void> {
    return new Promise((resolve) => {
      this.#prompts.push(resolve);
      this.#pollSoon();
    });
  }

  get #hasRequests(): boolean {
    return this.#toStart.size + this.#toPause.length + this.#toCancel.length + this.#prompts.length > 0;
  }

  #pollSoon(): void {
    this.#interrupt?.abort();
    if (!this.#isPolling) void this.#keepPolling();
  }

  async #keepPolling(): Promise<void> {
    this.#isPolling = true;
    for (;;) {
      // Readers take their changes first, and the watches that start in one turn share a poll.
      await new Promise<void>((resolve) => this.#channel.runtime.soon(resolve));
      if (this.#running.size === 0 && !this.#hasRequests) break;
      await this.#poll();
    }
    this.#isPolling = false;
  }

  async #poll(): Promise<void> {
    this.#interrupt = this.#hasRequests || this.#id === 0 ? undefined : new AbortController();
    const signal = this.#interrupt?.signal;
    const prompts = this.#prompts.splice(0);
    try {
      const watch = this.#nextPoll(prompts.length > 0);
      const { data = new Uint8Array() } = await this.#channel.ask(
        { watch },
        { signal, timeoutMs: Infinity, patient: true },
      );
      this.#interrupt = undefined;
      this.#take(watchCodecs.batch.decode(data));
    } catch (error) {
      if (!signal?.aborted) this.#fail(error);
    }
    for (const resolve of prompts) resolve();
  }

  #nextPoll(prompt: boolean): WatchPoll {
    const start: WatchStart[] = [];
    let bytes = 0;
    // A new watch must not be refused for the sake of some that have ended.
    for (const member of this.#toCancel.length > MAX_IDS ? [] : this.#toStart) {
      if (bytes >= REQUEST_BYTES) break;
      bytes += START_BYTES + member.wanted.keys.key.length + member.wanted.keys.end.length;
      // A paused watch has kept its place within the node's limit.
      if (member.id > 0) this.#toCancel.push(member.id);
      member.id = ++this.#lastWatchId;
      this.#toStart.delete(member);
      this.#running.set(member.id, member);
      start.push({ ...member.wanted, id: member.id, from: member.next, resumed: member.wasAdmitted });
    }
    const [pause, cancel] = [this.#toPause.splice(0, MAX_IDS), this.#toCancel.splice(0, MAX_IDS)];
    return { session: this.#id, sequence: ++this.#sequence, received: this.#received, start, pause, cancel, prompt };
  }

  #take(batch: WatchBatch): void {
    if (batch.session === 0) {
      for (const member of this.#reset()) this.#toStart.add(member);
      return;
    }
    [this.#id, this.#received] = [batch.session, batch.number];
    for (const member of this.#membersOf(batch.started)) {
      if (!member.wasAdmitted) member.wake?.();
      member.wasAdmitted = true;
    }
    for (const delivery of batch.deliveries) this.#deliver(delivery);
    for (const { id, ...failure } of batch.failed ?? []) {
      for (const member of this.#membersOf([id])) this.#end(member, errorFrom(failure));
    }
    for (const member of this.#membersOf(batch.behind)) this.#fixPosition(member);
    for (const member of this.#membersOf(batch.caughtUp)) member.isCurrent = true;
    if (batch.revision) this.#revision = batch.revision;
    this.#shed();
  }

  #deliver({ ids, change: part }: Delivery): void {
    this.#parts.push(part);
    if (ids.length === 0) return;
    // A copy, or one small change could keep its whole frame in memory.
    const encoded = Buffer.concat(this.#parts.splice(0));
    const item = { change: watchCodecs.change.decode(encoded), bytes: CHANGE_BYTES + encoded.length, holders: 0 };
    const next = after(item.change.position);
    for (const member of this.#membersOf(ids)) {
      if (!member.wake && this.buffers.isFull(member)) {
        this.#pause(member, item.change.position);
      } else {
        this.buffers.push(member, item);
        member.next = next;
        member.wake?.();
      }
    }
  }

  /** Drops the changes that have waited longest for their readers, who will get them again from history. */
  #shed(): void {
    for (const member of this.buffers.owners) {
      if (!this.buffers.isOverLimit) return;
      const first = this.buffers.first(member);
      if (member.wake || !first) continue;
      this.buffers.clear(member);
      member.failure = undefined;
      this.#pause(member, first.position);
    }
  }

  #pause(member: Member, next: Position): void {
    if (this.#running.has(member.id)) this.#toPause.push(member.id);
    this.#detach(member);
    member.next = next;
  }

  #fail(error: unknown): void {
    const isUnknownCall = error instanceof InvalidArgumentError && /does not know this call/.test(error.message);
    if (isUnknownCall) this.#unsupportedUntilMs = this.#channel.runtime.nowMs() + UNSUPPORTED_MS;
    for (const member of this.#reset()) {
      if (isUnknownCall) member.wake?.();
      else this.#end(member, error);
    }
  }

  #end(member: Member, error: unknown): void {
    this.#detach(member);
    member.failure = { error };
    member.wake?.();
  }

  /** Forgets the node's session. Returns the watches that were running, or about to. */
  #reset(): Member[] {
    const members = [...this.#running.values(), ...this.#toStart];
    for (const member of members) {
      this.#detach(member);
      member.id = 0;
    }
    [this.#id, this.#received, this.#revision] = [0, 0, 0];
    [this.#toPause, this.#toCancel, this.#parts] = [[], [], []];
    return members;
  }

  #detach(member: Member): void {
    this.#fixPosition(member);
    this.#running.delete(member.id);
    this.#toStart.delete(member);
  }

  #fixPosition(member: Member): void {
    member.next = this.positionOf(member);
    member.isCurrent = false;
  }

  #membersOf(ids: readonly number[] = []): Member[] {
    return ids.flatMap((id) => this.#running.get(id) ?? []);
  }
}
