import { clientOn } from "../../../src/client/client.js";
import { Connection } from "../../../src/client/connection.js";
import type { Client } from "../../../src/client/types.js";
import { parseAddress } from "../../../src/common/address.js";
import { type Clock, sleep } from "../../../src/common/clock.js";
import type { SimNode } from "../node.js";
import { CheckedChannel, runtimeOn } from "./channel.js";
import { endpointOf } from "./server.js";
import type { Users } from "./users.js";

/** A process with one production client, whose frames cross the simulated network. */
export class User {
  readonly name: string;
  readonly site: number;
  readonly users: Users;
  readonly channel: CheckedChannel;
  readonly client: Client;
  connection: Connection;
  /** Its latest write, as it was told. */
  written = { index: 0, revision: 0 };
  readonly #clock: Clock;
  readonly #endpoints: SimNode[];
  #isGone = false;
  /** For each connection, what tells the client that it has closed. */
  readonly #breakers: (() => void)[] = [];

  constructor(users: Users, site: number, timeoutMs: number) {
    const { random, cluster } = users;
    const { scheduler, operator } = cluster;
    this.users = users;
    this.site = site;
    this.name = users.placeAt(site, "user").name;
    const clock = {
      nowMs: () => scheduler.nowMs,
      after: (delayMs, action) => {
        let isCancelled = false;
        scheduler.after(delayMs, () => void (isCancelled || this.isGone || action()));
        return () => {
          isCancelled = true;
        };
      },
    };
    this.#clock = clock;
    const machines = operator.machinesOf(site);
    const first = random.pick(machines);
    this.#endpoints = [first, ...machines.filter((node) => node !== first)];
    const [address, ...others] = this.#endpoints.map((node) => parseAddress(endpointOf(node)));
    const transport = { clock, dial: ({ host }, options) => this.#dial(cluster.node(host), options) };
    this.channel = new CheckedChannel(users, this, {
      timeoutMs,
      maxQueuedBytes: random.pick([300, 1e6, 1e6, 1e6]),
      runtime: runtimeOn(clock, random),
      open: (events) => {
        this.connection = new Connection(address, others, undefined, events, transport);
        return this.connection;
      },
    });
    this.client = clientOn(this.channel);
  }

  /** A user goes with its site. */
  get isGone(): boolean {
    this.#isGone ||= this.users.isLost(this.site);
    return this.#isGone;
  }

  /** Whether it is sure to find a node. One that was idle while all its endpoints were removed cannot. */
  get canReachSite(): boolean {
    return !this.isGone && this.#endpoints.some((node) => !node.destroyed);
  }

  /** The process dies. */
  vanish(): void {
    this.#isGone = true;
  }

  breakConnections(): void {
    for (const lose of this.#breakers) lose();
  }

  sleep(delayMs: number): Promise<void> {
    return sleep(this.#clock, delayMs);
  }

  /** Runs `work`, which must end once the cluster has healed. */
  start(what: string, work: () => Promise<unknown>): void {
    if (this.isGone) return;
    this.users.track(`${what} of ${this.name}`, work(), () => this.canReachSite);
  }

  #dial(node: SimNode, { onFrame, onLost }) {
    const { network } = this.users.cluster;
    const connection = `${this.name}/${this.#breakers.length}`;
    let [isOpen, isConnected] = [true, false];
    const back = (bytes: number, action) =>
      network.send(node, this, bytes, () => void (isOpen && !this.isGone && action()));
    const lose = () => back(0, () => onLost?.());
    this.#breakers.push(lose);
    const transmit = (bytes) => back(bytes.length, () => onFrame(Buffer.from(bytes)));
    const arrive = (bytes) => {
      // A process that has died closes its connections. A machine that has lost its power does not.
      if (isConnected && !node.engine && this.users.random.chance(0.5)) lose();
      isConnected = Boolean(node.engine);
      node.whenAwake(() => this.users.serverOf(node)?.port.receive(bytes, connection, transmit));
    };
    return {
      send: (bytes) => {
        if (isOpen && !this.isGone) network.send(this, node, bytes.length, () => arrive(bytes));
        return true;
      },
      close: () => {
        isOpen = false;
      },
    };
  }
}
