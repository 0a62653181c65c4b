import { OverloadedError } from "../client/errors.js";
import { KiB } from "../common/units.js";
import type { AddressedReceipt } from "../site/requests.js";
import type { Answer, NodeFrame } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { encodeFrame } from "../transport/envelope.js";

/** Clients ping at least once a second, so one that is silent this long is gone. */
const IDLE_MS = 5000;
const FRAME_BYTES = 512 * KiB;
const FRAME_RECEIPTS = 8192;

/** One client connection. Answers that are ready together go in one frame. */
export class Remote {
  heardAtMs = 0;
  /** The ids of its calls that are being answered. */
  readonly openCalls = new Set<number>();
  /** Called when the client says that it is closing. */
  onBye: (() => void) | undefined;
  readonly #transmit: (bytes: Uint8Array) => void;
  #answers: Answer[] = [];
  #answerBytes = 0;

  constructor(transmit: (bytes: Uint8Array) => void) {
    this.#transmit = transmit;
  }

  send(frame: NodeFrame): void {
    this.#transmit(encodeFrame(codecs.nodeFrame, frame));
  }

  sendReceipts(receipts: readonly AddressedReceipt[]): void {
    for (let start = 0; start < receipts.length; start += FRAME_RECEIPTS) {
      this.send({ receipts: receipts.slice(start, start + FRAME_RECEIPTS) });
    }
  }

  answer(answer: Answer): void {
    if (this.#answers.push(answer) === 1) process.nextTick(() => this.#flush());
    const hasManyParts = answer.page || answer.results || answer.status || answer.chunk;
    this.#answerBytes += hasManyParts ? FRAME_BYTES / 8 : 64 + (answer.data?.length ?? 0);
    for (const result of answer.results ?? []) this.#answerBytes += result.data?.length ?? 0;
    if (this.#answerBytes >= FRAME_BYTES) this.#flush();
  }

  #flush(): void {
    const answers = this.#answers;
    this.#answers = [];
    this.#answerBytes = 0;
    if (answers.length > 0) this.send({ answers });
  }
}

/** The connections of the client port. ZeroMQ does not say when one ends, so they are counted by their pings. */
export class Remotes {
  /** Least recently heard first. */
  readonly #remotes = new Map<string, Remote>();
  readonly #limit: number;

  constructor(limit: number) {
    this.#limit = limit;
  }

  count(nowMs: number): number {
    for (const [id, remote] of this.#remotes) {
      if (nowMs - remote.heardAtMs < IDLE_MS) break;
      this.#remotes.delete(id);
    }
    return this.#remotes.size;
  }

  /** Throws `OverloadedError` for a new connection past the limit. */
  find(id: string, transmit: (bytes: Uint8Array) => void, nowMs: number): Remote {
    const known = this.#remotes.get(id);
    if (!known && this.count(nowMs) >= this.#limit) {
      throw new OverloadedError(`The node has ${this.#limit} connections, its limits.connections`);
    }
    const remote = known ?? new Remote(transmit);
    remote.heardAtMs = nowMs;
    this.#remotes.delete(id);
    this.#remotes.set(id, remote);
    return remote;
  }

  forget(id: string): void {
    this.#remotes.get(id)?.onBye?.();
    this.#remotes.delete(id);
  }
}
