import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { Channel } from "../client/channel.js";
import { appendOn, CLIENT_DEFAULTS, clientOn } from "../client/client.js";
import type { ConnectionEvents } from "../client/connection.js";
import type { Client, Status } from "../client/types.js";
import { at } from "../common/assert.js";
import { REAL_CLOCK } from "../common/clock.js";
import { findNode } from "../config/load.js";
import type { Config, NodeConfig } from "../config/types.js";
import type { HttpParts, HttpServer } from "../http/parts.js";
import { RIGHTS } from "../security/files.js";
import type { Seat } from "../site/charter.js";
import type { Program } from "../state/program.js";
import { type DataDirectory, explain } from "../storage/directory.js";
import type { Pong } from "../transport/client-frame.js";
import { MalformedError } from "../transport/envelope.js";
import { Alarm } from "./alarm.js";
import { answer } from "./answers.js";
import { ClientPort, type Service } from "./client-port.js";
import { Engine, type World } from "./engine.js";
import { EventLog } from "./events.js";
import { reportLeases } from "./lease-reaper.js";
import { LocalLine } from "./local-line.js";
import type { Network } from "./network.js";
import type { Turn } from "./replica.js";
import { settingsOf } from "./settings.js";
import { statusOf } from "./status.js";
import { Telemetry } from "./telemetry.js";
import type { Node } from "./types.js";

const LEAVE_TIMEOUT_MS = 2000;
/** A node whose last turn is older than this is stuck on its disk, and clients should go elsewhere. */
const STALE_TURN_HEARTBEATS = 30;
const OBSERVE_MS = 750;

export interface Parts {
  readonly config: Config;
  readonly seat: Seat;
  readonly path: string;
  readonly directory: DataDirectory;
  readonly network: Network;
  readonly logger: Logger;
  readonly programs: readonly Program[];
}

/** Gives an engine real sockets, real disks and real time. */
export class RunningNode implements Node {
  readonly stopped: Promise<void>;
  readonly client: Client;

  readonly #parts: Parts;
  readonly #engine: Engine;
  readonly #events: EventLog;
  readonly #clientPort: ClientPort;
  /** For HTTP and leases. The host program has its own, which it may close. */
  readonly #channel: Channel;
  readonly #hostChannel: Channel;
  readonly #alarm = new Alarm(() => this.#engine.wake());
  #lastTurn = { ready: false, left: false, position: 0, atMs: 0 };
  readonly #telemetry = new Telemetry();
  #http: HttpServer | undefined;
  #observedAtMs = 0;
  #halted = false;
  #onHalt: (failure: unknown) => void = () => {};

  constructor(parts: Parts) {
    const { config, seat, directory, logger, programs } = parts;
    this.#parts = parts;
    this.#events = new EventLog(logger);
    this.#engine = new Engine(
      { ...settingsOf(config), charter: directory.charter, seat, programs },
      directory.stored,
      this.#world(),
    );
    const service = this.#service();
    this.#clientPort = new ClientPort(service, config.limits, this.#telemetry);
    const open = (events: ConnectionEvents) => new LocalLine(service, this.#clientPort, events);
    this.#channel = new Channel({ ...CLIENT_DEFAULTS, open });
    this.#hostChannel = new Channel({ ...CLIENT_DEFAULTS, open });
    this.client = clientOn(this.#hostChannel);
    this.stopped = new Promise((resolve) => {
      this.#onHalt = resolve;
    }).then((failure) => this.#close(failure));
    // The failure is logged, and a host that does not await `stopped` should not crash over it.
    this.stopped.catch(() => {});
  }

  async start(): Promise<void> {
    const engine = this.#engine;
    const node = findNode(this.#parts.config, this.#pong().node);
    // Loading this blocks the process for longer than a running node may be silent.
    const http = (node.bind.http ?? node.http) ? await import("../http/server.js") : undefined;
    await engine.start().catch((error: unknown) => this.#halt(explain(error, this.#parts.path)));
    if (this.#halted) return this.stopped;
    const { directory, network, path, seat } = this.#parts;
    for (const disk of [directory.log, directory.state]) {
      disk.scrub().catch((error: unknown) => this.#halt(explain(error, path)));
    }
    const { listeners, guard } = network;
    // Between sites a closed connection means only that the speaker may change, which its own site sees to.
    network.onLost = (lost) => lost.site === seat.site && engine.lose(lost.node);
    guard?.serve().catch((error: unknown) => this.#halt(error));
    this.#listen("lan", (bytes) => engine.receive("lan", bytes));
    this.#listen("wan", (bytes) => engine.receive("wan", bytes));
    this.#listen("client", (bytes, connection) => {
      this.#clientPort.receive(bytes, connection.toString("latin1"), (reply) =>
        listeners.client.reply(connection, reply),
      );
    });
    void reportLeases(engine, this.#channel, node.name);
    if (http) await this.#startHttp(http.startHttp, node).catch((error: unknown) => this.#halt(error));
    if (this.#halted) return this.stopped;
  }

  status(): Status {
    const observed = { ready: this.#isReady(), droppedFrames: this.#events.droppedFrames };
    return statusOf(this.#engine, this.#parts.config, observed, performance.now());
  }

  async stop(): Promise<void> {
    const { driver } = this.#engine;
    driver.replica.leave();
    driver.poke();
    const deadlineMs = performance.now() + LEAVE_TIMEOUT_MS;
    while (!this.#halted && !this.#lastTurn.left && performance.now() < deadlineMs) await sleep(5);
    this.#halt(undefined);
    await this.stopped;
  }

  async #startHttp(startHttp: (parts: HttpParts) => Promise<HttpServer>, node: NodeConfig): Promise<void> {
    const { config, logger, network } = this.#parts;
    const address = node.bind.http ?? node.http;
    if (!address) return;
    this.#http = await startHttp({
      config,
      node,
      address,
      logger,
      client: clientOn(this.#channel),
      telemetry: this.#telemetry,
      guard: network.guard,
      status: () => this.status(),
      appendOnce: (key, data, options) => appendOn(this.#channel, data, options, key),
    });
    if (this.#halted) await this.#http.close();
  }

  #isReady(): boolean {
    return (
      this.#lastTurn.ready &&
      !this.#halted &&
      performance.now() - this.#lastTurn.atMs < STALE_TURN_HEARTBEATS * Math.max(this.#parts.config.lan.heartbeatMs, 50)
    );
  }

  #world(): World {
    const { directory, network, logger, path, seat } = this.#parts;
    return {
      clock: REAL_CLOCK,
      log: directory.log,
      state: directory.state,
      random: () => randomInt(1, 2 ** 47),
      wallMs: () => Math.max(0, Date.now()),
      wakeAt: (atMs) => this.#halted || this.#alarm.set(atMs),
      send: (to, bytes) => {
        this.#telemetry.sentBytes[to.site === seat.site ? "lan" : "wan"] += bytes.length;
        network.send(to, bytes);
      },
      synced: (durationMs) => this.#telemetry.onSync(durationMs),
      publish: (turn) => this.#publish(turn),
      note: (level, message, details) => logger[level](details, message),
      fail: (error, source) => this.#halt(source === "disk" ? explain(error, path) : error),
    };
  }

  #service(): Service {
    const { guard } = this.#parts.network;
    return {
      rightsOf: (token) => (guard ? guard.rightsOf(token) : RIGHTS),
      pong: () => this.#pong(),
      request: (request) => this.#engine.request(request),
      answer: (question) => answer(this.#engine, () => this.status(), question),
      fail: (error) => this.#halt(explain(error, this.#parts.path)),
    };
  }

  #pong(): Omit<Pong, "mayAppend"> {
    const { config, directory, seat } = this.#parts;
    const { name: site, nodes } = at(directory.charter.sites, seat.site);
    return {
      cluster: config.cluster,
      site,
      node: at(nodes, seat.node),
      ready: this.#isReady(),
      position: this.#lastTurn.position,
      maxEntryBytes: config.limits.entryBytes,
      machines: this.#engine.machines.names,
    };
  }

  #publish({ ready, left, position, receipts }: Turn): void {
    const atMs = performance.now();
    const wasReady = this.#lastTurn.ready;
    this.#lastTurn = { ready, left, position, atMs };
    if (receipts.length > 0) this.#clientPort.deliver(receipts);
    if (ready === wasReady && atMs - this.#observedAtMs < OBSERVE_MS) return;
    this.#observedAtMs = atMs;
    this.#telemetry.connections = this.#clientPort.connections;
    this.#events.observe(this.status(), left);
  }

  #listen(port: "lan" | "wan" | "client", receive: (bytes: Buffer, connection: Buffer) => void): void {
    const onFrame = (bytes: Buffer, connection: Buffer) => {
      try {
        this.#telemetry.receivedBytes[port] += bytes.length;
        receive(bytes, connection);
      } catch (error) {
        if (!(error instanceof MalformedError)) throw error;
        this.#events.dropped(port, error.message, performance.now());
      }
    };
    this.#parts.network.listeners[port].listen(onFrame).catch((error: unknown) => this.#halt(error));
  }

  #halt(failure: unknown): void {
    if (this.#halted) return;
    this.#halted = true;
    this.#engine.stop();
    this.#alarm.cancel();
    this.#channel.close();
    this.#hostChannel.close();
    this.#parts.network.close();
    this.#onHalt(failure);
  }

  async #close(failure: unknown): Promise<void> {
    const { logger, directory } = this.#parts;
    if (failure) logger.error({ err: failure }, "stopping after a failure");
    await Promise.all([this.#http?.close(), directory.log.close(), directory.state.close()]);
    if (failure) throw failure;
    logger.info("stopped");
  }
}
