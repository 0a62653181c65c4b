import type { ConnectionEvents, Line } from "../client/connection.js";
import type { ClientFrame, Pong } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { decodeFrame } from "../transport/envelope.js";
import type { ClientPort, Service } from "./client-port.js";
import { Remote } from "./remotes.js";

/** A client's way to the node in its own process. Frames are still encoded, so neither side shares the other's memory. */
export class LocalLine implements Line {
  readonly complaint = "the node has stopped";
  readonly #service: Service;
  readonly #port: ClientPort;
  readonly #remote: Remote;

  constructor(service: Service, port: ClientPort, events: ConnectionEvents) {
    this.#service = service;
    this.#port = port;
    this.#remote = new Remote((bytes) => events.frame(decodeFrame(codecs.nodeFrame, bytes)));
  }

  get pong(): Pong {
    return { ...this.#service.pong(), mayAppend: true };
  }

  send(frame: ClientFrame): void {
    this.#port.handle(codecs.clientFrame.decode(codecs.clientFrame.encode(frame)), this.#remote);
  }

  tick(): void {}

  close(): void {}
}
