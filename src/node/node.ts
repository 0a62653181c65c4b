import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import type { Status } from "../client/types.js";
import { at } from "../common/assert.js";
import type { Config } from "../config/types.js";
import type { Seat } from "../site/charter.js";
import { type DataDirectory, explain } from "../storage/directory.js";
import { Store } from "../storage/store.js";
import type { Pong } from "../transport/client-frame.js";
import { MalformedError } from "../transport/envelope.js";
import { Alarm } from "./alarm.js";
import { answer } from "./answers.js";
import { ClientPort, type Service } from "./client-port.js";
import { Driver, type Host } from "./driver.js";
import { EventLog } from "./events.js";
import type { Network } from "./network.js";
import { Replica, type Turn } from "./replica.js";
import { settingsOf } from "./settings.js";
import { statusOf } from "./status.js";
import { StreamLog } from "./stream-log.js";
import type { Node } from "./types.js";

const LEAVE_TIMEOUT_MS = 2000;
/** A node whose last turn is older than this is stuck on its disk, and clients should go elsewhere. */
const STALE_TURN_MS = 1500;
const OBSERVE_MS = 250;

export interface Parts {
  readonly config: Config;
  readonly seat: Seat;
  readonly path: string;
  readonly directory: DataDirectory;
  readonly network: Network;
  readonly logger: Logger;
}

/** Gives a replica real sockets, a real disk and real time. */
export class RunningNode implements Node {
  readonly stopped: Promise<void>;
  readonly driver: Driver;
  readonly stream: StreamLog;

  readonly #parts: Parts;
  readonly #events: EventLog;
  readonly #clientPort: ClientPort;
  readonly #alarm = new Alarm(() => this.#guard(() => this.driver.wake()));
  #lastTurn = { ready: false, left: false, position: 0, atMs: 0 };
  #observedAtMs = 0;
  #halted = false;
  #onHalt: (failure: unknown) => void = () => {};

  constructor(parts: Parts) {
    const { config, seat, directory, network, logger } = parts;
    const { charter, stored } = directory;
    const store = new Store(directory.disk);
    const options = { ...settingsOf(config), charter, seat, life: randomInt(1, 2 ** 47) };
    this.#parts = parts;
    this.#events = new EventLog(logger);
    this.stream = new StreamLog(store, stored.site.summary.merger);
    this.driver = new Driver(new Replica(options, stored, performance.now()), this.#host(store));
    this.#clientPort = new ClientPort(network.listeners.client, this.#service(), config.limits.entryBytes);
    this.stopped = new Promise((resolve) => {
      this.#onHalt = resolve;
    }).then((failure) => this.#close(failure));
    // The failure is logged, and a host that does not await `stopped` should not crash over it.
    this.stopped.catch(() => {});

    this.#listen("lan", (bytes) => this.driver.receive("lan", bytes));
    this.#listen("wan", (bytes) => this.driver.receive("wan", bytes));
    this.#listen("client", (bytes, connection) => this.#clientPort.receive(bytes, connection));
    this.driver.poke();
  }

  status(): Status {
    const observed = {
      ready: this.#isReady(),
      commitIndex: this.stream.lastIndex,
      hash: Buffer.from(this.stream.hash).toString("hex"),
      droppedFrames: this.#events.droppedFrames,
    };
    return statusOf(this.driver.replica, this.#parts.config, observed, performance.now());
  }

  async stop(): Promise<void> {
    this.driver.replica.leave();
    this.driver.poke();
    const deadlineMs = performance.now() + LEAVE_TIMEOUT_MS;
    while (!this.#halted && !this.#lastTurn.left && performance.now() < deadlineMs) await sleep(5);
    this.#halt(undefined);
    await this.stopped;
  }

  #isReady(): boolean {
    return this.#lastTurn.ready && !this.#halted && performance.now() - this.#lastTurn.atMs < STALE_TURN_MS;
  }

  #host(store: Store): Host {
    const whenDone = <T>(work: Promise<T>, done: (result: T) => void) =>
      work.then(
        (result) => this.#guard(() => done(result)),
        (error: unknown) => this.#halt(explain(error, this.#parts.path)),
      );
    return {
      nowMs: () => performance.now(),
      wallMs: () => Date.now(),
      wakeAt: (atMs) => this.#halted || this.#alarm.set(atMs),
      write: (changes, done) => whenDone(store.disk.write(changes), done),
      read: ({ level, lane, from, to, maxBytes }, done) =>
        whenDone(store.readLane(level, lane, from, to, maxBytes), done),
      send: (to, bytes) => this.#parts.network.send(to, bytes),
      publish: (turn) => this.#publish(turn),
    };
  }

  #service(): Service {
    return {
      pong: () => this.#pong(),
      request: (request) => this.driver.request(request),
      answer: (question) => answer(this, question),
      fail: (error) => this.#halt(explain(error, this.#parts.path)),
    };
  }

  #pong(): Pong {
    const { config, directory, seat } = this.#parts;
    const { name: site, nodes } = at(directory.charter.sites, seat.site);
    const state = { ready: this.#isReady(), position: this.#lastTurn.position };
    return {
      cluster: config.cluster,
      site,
      node: at(nodes, seat.node),
      ...state,
      maxEntryBytes: config.limits.entryBytes,
    };
  }

  #publish({ ready, left, position, commits, checkpointed, receipts }: Turn): void {
    const atMs = performance.now();
    this.#lastTurn = { ready, left, position, atMs };
    this.stream.extend(commits, checkpointed);
    this.#clientPort.deliver(receipts);
    if (atMs - this.#observedAtMs < OBSERVE_MS) return;
    this.#observedAtMs = atMs;
    this.#events.observe(this.status());
  }

  #listen(port: "lan" | "wan" | "client", receive: (bytes: Buffer, connection: Buffer) => void): void {
    const onFrame = (bytes: Buffer, connection: Buffer) => {
      try {
        receive(bytes, connection);
      } catch (error) {
        if (!(error instanceof MalformedError)) throw error;
        this.#events.dropped(port, error.message, performance.now());
      }
    };
    this.#parts.network.listeners[port].listen(onFrame).catch((error: unknown) => this.#halt(error));
  }

  #guard(action: () => void): void {
    try {
      if (!this.#halted) action();
    } catch (error) {
      this.#halt(error);
    }
  }

  /** After any failure the state in memory cannot be trusted, so nothing more leaves the node. */
  #halt(failure: unknown): void {
    if (this.#halted) return;
    this.#halted = true;
    this.#alarm.cancel();
    this.#parts.network.close();
    this.#onHalt(failure);
  }

  async #close(failure: unknown): Promise<void> {
    const { logger, directory } = this.#parts;
    if (failure) logger.error({ err: failure }, "stopping after a failure");
    await directory.disk.close();
    if (failure) throw failure;
    logger.info("stopped");
  }
}
