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
  askAtMs: number;
}

/** Tracks the questions that a client has open, and asks them again until they are answered. */
export class Caller {
  readonly #open = new Map<number, Open>();
  #nextId = 1;

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  ask(question: Question, deadlineMs: number, { signal, patient = false, tries }: AskOptions): Promise<Reply> {
    const id = this.#nextId++;
    const abort = () => this.#open.get(id)?.reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    return new Promise<Reply>((resolve, reject) => {
      this.#open.set(id, { call: { id, ...question }, deadlineMs, patient, tries, resolve, reject, askAtMs: 0 });
      if (signal?.aborted) abort();
    }).finally(() => {
      this.#open.delete(id);
      signal?.removeEventListener("abort", abort);
    });
  }

  /** A change waits longer for its answer, as a second copy would put even a refusal in doubt. */
  restart(): void {
    for (const open of this.#open.values()) if (!open.tries) open.askAtMs = 0;
  }

  /** The calls to send now, grouped into frames. */
  poll(nowMs: number): Call[][] {
    const frames: Call[][] = [];
    let bytes = Infinity;
    for (const open of this.#open.values()) {
      if (open.askAtMs > nowMs) continue;
      if (bytes >= REQUEST_BYTES) [frames[frames.length], bytes] = [[], 0];
      open.askAtMs = nowMs + ASK_AGAIN_MS;
      if (open.tries) open.tries.inDoubt++;
      frames.at(-1)?.push(open.call);
      bytes += 1024 + (open.call.query?.request.length ?? 0) + 8 * (open.call.resultsOf?.indexes.length ?? 0);
    }
    return frames;
  }

  receive(answer: Answer): void {
    const open = this.#open.get(answer.id);
    if (open?.tries && (answer.failure || answer.untouched)) open.tries.inDoubt--;
    if (open?.patient && answer.failure?.code === "OVERLOADED") return;
    if (answer.failure) open?.reject(errorFrom(answer.failure));
    else open?.resolve(answer);
  }

  /** Fails the calls whose deadline is at or before `nowMs`. */
  expire(nowMs: number, error: () => Error): void {
    for (const open of this.#open.values()) if (open.deadlineMs <= nowMs) open.reject(error());
  }
}
