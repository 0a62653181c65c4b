import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { OverloadedError } from "../client/errors.js";
import { LIMITS } from "./limits.js";

/** Knows the open sockets, and the requests that are open on each. */
export class Connections {
  readonly #limit: number;
  readonly #sockets = new Set<Socket>();
  /** Under TLS, requests come on a wrapper and not on the socket that was accepted. */
  readonly #requests = new WeakMap<Socket, Map<ServerResponse, AbortController>>();
  readonly #admitted = new WeakSet<Socket>();

  constructor(limit: number) {
    this.#limit = limit;
  }

  get count(): number {
    return this.#sockets.size;
  }

  add(socket: Socket): void {
    this.#sockets.add(socket);
    socket.once("close", () => this.#sockets.delete(socket));
  }

  /** Returns a signal that aborts once the reply is sent or the caller is gone. */
  begin({ socket }: IncomingMessage, outgoing: ServerResponse): AbortSignal {
    const open = this.#openOn(socket);
    const request = new AbortController();
    open.set(outgoing, request);
    outgoing.once("close", () => {
      open.delete(outgoing);
      request.abort(null);
    });
    if (this.#sockets.size <= this.#limit) this.#admitted.add(socket);
    if (!this.#admitted.has(socket)) outgoing.setHeader("Connection", "close");
    return request.signal;
  }

  /** Throws `OverloadedError` if this request is past a limit. Connections that were let in earlier go on working. */
  check({ socket }: IncomingMessage): void {
    if (!this.#admitted.has(socket)) {
      throw new OverloadedError(`The node has ${this.#limit} HTTP connections, its limits.connections`);
    }
    if (this.#openOn(socket).size > LIMITS.pipelinedRequests) {
      throw new OverloadedError(`A connection has at most ${LIMITS.pipelinedRequests} requests open`);
    }
  }

  /** Whether a refusal written now would be taken for the answer to a whole request, which may well take effect. */
  owesReply(socket: Socket): boolean {
    return [...(this.#requests.get(socket)?.keys() ?? [])].some(({ req, headersSent }) => req.complete || headersSent);
  }

  destroyAll(): void {
    for (const socket of this.#sockets) socket.destroy();
  }

  #openOn(socket: Socket): Map<ServerResponse, AbortController> {
    const known = this.#requests.get(socket);
    if (known) return known;
    const open = new Map<ServerResponse, AbortController>();
    this.#requests.set(socket, open);
    // A reply that still waits behind another gets no "close" of its own.
    socket.once("close", () => {
      for (const request of open.values()) request.abort(null);
    });
    return open;
  }
}
