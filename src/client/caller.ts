import { type Answer, type Call, type Question, REQUEST_BYTES, type Reply } from "../transport/client-frame.js";
import { errorFrom } from "./errors.js";
import type { CallOptions } from "./types.js";

/** A little longer than a node holds a read. */
const ASK_AGAIN_MS = 3000;

/** For a question that changes something: how many copies were sent and are not known to have done nothing. */
export interface Tries {
  inDoubt: number;
}

export interface AskOptions extends CallOptions {
  /** Whether to ask again if the node is at a limit, as a call that continues earlier work should. */
  readonly patient?: boolean;
  readonly tries?: Tries;
}

interface Open {
  readonly call: Call;
  readonly deadlineMs: number;
  readonly patient: boolean;
  readonly tries: Tries | undefined;
  readonly resolve: (reply: Reply) => void;
  readonly reject: (error: unknown) => void;
  /** When to send it again. */
  askAtMs: number;
}

/** Tracks the questions that a client has open, and asks them again until they are answered. */
export class Caller {
  readonly #open = new Map<number, Open>();
  /** The calls to send at the next poll. */
  readonly #due = new Set<Open>();
  /** No call times out or is to be repeated before this, so until then none has to be looked at. */
  #reviewAtMs = Infinity;
  #nextId = 1;

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  ask(question: Question, deadlineMs: number, { signal, patient = false, tries }: AskOptions): Promise<Reply> {
    const id = this.#nextId++;
    const abort = () => this.#open.get(id)?.reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    return new Promise<Reply>((resolve, reject) => {
      const open = { call: { id, ...question }, deadlineMs, patient, tries, resolve, reject, askAtMs: Infinity };
      this.#open.set(id, open);
      this.#due.add(open);
      this.#reviewAtMs = Math.min(this.#reviewAtMs, deadlineMs);
      if (signal?.aborted) abort();
    }).finally(() => {
      const open = this.#open.get(id);
      if (open) this.#due.delete(open);
      this.#open.delete(id);
      signal?.removeEventListener("abort", abort);
    });
  }

  /** A change waits longer for its answer, as a second copy would put even a refusal in doubt. */
  restart(): void {
    for (const open of this.#open.values()) if (!open.tries) this.#due.add(open);
  }

  /** The calls to send now, grouped into frames. */
  poll(nowMs: number): Call[][] {
    const frames: Call[][] = [];
    let bytes = Infinity;
    for (const open of this.#due) {
      if (bytes >= REQUEST_BYTES) [frames[frames.length], bytes] = [[], 0];
      open.askAtMs = nowMs + ASK_AGAIN_MS;
      this.#reviewAtMs = Math.min(this.#reviewAtMs, open.askAtMs);
      if (open.tries) open.tries.inDoubt++;
      frames.at(-1)?.push(open.call);
      bytes += 1024 + (open.call.query?.request.length ?? 0) + 8 * (open.call.resultsOf?.indexes.length ?? 0);
    }
    this.#due.clear();
    return frames;
  }

  receive(answer: Answer): void {
    const open = this.#open.get(answer.id);
    if (open?.tries && (answer.failure || answer.untouched)) open.tries.inDoubt--;
    if (open?.patient && answer.failure?.code === "OVERLOADED") return;
    if (answer.failure) open?.reject(errorFrom(answer.failure));
    else open?.resolve(answer);
  }

  /** Fails the calls whose deadline is at or before `nowMs`, and has the next poll repeat those that are overdue. */
  expire(nowMs: number, error: () => Error): void {
    if (nowMs < this.#reviewAtMs) return;
    this.#reviewAtMs = Infinity;
    for (const open of this.#open.values()) {
      if (open.deadlineMs <= nowMs) {
        open.reject(error());
        continue;
      }
      if (open.askAtMs <= nowMs) {
        open.askAtMs = Infinity;
        this.#due.add(open);
      }
      this.#reviewAtMs = Math.min(this.#reviewAtMs, open.deadlineMs, open.askAtMs);
    }
  }
}
