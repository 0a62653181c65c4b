import { CLIENT_DEFAULTS } from "../../../src/client/client.js";
import { assert } from "../../../src/common/assert.js";
import type { Clock } from "../../../src/common/clock.js";
import { answer } from "../../../src/node/answers.js";
import { ClientPort } from "../../../src/node/client-port.js";
import type { Engine } from "../../../src/node/engine.js";
import { reportLeases } from "../../../src/node/lease-reaper.js";
import { LocalLine } from "../../../src/node/local-line.js";
import { Telemetry } from "../../../src/node/telemetry.js";
import type { Turn } from "../../../src/node/turn.js";
import { RIGHTS } from "../../../src/security/files.js";
import { MalformedError } from "../../../src/transport/envelope.js";
import type { SimNode } from "../node.js";
import { CheckedChannel, runtimeOn } from "./channel.js";
import type { Users } from "./users.js";

const STALE_TURN_MS = 1500;
/** Room for every command of the store that the users make, but not for all their other entries. */
export const SMALL_ENTRY_BYTES = 400;

const noStatus = () => assert(false, "no simulated user asks for the status");

export const endpointOf = ({ name }: { name: string }) => `${name}:3`;

/** What `RunningNode` puts around one life of an engine: the client port, the node's own channel, and lease reports. */
export class Server {
  readonly engine: Engine;
  readonly port: ClientPort;
  readonly channel: CheckedChannel;
  readonly #node: SimNode;
  readonly #users: Users;
  readonly #entryBytes: number;
  #turnAtMs: number;

  constructor(users: Users, node: SimNode, clock: Clock) {
    const { engine } = node;
    this.engine = engine;
    this.#node = node;
    this.#users = users;
    this.#entryBytes = users.random.chance(0.15) ? SMALL_ENTRY_BYTES : 2 ** 20;
    this.#turnAtMs = node.nowMs();
    if (users.random.chance(0.5)) engine.watches.budget.maxShareBytes = users.random.pick([12, 100]);
    const service = {
      rightsOf: () => RIGHTS,
      pong: () => this.#pong(),
      clusterId: () => this.#clusterId,
      request: (request) => engine.request(request),
      watches: () => engine.watches,
      answer: (question) =>
        answer(engine, noStatus, question).catch((error) => (engine.isStopped ? undefined : Promise.reject(error))),
      fail: (error) => this.#fail(error),
    };
    const limits = { entryBytes: this.#entryBytes, connections: 100, subscriptions: 100, watches: 100 };
    this.port = new ClientPort(service, limits, new Telemetry(), clock);
    this.channel = new CheckedChannel(users, users.placeAt(node.site, node.name), {
      ...CLIENT_DEFAULTS,
      runtime: runtimeOn(clock, users.random),
      open: (events) => new LocalLine(service, this.port, events),
    });
    reportLeases(engine, this.channel, node.name, clock).catch(service.fail);
  }

  publish({ receipts }: Turn): void {
    this.#turnAtMs = this.#node.nowMs();
    if (receipts.length > 0) this.port.deliver(receipts);
  }

  get #isServing(): boolean {
    const { turn } = this.#node;
    return Boolean(turn?.ready && !turn.fate);
  }

  get #clusterId(): string {
    return this.#isServing ? this.engine.replica.clusterId : "";
  }

  #pong() {
    const { era, site, envoy, proposer, identity, deputy } = this.engine.replica;
    return {
      cluster: "sim",
      clusterId: this.#clusterId,
      site: identity.site.name,
      node: this.#node.name,
      era,
      epoch: site.nodes.epoch + Number(envoy.herald.isRemoved),
      endpoints: site.nodes.seats.filter(({ role }) => role === "voter" || role === "learner").map(endpointOf),
      ready: this.#isServing && !this.engine.stalls.isStalled && this.#node.nowMs() - this.#turnAtMs < STALE_TURN_MS,
      position: this.#node.turn?.position ?? 0,
      lagging: proposer.isLagging || this.engine.stalls.isSlow,
      hasty: deputy !== undefined,
      revision: this.engine.revision,
      maxEntryBytes: this.#entryBytes,
      machines: this.engine.machines.names,
    };
  }

  #fail(error): void {
    const node = this.#node;
    if (node.engine !== this.engine) return;
    if (node.isDamaged && error instanceof MalformedError) node.crash();
    else this.#users.cluster.scheduler.fail(error);
  }
}
