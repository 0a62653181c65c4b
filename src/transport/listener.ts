import { isIPv6 } from "node:net";
import { type Context, Router } from "zeromq";
import { type Address, formatAddress } from "../common/address.js";
import { requireSpareFiles, sharedContext } from "./context.js";
import { bindError, ignore, receiveAll, resolveHost, SOCKET_OPTIONS } from "./sockets.js";

const REPEAT_MS = 750;
/** For ten minutes, which is longer than a large frame takes on a thin link. */
const MAX_REPEATS = 800;
const MAX_PROBERS = 4096;
const MAX_POSITION_BYTES = 16;
const RELEASE_TIMEOUT_MS = 2000;

export interface ListenOptions {
  /** What dialers call this port. */
  readonly name: string;
  readonly maxFrameBytes: number;
  /** Whether to go on answering a dialer whose next probe is late, as it may be queued behind a large frame. */
  readonly repeatsAnswers?: boolean;
  /** The context must have a ZAP handler already, or ZeroMQ admits every key. */
  readonly curve?: { readonly context: Context; readonly secretKey: string; readonly domain: string } | undefined;
}

/** `isMisdirected` says that the sender meant to reach another listener. */
export type FrameHandler = (bytes: Buffer, connection: Buffer, isMisdirected: boolean) => void;

/** A listening port. It answers the probes of a `ProbedSocket` by itself. */
export class Listener {
  readonly #open: () => Promise<Router>;
  readonly #name: Buffer;
  #socket: Router;
  /** Settles when the last socket has been replaced, or has given up its port. */
  #changed: Promise<void> = Promise.resolve();
  /** The last answer on each connection, least recent first. */
  readonly #answers = new Map<string, { readonly parts: Buffer[]; age: number }>();
  readonly #timer: NodeJS.Timeout | undefined;
  #closed = false;

  static async bind(setting: string, address: Address, options: ListenOptions): Promise<Listener> {
    const refuse = (error: unknown) => Promise.reject(bindError(error, setting, address));
    const host = await resolveHost(address.host).catch(refuse);
    const open = () => openRouter({ host, port: address.port }, options).catch(refuse);
    return new Listener(await open(), open, options);
  }

  private constructor(socket: Router, open: () => Promise<Router>, { name, repeatsAnswers }: ListenOptions) {
    this.#socket = socket;
    this.#open = open;
    this.#name = Buffer.from(name);
    if (repeatsAnswers) this.#timer = setInterval(() => this.#repeatAnswers(), REPEAT_MS).unref();
  }

  /** Resolves when the listener is closed. Rejects if `onFrame` throws, or the port is lost in `disconnectAll`. */
  async listen(onFrame: FrameHandler): Promise<void> {
    const onMessage = ([connection, bytes, addressee, position]: Buffer[]) => {
      if (!connection || !bytes) return;
      const isMisdirected = addressee !== undefined && addressee.length > 0 && !addressee.equals(this.#name);
      if (position) this.#answer(connection, position, isMisdirected);
      if (!position || isMisdirected) onFrame(bytes, connection, isMisdirected);
    };
    while (!this.#closed) {
      await receiveAll(this.#socket, onMessage);
      await this.#changed;
    }
  }

  /** Sends a frame, or drops it if that connection is gone or full. */
  reply(connection: Buffer, bytes: Uint8Array): void {
    this.#send([connection, bytes]);
  }

  /** Makes everyone show a key again. ZeroMQ cannot close one connection, nor say which key it came with. */
  disconnectAll(): void {
    // A socket that is being replaced has no connections left.
    if (this.#socket.closed) return;
    this.#answers.clear();
    this.#changed = release(this.#socket).then(async () => {
      if (!this.#closed) this.#socket = await this.#open();
    });
    this.#changed.catch(ignore);
  }

  /** Takes no more frames from now on, and resolves when the port is free. */
  async close(): Promise<void> {
    this.#closed = true;
    clearInterval(this.#timer);
    if (this.#socket.closed) await this.#changed.catch(ignore);
    if (!this.#socket.closed) this.#changed = release(this.#socket);
    await this.#changed.catch(ignore);
  }

  #send(parts: Uint8Array[]): void {
    if (!this.#socket.closed) this.#socket.send(parts).catch(ignore);
  }

  #answer(connection: Buffer, position: Buffer, isMisdirected: boolean): void {
    if (position.length > MAX_POSITION_BYTES) return;
    const parts = [connection, this.#name, position];
    this.#send(parts);
    if (!this.#timer || isMisdirected) return;
    const id = connection.toString("latin1");
    this.#answers.delete(id);
    this.#answers.set(id, { parts, age: 0 });
    const [oldest = id] = this.#answers.keys();
    if (this.#answers.size > MAX_PROBERS) this.#answers.delete(oldest);
  }

  #repeatAnswers(): void {
    for (const [id, answer] of this.#answers) {
      answer.age++;
      if (answer.age > MAX_REPEATS) this.#answers.delete(id);
      else if (answer.age > 2) this.#send(answer.parts);
    }
  }
}

async function openRouter(address: Address, { maxFrameBytes, curve }: ListenOptions): Promise<Router> {
  requireSpareFiles();
  const socket = new Router({
    ...SOCKET_OPTIONS,
    ...(curve && { curveServer: true, curveSecretKey: curve.secretKey, zapDomain: curve.domain }),
    context: curve?.context ?? sharedContext(),
    ipv6: isIPv6(address.host),
    maxMessageSize: maxFrameBytes,
    receiveHighWaterMark: 64,
    sendHighWaterMark: 256,
    backlog: 1024,
  });
  try {
    await socket.bind(`tcp://${formatAddress(address)}`);
    return socket;
  } catch (error) {
    socket.close();
    throw error;
  }
}

/** Closes a socket at once. ZeroMQ frees its port in the background, and the socket's events end when it has. */
async function release(socket: Router): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  try {
    const { events } = socket;
    socket.close();
    await new Promise((resolve) => {
      timer = setTimeout(resolve, RELEASE_TIMEOUT_MS);
      const readAll = async () => {
        while (!events.closed) await events.receive();
      };
      readAll().then(resolve, resolve);
    });
  } catch {
    // The events need file descriptors of their own, and there may be none.
    socket.close();
  }
  clearTimeout(timer);
}
