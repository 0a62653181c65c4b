import type { Clock } from "../../../src/common/clock.js";
import type { Turn } from "../../../src/node/turn.js";
import type { Cluster } from "../cluster.js";
import type { Place } from "../network.js";
import type { SimNode } from "../node.js";
import { Random } from "../random.js";
import { History } from "./history.js";
import { KeyedCaller } from "./keys.js";
import { sufferOutage } from "./outage.js";
import { Server } from "./server.js";
import { compareStores } from "./stores.js";
import { User } from "./user.js";
import type { Watch } from "./watches.js";
import { scheduleWorkloads } from "./workloads.js";

const OUTAGE_SHARE = 0.07;
const HEALED_AFTER_MS = 100;

/** The programs that use a simulated cluster through the real client. */
export class Users {
  readonly cluster: Cluster;
  /** How often each rare branch was reached. */
  readonly reached = new Map<string, number>();
  readonly watches: Watch[] = [];
  /** Set by `begin`. Until then no node has a client port. */
  random: Random;
  /** Time that has passed without being simulated. */
  skippedMs = 0;
  /** Whether any node has trimmed its stream, or any user has asked for a compaction. */
  hasTrimmed = false;

  readonly #lives = new Map<SimNode, { clock: Clock; server?: Server }>();
  readonly #users: User[] = [];
  readonly #keys: KeyedCaller[] = [];
  readonly #tasks = new Set<{ what: string; matters: () => boolean }>();
  #history: History | undefined;
  #names = 0;

  constructor(cluster: Cluster) {
    this.cluster = cluster;
  }

  get history(): History {
    this.#history ??= new History(this.cluster.checker);
    return this.#history;
  }

  get elapsedMs(): number {
    return this.cluster.scheduler.nowMs + this.skippedMs;
  }

  /** What is still open, in words. */
  get unfinished(): string[] {
    const leases = this.random ? [...this.history.latest.leases.keys()] : [];
    return [
      ...[...this.#tasks].filter(({ matters }) => matters()).map(({ what }) => what),
      ...[...this.#keys, ...this.watches].flatMap(({ unfinished }) => unfinished),
      ...leases.map((id) => `the end of lease ${id}`),
    ];
  }

  /** A node has begun a new life. `clock` is that life's, and its timers end with it. */
  started(node: SimNode, engine, clock: Clock): void {
    // Small steps bring a tiny store onto the paths of a large one. No result may depend on them, so nodes differ.
    const rank = this.cluster.nodes.indexOf(node);
    engine.kv.pacing = {
      keysAtOnce: [0, 1, 256][rank % 3],
      keysUnprepared: rank % 2,
      keysPerStep: 1,
      compactionDelayMs: [0, 300][rank % 2],
    };
    this.#lives.set(node, { clock });
  }

  published(node: SimNode, turn: Turn): void {
    if (!this.random) return;
    this.hasTrimmed ||= turn.head.firstIndex > 1;
    this.serverOf(node)?.publish(turn);
  }

  /** Schedules the load of the time in which faults strike. */
  begin(durationMs: number): void {
    this.random = new Random(this.cluster.random.below(2 ** 32));
    this.#history = this.history;
    scheduleWorkloads(this, durationMs);
    this.cluster.scheduler.after(durationMs + HEALED_AFTER_MS, () => this.reconnect());
  }

  /** Mostly breaks the users' connections, so that they ask again at once. Waiting for time-outs makes a run long. */
  reconnect(): void {
    if (this.random.chance(0.85)) for (const user of this.#users) user.breakConnections();
  }

  /** Runs once the cluster has healed and settled. It may disturb the cluster again. */
  async finish(): Promise<void> {
    if (this.random.chance(OUTAGE_SHARE)) {
      await sufferOutage(this);
      await this.cluster.settle();
    }
    for (const watch of this.watches) watch.end();
    for (const user of this.#users) user.vanish();
    await compareStores(this.cluster);
  }

  reach(branch: string): void {
    this.reached.set(branch, (this.reached.get(branch) ?? 0) + 1);
  }

  /** The run fails if `work` does, or if it does not end while it `matters`. */
  track(what: string, work: Promise<unknown>, matters: () => boolean): void {
    const task = { what, matters };
    this.#tasks.add(task);
    work.then(
      () => this.#tasks.delete(task),
      (error) => this.cluster.scheduler.fail(error),
    );
  }

  /** A node takes clients from its first turn on, as a real one listens only once it has started. */
  serverOf(node: SimNode): Server | undefined {
    const life = this.#lives.get(node);
    if (!node.turn || node.isOutcast) return undefined;
    life.server ??= new Server(this, node, life.clock);
    return life.server;
  }

  isLost(site: number): boolean {
    return this.cluster.sites[site].every((node) => node.destroyed || node.isOutcast);
  }

  /** A place with a name that nothing else has. */
  placeAt(site: number, kind: string): Place {
    return { name: `${kind}-${++this.#names}`, site };
  }

  addUser(site: number, timeoutMs = this.random.pick([150, 1000, 5000, 5000])): User {
    this.#users.push(new User(this, site, timeoutMs));
    return this.#users.at(-1);
  }

  addKey(site: number, bytes = 0): KeyedCaller {
    this.#keys.push(new KeyedCaller(this, site, bytes));
    return this.#keys.at(-1);
  }
}
