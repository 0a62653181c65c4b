import type { ConnectionEvents, Line } from "../client/connection.js";
import type { ClientFrame, Pong } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { decodeFrame, encodeFrame } from "../transport/envelope.js";
import type { Replier } from "./client-port.js";

/** A client's way to the node in its own process. Frames are still encoded, so neither side shares the other's memory. */
export class LocalLine implements Line {
  readonly complaint = "the node has stopped";
  readonly #pong: () => Pong;
  readonly #deliver: (bytes: Uint8Array, reply: Replier) => void;
  readonly #events: ConnectionEvents;

  constructor(pong: () => Pong, deliver: (bytes: Uint8Array, reply: Replier) => void, events: ConnectionEvents) {
    this.#pong = pong;
    this.#deliver = deliver;
    this.#events = events;
  }

  get pong(): Pong {
    return this.#pong();
  }

  send(frame: ClientFrame): void {
    this.#deliver(encodeFrame(codecs.clientFrame, frame), (bytes) =>
      this.#events.frame(decodeFrame(codecs.nodeFrame, bytes)),
    );
  }

  tick(): void {}

  close(): void {}
}
