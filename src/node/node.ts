import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { Channel } from "../client/channel.js";
import { CLIENT_DEFAULTS, clientOn } from "../client/client.js";
import type { ConnectionEvents } from "../client/connection.js";
import { NodeError } from "../client/errors.js";
import type { Client, Status } from "../client/types.js";
import { REAL_CLOCK } from "../common/clock.js";
import { findNode } from "../config/load.js";
import type { Config, NodeConfig } from "../config/types.js";
import type { HttpParts, HttpServer } from "../http/parts.js";
import type { Fate } from "../membership/herald.js";
import type { Membership } from "../membership/roster.js";
import { RIGHTS } from "../security/files.js";
import type { Program } from "../state/program.js";
import { type DataDirectory, explain } from "../storage/directory.js";
import type { Pong } from "../transport/client-frame.js";
import { demand, MalformedError } from "../transport/envelope.js";
import type { FrameHandler } from "../transport/listener.js";
import type { Contact } from "../transport/peer-frame.js";
import { Alarm } from "./alarm.js";
import { answer } from "./answers.js";
import { ClientPort, type Service } from "./client-port.js";
import { Engine } from "./engine.js";
import { EventLog } from "./events.js";
import { reportLeases } from "./lease-reaper.js";
import { LocalLine } from "./local-line.js";
import type { Network } from "./network.js";
import { Residence, type ResidenceParts } from "./residence.js";
import { settingsOf } from "./settings.js";
import { endpointsOf, statusOf } from "./status.js";
import { Telemetry } from "./telemetry.js";
import type { Turn } from "./turn.js";
import type { Logger, Node } from "./types.js";
import type { World } from "./world.js";

const LEAVE_TIMEOUT_MS = 2000;
/** A node whose last turn is older than this is stuck on its disk, and clients should go elsewhere. */
const STALE_TURN_HEARTBEATS = 30;
const OBSERVE_MS = 750;

export interface Parts extends Pick<ResidenceParts, "path" | "directory" | "startAfresh"> {
  readonly config: Config;
  readonly self: Contact;
  readonly network: Network;
  readonly logger: Logger;
  readonly programs: readonly Program[];
}

/** Gives an engine real sockets, real disks and real time. */
export class RunningNode implements Node {
  readonly stopped: Promise<void>;
  readonly client: Client;

  readonly #parts: Parts;
  readonly #residence: Residence;
  /** The membership that the network and the clients were last told of. */
  #announced: { readonly membership?: Membership; readonly endpoints: readonly string[] } = { endpoints: [] };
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
    const { config, self, logger } = parts;
    this.#parts = parts;
    this.#events = new EventLog(logger);
    this.#residence = new Residence({
      ...parts,
      newEngine: (directory) => this.#newEngine(directory),
      onEngine: (engine) => {
        this.#announce();
        void reportLeases(engine, this.#channel, self.node, REAL_CLOCK);
      },
      fail: (error) => this.#halt(error),
    });
    const service = this.#service();
    this.#clientPort = new ClientPort(service, config.limits, this.#telemetry, REAL_CLOCK);
    const open = (events: ConnectionEvents) => new LocalLine(service, this.#clientPort, events);
    this.#channel = new Channel({ ...CLIENT_DEFAULTS, open, isShared: true });
    this.#hostChannel = new Channel({ ...CLIENT_DEFAULTS, open });
    this.client = clientOn(this.#hostChannel);
    this.stopped = new Promise((resolve) => {
      this.#onHalt = resolve;
    }).then((failure) => this.#close(failure));
    // The failure is logged, and a host that does not await `stopped` should not crash over it.
    this.stopped.catch(() => {});
  }

  async start(): Promise<void> {
    const { config, network, self } = this.#parts;
    const node = findNode(config, self.node);
    // Loading this blocks the process for longer than a running node may be silent.
    const http = (node.bind.http ?? node.http) ? await import("../http/server.js") : undefined;
    await this.#residence.start();
    if (this.#halted) return this.stopped;
    const { listeners, guard } = network;
    // Between sites one closed connection means only that the speaker may change, which its own site sees to.
    network.onLost = (lost) => lost.site === self.site && this.#engine.lose(lost.node);
    network.onSiteLost = (site, sinceMs) => this.#engine.loseSite(site, sinceMs);
    guard?.serve().catch((error: unknown) => this.#halt(error));
    for (const level of ["lan", "wan"] as const) {
      this.#listen(level, (bytes, _connection, isMisdirected) => {
        demand(!isMisdirected, "the sender has this address for another node, or has another cluster name");
        this.#engine.receive(level, bytes);
      });
    }
    this.#listen("client", (bytes, connection, isMisdirected) => {
      const transmit = (reply: Uint8Array) => listeners.client.reply(connection, reply);
      this.#clientPort.receive(bytes, connection.toString("latin1"), transmit, isMisdirected);
    });
    if (http) await this.#startHttp(http.startHttp, node).catch((error: unknown) => this.#halt(error));
    if (this.#halted) return this.stopped;
  }

  status(): Status {
    const observed = { ready: this.#isReady(), droppedFrames: this.#events.droppedFrames };
    return statusOf(this.#engine, this.#parts.config, observed, performance.now());
  }

  async stop(): Promise<void> {
    const { driver } = this.#engine;
    driver.replica.leave(performance.now());
    driver.poke();
    const deadlineMs = performance.now() + LEAVE_TIMEOUT_MS;
    while (!this.#halted && !this.#lastTurn.left && performance.now() < deadlineMs) await sleep(5);
    this.#halt(undefined);
    await this.stopped;
  }

  get #engine(): Engine {
    return this.#residence.engine;
  }

  #newEngine(directory: DataDirectory): Engine {
    const { config, programs } = this.#parts;
    const inFile = config.sites.flatMap((site) =>
      site.nodes.map(({ name }) => ({ site: site.name, node: name, address: "" })),
    );
    return new Engine({ ...settingsOf(config), inFile, programs }, directory.stored, this.#world(directory));
  }

  #meet({ kind, why }: Fate): void {
    if (kind === "superseded") {
      this.#residence.renew(why);
    } else if (kind === "evicted") {
      const remedy = "its stream may differ from the cluster's; to bring it back empty, run mencius site add";
      this.#halt(new NodeError("EVICTED", `This node stops, as ${why}: ${remedy}`));
    } else if (kind === "foreign") {
      const remedy = "check that --data and the addresses in the file are those of one cluster";
      this.#halt(new NodeError("DATA_FOREIGN", `${this.#parts.path} belongs to another cluster, as ${why}; ${remedy}`));
    } else {
      this.#parts.logger.info(`stopping, as ${why}`);
      this.#halt(undefined);
    }
  }

  #announce(): void {
    const { config, network, self } = this.#parts;
    const { site, envoy } = this.#engine.replica;
    const { membership } = site;
    if (membership === this.#announced.membership) return;
    const inSite = endpointsOf(membership, config).filter((each) => each.site === self.site);
    this.#announced = { membership, endpoints: inSite.map(({ address }) => address) };
    network.connect([...envoy.contacts.all, ...envoy.herald.askers.values()]);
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
      channel: this.#channel,
    });
    if (this.#halted) await this.#http.close();
  }

  #isReady(): boolean {
    return (
      this.#lastTurn.ready &&
      !this.#halted &&
      !this.#engine.stalls.isStalled &&
      performance.now() - this.#lastTurn.atMs < STALE_TURN_HEARTBEATS * Math.max(this.#parts.config.lan.heartbeatMs, 50)
    );
  }

  #world({ log, state }: DataDirectory): World {
    const { network, logger, path, self } = this.#parts;
    return {
      clock: REAL_CLOCK,
      log,
      state,
      random: () => randomInt(1, 2 ** 47),
      loadPercent: () => this.#telemetry.loadPercent,
      wallMs: () => Math.max(0, Date.now()),
      wakeAt: (atMs) => this.#halted || this.#alarm.set(atMs),
      send: (to, bytes) => {
        this.#telemetry.sentBytes[to.site === self.site ? "lan" : "wan"] += bytes.length;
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
      clusterId: () => this.#clusterId,
      request: (request) => this.#engine.request(request),
      watches: () => this.#engine.watches,
      answer: (question) => {
        const engine = this.#engine;
        // A call fails when its engine's disks are closed under it. The client asks again.
        const unlessStopped = (error: unknown) => (engine.isStopped ? undefined : Promise.reject(error));
        return answer(engine, () => this.status(), question).catch(unlessStopped);
      },
      fail: (error) => this.#halt(explain(error, this.#parts.path)),
    };
  }

  get #clusterId(): string {
    return this.#lastTurn.ready ? this.#engine.replica.clusterId : "";
  }

  #pong(): Omit<Pong, "mayAppend"> {
    const { config, self } = this.#parts;
    const { era, site, envoy, proposer } = this.#engine.replica;
    return {
      cluster: config.cluster,
      clusterId: this.#clusterId,
      site: self.site,
      node: self.node,
      era,
      // A node may hear of its removal before its log shows it.
      epoch: site.nodes.epoch + Number(envoy.herald.isRemoved),
      endpoints: this.#announced.endpoints,
      ready: this.#isReady(),
      position: this.#lastTurn.position,
      lagging: proposer.isLagging || this.#engine.stalls.isSlow,
      revision: this.#engine.revision,
      hasty: config.wan.speakers === 2,
      maxEntryBytes: config.limits.entryBytes,
      machines: this.#engine.machines.names,
    };
  }

  #publish({ ready, left, position, receipts, fate }: Turn): void {
    const atMs = performance.now();
    const wasReady = this.#lastTurn.ready;
    this.#lastTurn = { ready: ready && !fate, left, position, atMs };
    if (receipts.length > 0) this.#clientPort.deliver(receipts);
    this.#announce();
    if (fate) this.#meet(fate);
    if (ready === wasReady && atMs - this.#observedAtMs < OBSERVE_MS) return;
    this.#observedAtMs = atMs;
    this.#telemetry.measureLoad();
    this.#telemetry.connections = this.#clientPort.connections;
    this.#events.observe(this.status(), { stopping: left, isRemoved: this.#engine.replica.envoy.herald.isRemoved });
  }

  #listen(port: "lan" | "wan" | "client", receive: FrameHandler): void {
    const onFrame: FrameHandler = (bytes, connection, isMisdirected) => {
      try {
        this.#telemetry.receivedBytes[port] += bytes.length;
        receive(bytes, connection, isMisdirected);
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
    this.#residence.stop();
    this.#alarm.cancel();
    this.#channel.close();
    this.#hostChannel.close();
    void this.#parts.network.close();
    this.#onHalt(failure);
  }

  async #close(failure: unknown): Promise<void> {
    const { logger, network } = this.#parts;
    if (failure) logger.error({ err: failure }, "stopping after a failure");
    await Promise.all([this.#http?.close(), this.#residence.close(), network.close()]);
    if (failure) throw failure;
    logger.info("stopped");
  }
}
