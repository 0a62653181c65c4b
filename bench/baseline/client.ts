import type { Dealer } from "zeromq";
import { frameOf, Kind, sequenceOf } from "./frames.js";
import { dial } from "./sockets.js";

interface Call {
  readonly payload: Buffer;
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** A connection to a speaker. The appends of one turn of the event loop share a request, as the product's do. */
export class BaselineClient {
  readonly #socket: Dealer;
  readonly #sent = new Map<number, Call[]>();
  #unsent: Call[] = [];
  #sequence = 0;
  #closedBy: Error | undefined;

  constructor(port: number) {
    this.#socket = dial(port);
    this.#receiveAnswers().catch((error) => this.close(error));
  }

  append(payload: Buffer): Promise<void> {
    if (this.#closedBy) return Promise.reject(this.#closedBy);
    if (this.#unsent.length === 0) setImmediate(() => this.#send());
    return new Promise((resolve, reject) => this.#unsent.push({ payload, resolve, reject }));
  }

  /** Fails all open and later calls. They have no time-out, so nothing else would end them. */
  close(reason: Error): void {
    if (this.#closedBy) return;
    this.#closedBy = reason;
    this.#socket.close();
    for (const { reject } of [...this.#sent.values(), this.#unsent].flat()) reject(reason);
  }

  #send(): void {
    if (this.#closedBy) return;
    const payloads = this.#unsent.map(({ payload }) => payload);
    this.#sent.set(++this.#sequence, this.#unsent);
    this.#unsent = [];
    void this.#socket.send(frameOf(Kind.request, this.#sequence, payloads));
  }

  async #receiveAnswers(): Promise<void> {
    for await (const [answer] of this.#socket) {
      const sequence = sequenceOf(answer);
      for (const { resolve } of this.#sent.get(sequence) ?? []) resolve();
      this.#sent.delete(sequence);
    }
  }
}
