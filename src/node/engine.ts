import { at } from "../common/assert.js";
import { Condition } from "../common/clock.js";
import { KvMachine } from "../kv/machine.js";
import { isBlank } from "../membership/charter.js";
import { rankOf } from "../membership/roster.js";
import { rulesAt } from "../membership/rules.js";
import type { Request } from "../site/requests.js";
import { Donor } from "../snapshot/donor.js";
import type { Chunk } from "../snapshot/messages.js";
import { Receiver } from "../snapshot/receiver.js";
import { Recovery } from "../snapshot/recovery.js";
import { Machines } from "../state/machines.js";
import type { Program } from "../state/program.js";
import { KV } from "../state/records.js";
import { TopicProgram } from "../state/topics.js";
import { clearEmptyBatches } from "../storage/empty-batches.js";
import type { Change, KeyRange } from "../storage/layout.js";
import { keysBetween } from "../storage/retention.js";
import { StallDetector } from "../storage/stall-detector.js";
import { Store, type StoredNode } from "../storage/store.js";
import { type Head, StreamLog } from "../storage/stream-log.js";
import { type Contact, type FrameContent, type Level, type PeerFrame, readPeerFrame } from "../transport/peer-frame.js";
import { WatchHub } from "../watch/hub.js";
import { Driver } from "./driver.js";
import { Previews } from "./previews.js";
import { Replica, type ReplicaOptions } from "./replica.js";
import { TopicWaiters } from "./topic-waiters.js";
import type { Turn } from "./turn.js";
import type { World } from "./world.js";

/** How long a donor keeps its logs after the receiver's last word, for the receiver to start catching up. */
const HOLD_LOGS_MS = 5000;

const MARK_MS = 1000;
/** The last frames of a site that has died can arrive this long after its connections have closed. */
const LAST_FRAMES_MS = 30;

export interface EngineOptions extends Omit<ReplicaOptions, "life"> {
  /** The users' machines. */
  readonly programs: readonly Program[];
}

/** A node without its sockets: the replica, the stream, the state machines and snapshots. */
export class Engine {
  readonly stream: StreamLog;
  readonly machines: Machines;
  readonly kv: KvMachine;
  readonly recovery: Recovery;
  readonly donor: Donor;
  readonly previews: Previews;
  readonly watches: WatchHub;
  readonly topicWaiters: TopicWaiters;
  readonly stalls: StallDetector;
  driver: Driver;
  /** See `Turn.isReadable`. */
  isReadable = false;

  readonly #options: EngineOptions;
  readonly #world: World;
  readonly #store: Store;
  readonly #receiver: Receiver;
  readonly #barriers = new Map<number, { index?: number }>();
  readonly #passed: Condition;
  readonly #turned: Condition;
  /** `Identity.rules`, as far as it is durable. */
  #storedRules: number;
  #writing: Promise<unknown> = Promise.resolve();
  #clearing: Promise<unknown> = Promise.resolve();
  #tasks: Promise<unknown>[] = [];
  #state: "starting" | "running" | "installing" | "stopped" = "starting";

  constructor(options: EngineOptions, stored: StoredNode, host: World) {
    const { chunkBytes } = options;
    const { clock } = host;
    this.stalls = new StallDetector(clock, (disk) => host.note("error", "not ready: a disk has stalled", { disk }));
    const world = { ...host, log: this.stalls.timed("log", host.log), state: this.stalls.timed("state", host.state) };
    const siteNamed = (rank: number) => this.siteNamed(rank);
    this.#options = options;
    this.#world = world;
    this.#store = new Store(world.log);
    this.#passed = new Condition(clock);
    this.#turned = new Condition(clock);
    this.#storedRules = stored.identity.rules;
    this.driver = this.#drive(stored);
    this.stream = new StreamLog(this.#store, this.#head(), clock);
    this.kv = new KvMachine(clock, (index) => rulesAt(this.replica.site.membership, index));
    const machines = new Machines([new TopicProgram(this.stream, siteNamed), this.kv, ...options.programs], {
      disk: world.state,
      stream: this.stream,
      siteNamed,
      clock,
      membership: () => this.replica.site.membership,
      onHalt: (machine, err) => world.note("error", "a state machine has halted", { machine, err }),
    });
    this.machines = machines;
    this.previews = new Previews(this, clock);
    this.topicWaiters = new TopicWaiters(clock);
    const holdLogs = () => this.#holdLogs();
    const { log } = world;
    const newId = () => world.random();
    // An empty node would answer as if the store were empty, and an eviction may yet lose an unconfirmed copy.
    const mayRead = () => this.isReadable && machines.isConfirmed && !isBlank(this.replica.identity);
    this.watches = new WatchHub({ clock, runner: machines.named(KV), mayRead, newId });
    const siteName = () => this.replica.identity.site.name;
    const branch = () => Math.max(machines.copied.branch, this.replica.site.membership.branch);
    this.donor = new Donor({
      siteName,
      branch,
      log,
      stream: this.stream,
      machines,
      clock,
      chunkBytes,
      holdLogs,
      newId,
    });
    this.#receiver = new Receiver({
      log,
      machines,
      clock,
      chunkBytes,
      newId,
      send: (to, fetch) => this.#send(to, { fetch }),
    });
    this.recovery = new Recovery({
      receiver: this.#receiver,
      machines,
      clock,
      replica: () => this.replica,
      install: (position, changesFor) => this.#install(position, changesFor),
      note: (level, message, details) => world.note(level, message, details),
    });
  }

  get replica(): Replica {
    return this.driver.replica;
  }

  get isStopped(): boolean {
    return this.#state === "stopped";
  }

  /** A revision that the cluster's store has certainly reached. */
  get revision(): number {
    return this.isReadable && this.machines.isConfirmed ? this.kv.timeline.revision : 0;
  }

  siteNamed(rank: number): string {
    return at(this.replica.site.membership.sites.seats, rank).name;
  }

  async start(): Promise<void> {
    await this.machines.open();
    if (this.#state === "stopped") return;
    this.#state = "running";
    this.#tasks = this.machines.runners.map((runner) => this.#watch(runner.run()));
    this.#watch(this.recovery.run());
    this.#watch(this.watches.run());
    this.driver.poke();
  }

  stop(): void {
    this.#state = "stopped";
    for (const task of [...this.machines.runners, this.recovery, this.watches]) task.stop();
  }

  /** Resolves, after `stop`, when no machine is being called any more. */
  async quiet(): Promise<void> {
    await Promise.all(this.#tasks);
  }

  /** Takes a frame from another node. Throws `MalformedError`, with nothing changed, if it is not fit for use. */
  receive(level: Level, bytes: Uint8Array): void {
    const frame = readPeerFrame(bytes, level);
    this.replica.envoy.check(level, frame);
    if (this.#state !== "running") return;
    if (frame.fetch) this.#watch(this.#serve(level, frame));
    else if (frame.chunk) this.#takeChunk(frame.chunk, frame.version);
    else this.driver.receive(level, frame);
  }

  /** Takes word that the connection to another node of the site has closed. */
  lose(node: string): void {
    const rank = this.replica.site.nodes.seats.findIndex(({ name }) => name === node);
    if (this.#state !== "running" || rank < 0) return;
    this.replica.peers.lose(rank, this.#world.clock.nowMs());
    this.driver.poke();
  }

  /** Takes word that the connections to all nodes of another site take no frames, the last since that time. */
  loseSite(name: string, sinceMs = this.#world.clock.nowMs()): void {
    const { site, gateway } = this.replica;
    const rank = rankOf(site.membership.sites, name);
    const link = gateway.speaker?.peers.mesh.links[rank];
    // A site that is still heard is alive. Its connections were reset, or are only full.
    if (this.#state !== "running" || !link || link.receivedAtMs > sinceMs + LAST_FRAMES_MS) return;
    const nowMs = this.#world.clock.nowMs();
    if (!link.isFull(nowMs)) gateway.speaker?.peers.lose(rank, nowMs);
    this.driver.poke();
  }

  request(request: Request): void {
    if (this.#state === "running") this.driver.request(request);
  }

  wake(): void {
    if (this.#state !== "running") return;
    this.replica.journal.appliedIndex = this.machines.durable;
    // The journal bounds how far the logs grow meanwhile.
    if (this.machines.needsOlderEntries || this.recovery.isReceiving) this.#holdLogs();
    this.replica.reporter.loadPercent = this.#world.loadPercent();
    this.#guard(() => this.driver.wake());
  }

  /** Resolves with an index that no write acknowledged before this call is beyond; undefined after `timeoutMs`. */
  async barrier(timeoutMs: number): Promise<number | undefined> {
    const number = this.replica.barriers.raise();
    const barrier = this.#barriers.get(number) ?? {};
    this.#barriers.set(number, barrier);
    this.driver.poke();
    await this.#passed.until(() => barrier.index !== undefined, timeoutMs);
    return barrier.index;
  }

  /** Resolves with whether the node may answer reads, as soon as it may. */
  readable(timeoutMs: number): Promise<boolean> {
    return this.#turned.until(() => this.isReadable, timeoutMs);
  }

  /** A chunk goes to disk outside any turn, so it waits until the directory is marked with its version. */
  #takeChunk(chunk: Chunk, version = 0): void {
    const isMarked = () => version <= this.#storedRules;
    if (isMarked()) {
      this.#receiver.receive(chunk);
      return;
    }
    this.driver.poke();
    void this.#turned.until(isMarked, MARK_MS).then((inTime) => inTime && this.#receiver.receive(chunk));
  }

  #drive(stored: StoredNode): Driver {
    const world = this.#world;
    const replica = new Replica({ ...this.#options, life: world.random() }, stored, world.clock.nowMs());
    const whenDone = <T>(work: Promise<T>, done: (result: T) => void) =>
      this.#watch(work.then((result) => replica === this.replica && this.#guard(() => done(result))));
    for (const level of ["lan", "wan"] as const) {
      const [start] = stored.retained[level].marks;
      if (start) this.#clear(keysBetween(level, undefined, start));
    }
    this.#barriers.clear();
    return new Driver(replica, {
      nowMs: () => world.clock.nowMs(),
      wallMs: () => world.wallMs(),
      wakeAt: (atMs) => world.wakeAt(atMs),
      write: (changes, done) => {
        const startMs = world.clock.nowMs();
        this.#writing = whenDone(world.log.write(changes), () => {
          world.synced?.(world.clock.nowMs() - startMs);
          done();
        });
      },
      read: ({ level, lane, from, to, maxBytes }, done) =>
        whenDone(this.#store.readLane(level, lane, from, to, maxBytes), done),
      send: (to, bytes) => world.send(to, bytes),
      publish: (turn) => this.#publish(turn),
    });
  }

  #head(): Head {
    const { journal, site } = this.replica;
    return { firstIndex: journal.firstIndex, lastIndex: site.merger.lastIndex, hash: site.merger.hash };
  }

  #publish(turn: Turn): void {
    this.stream.extend(turn.commits, turn.head, turn.checkpointed);
    if (!this.machines.isConfirmed) this.#watch(this.machines.review());
    this.previews.observe(turn.commits);
    this.topicWaiters.observe(turn.commits);
    if (turn.trimmed.length > 0) this.#clear(turn.trimmed);
    if (turn.emptied.length > 0) this.#clear(turn.emptied, (range) => clearEmptyBatches(this.#world.log, range));
    [this.isReadable, this.#storedRules] = [turn.isReadable, turn.rules];
    this.#turned.notify();
    for (const { barrier, index } of turn.barriers) {
      Object.assign(this.#barriers.get(barrier) ?? {}, { index });
      this.#barriers.delete(barrier);
    }
    if (turn.barriers.length > 0) this.#passed.notify();
    if (turn.fate) this.stop();
    this.#world.publish(turn);
  }

  #holdLogs(): void {
    this.replica.journal.holdUntilMs = this.#world.clock.nowMs() + HOLD_LOGS_MS;
  }

  /** One at a time, so that trimming never takes more than one of the threads that writes need. */
  #clear(ranges: readonly KeyRange[], clear = (range: KeyRange) => this.#world.log.clear(range)): void {
    for (const range of ranges) this.#clearing = this.#watch(this.#clearing.then(() => clear(range)));
  }

  /** Replaces the replica with one that starts from these changes, as if the node had been restarted on them. */
  async #install(position: number, changesFor: (own: StoredNode) => Change[] | undefined): Promise<void> {
    if (this.#state !== "running" || position <= this.replica.lan.position) return;
    this.#state = "installing";
    await this.#writing;
    const changes = changesFor(await this.#store.load());
    if (changes && this.#state === "installing") await this.#world.log.write(changes);
    const stored = changes && (await this.#store.load());
    if (this.#state !== "installing") return;
    if (stored) {
      this.driver = this.#drive(stored);
      this.stream.restart(this.#head());
    }
    this.#state = "running";
    this.driver.poke();
  }

  async #serve(level: Level, frame: PeerFrame): Promise<void> {
    const receiver = this.replica.envoy.contacts.find(frame);
    if (!receiver || !frame.fetch || isBlank(this.replica.identity)) return;
    // A site that is being evicted may hold another history, which no snapshot can mend.
    const { membership, wan } = this.replica.site;
    if (wan.electorate.excludes(rankOf(membership.sites, receiver.site))) return;
    const chunk = await this.donor.serve(receiver.node, level === "lan", frame.fetch);
    if (chunk) this.#send(receiver, { chunk });
  }

  #send(to: Contact, content: FrameContent): void {
    if (this.#state !== "stopped") this.#world.send(to, this.replica.envoy.encode(content));
  }

  #guard(action: () => void): void {
    try {
      if (this.#state !== "stopped") action();
    } catch (error) {
      this.#fail(error, "code");
    }
  }

  #watch(work: Promise<unknown>): Promise<unknown> {
    return work.catch((error: unknown) => this.#fail(error, "disk"));
  }

  /** After any failure the state in memory cannot be trusted, so nothing more leaves the node. */
  #fail(error: unknown, source: "disk" | "code"): void {
    if (this.#state === "stopped") return;
    this.stop();
    this.#world.fail(error, source);
  }
}
