import { founder, isBlank, newcomer } from "../../src/membership/charter.js";
import { propose } from "../../src/node/admin.js";
import { Engine } from "../../src/node/engine.js";
import type { Replica } from "../../src/node/replica.js";
import type { Turn } from "../../src/node/turn.js";
import type { World } from "../../src/node/world.js";
import { Lineage } from "../../src/peers/lineage.js";
import { UserProgram } from "../../src/state/user-program.js";
import { foundingChanges } from "../../src/storage/beginning.js";
import { bodyOf, keys, numberOf } from "../../src/storage/layout.js";
import { Store } from "../../src/storage/store.js";
import { codecs } from "../../src/transport/codecs.js";
import { MalformedError } from "../../src/transport/envelope.js";
import { MAX_PEER_FRAME_BYTES } from "../../src/transport/sockets.js";
import { check } from "./checker.js";
import type { Cluster } from "./cluster.js";
import { MemoryDisk } from "./disk.js";
import { SimMachine } from "./machine.js";
import { Observer } from "./observer.js";
import { hideVersion } from "./upgrade.js";

export const siteName = (site: number) => String.fromCharCode(97 + site);
export const siteNumber = (name: string) => name.charCodeAt(0) - 97;

/** A machine that runs the production `Engine` on a virtual clock, disks and network. */
export class SimNode {
  readonly name: string;
  readonly site: number;
  /** Its place among the machines. For a founder, these are its ranks too. */
  readonly seat: { site: number; node: number };
  readonly log = new MemoryDisk();
  readonly state = new MemoryDisk();
  readonly store = new Store(this.log);
  engine: Engine | undefined;
  fold: SimMachine;
  /** The last turn that was let out. */
  turn: Turn | undefined;
  commitIndex = 0;
  diskMs = 0.3;
  /** How long its machine takes for a command. */
  applyMs = 0;
  /** Its machine throws, and so halts at the next command. */
  failsCommands = false;
  /** How many faults keep it from starting, even after healing. */
  holds = 0;
  clockRate = 1;
  loadPercent = 10;
  wallOffsetMs = 0;
  destroyed = false;
  isFull = false;
  /** A record on its disk is wrong, so it may stop. */
  isDamaged = false;
  /** Its disk has forgotten some of its past, so its own site's log may be wrong until it finds out. */
  hasForgotten = false;
  /** Its site was evicted, so nothing that it says counts. */
  isOutcast = false;
  /** It runs the first release, which reads no frame and opens no directory of a later version. */
  isOld = false;
  /** Why it last gave up its directory. */
  fate: string | undefined;

  readonly #cluster: Cluster;
  /** The disks as the present life uses them. Replaced at each start, so it also stands for that life. */
  #life: MemoryDisk[] | undefined;
  readonly #decoded = {};
  #pausedUntilMs = 0;
  readonly #stalledUntilMs = { log: 0, state: 0 };
  #clock = { atMs: 0, readingMs: 0 };

  constructor(cluster: Cluster, seat: SimNode["seat"]) {
    this.name = `${siteName(seat.site)}${seat.node + 1}`;
    this.site = seat.site;
    this.seat = seat;
    this.#cluster = cluster;
    this.wipe();
  }

  /** What its log holds for certain. */
  get onDisk() {
    const read = (name: string) => {
      const record = this.log.getSync(keys[name]);
      if (this.#decoded[name]?.record !== record)
        this.#decoded[name] = { record, value: codecs[name].decode(bodyOf(keys[name], record)) };
      return this.#decoded[name].value;
    };
    const lineage = new Lineage(read("lineage"));
    lineage.advance(read("votes").serial);
    return { identity: read("identity"), lineage, summary: read("checkpoint").summary };
  }

  /** The keys of the site log's values that lie beyond its checkpoint. */
  get undelivered(): string[] {
    const { rounds } = codecs.checkpoint.decode(bodyOf(keys.checkpoint, this.log.getSync(keys.checkpoint))).cursor;
    const isBeyond = (key: Buffer) => numberOf(key) >= rounds[key[1]];
    return [...this.log.records.keys()].filter((key) => key[0] === "s" && isBeyond(Buffer.from(key, "latin1")));
  }

  /** Where it stands, for the trace of a run that is stuck. */
  describe(): string {
    const { lan, site, gateway, envoy } = this.replica;
    const seats = ({ epoch, seats }) =>
      `${epoch} [${seats.map(({ name, role, since }) => `${name}.${since} ${role}`)}]`;
    const lanes = ({ lanes, horizon }) =>
      `${lanes.map(({ decided, known, heldCount }) => `${decided}/${known}+${heldCount}`)} of ${horizon}`;
    const { mesh } = gateway.speaker?.peers ?? {};
    const wan = `sites ${seats(site.membership.sites)} ${lanes(site.wan)}, up ${mesh?.summary().map(({ up }) => up)}`;
    const heard = `knocks ${[...envoy.herald.knocks.keys()]}, notices ${[...envoy.herald.notices.keys()]}`;
    return `${this.name} at ${this.commitIndex}: nodes ${seats(site.nodes)} ${lanes(lan)}; ${wan}; ${heard}`;
  }

  /** Replaces the disk, by default with an empty one on which `serve` has begun. */
  wipe(copy = [new Map(), new Map()]): void {
    this.crash();
    for (const [place, { records }] of [this.log, this.state].entries()) {
      records.clear();
      for (const [key, value] of copy[place]) records.set(key, value);
    }
    const file = { ...this.#cluster.charter, sites: [{ name: siteName(this.site), nodes: [this.name] }] };
    this.hasForgotten = this.isDamaged = false;
    if (copy[0].size === 0) this.log.apply(foundingChanges(newcomer(file, this.name)));
  }

  init(): void {
    this.wipe();
    this.log.apply(foundingChanges(founder(this.#cluster.charter, this.name)));
  }

  copy() {
    return [new Map(this.log.records), new Map(this.state.records)];
  }

  get replica(): Replica | undefined {
    return this.engine?.replica;
  }

  get isWriting(): boolean {
    return this.#life?.some((disk) => disk.writing.size > 0) ?? false;
  }

  async start(): Promise<void> {
    if (this.engine || this.destroyed || this.holds > 0) return;
    const { nodes, random, scheduler, checker } = this.#cluster;
    const stored = await this.store.load().catch((error) => this.#fail(error));
    if (!stored) return;
    if (this.isOld && stored.identity.rules > 1)
      return this.#cluster.reached.note("directory refused by the old release");
    this.#clock = { atMs: scheduler.nowMs, readingMs: random.between(0, 1000) };
    const observer = new Observer(this.#cluster, this);
    const world = this.#world(observer);
    this.fold = new SimMachine(this.#cluster, this, world.clock);
    const options = {
      ...this.#cluster.settingsFor(this),
      inFile: nodes.map(({ name, site }) => ({ site: siteName(site), node: name, address: "" })),
      programs: [new UserProgram("fold", this.fold)],
    };
    this.engine = new Engine(options, stored, world);
    answerHaltsWithNothing(this.engine);
    observer.reportMembership();
    this.#cluster.serialStates.follow();
    // A write can reach the disk just before a crash, and then nobody has seen its entries yet.
    const { head } = this.engine.stream;
    this.commitIndex = Math.min(head.lastIndex, checker.stream.length);
    const { engine } = this;
    const isAhead = head.lastIndex > this.commitIndex && !this.isOutcast;
    const unseen = isAhead
      ? await this.store.readStream(this.commitIndex + 1, Infinity).catch((error) => this.#fail(error))
      : [];
    if (!unseen) return;
    if (!this.isOutcast) checker.published(this, { commits: unseen, head });
    engine.start().catch((error) => this.#fail(error));
    this.#cluster.users.started(this, engine, world.clock);
    this.#cluster.log(`${this.name} starts at index ${this.commitIndex}`);
  }

  /** A power cut. A write in progress is lost, or now and then turns out to have reached the disk. */
  crash(): void {
    if (!this.engine) return;
    for (const disk of this.#life) {
      const [oldest] = disk.writing;
      if (oldest && this.#cluster.random.chance(0.25)) disk.apply(oldest);
    }
    this.engine = this.turn = this.#life = undefined;
    this.#pausedUntilMs = 0;
    this.#cluster.log(`${this.name} crashes`);
  }

  /** The other nodes find their connections to this one closed, as after the death of a process. */
  closeConnections(wholeSite = this.#cluster.sites[this.site].every(({ engine }) => !engine)): void {
    const { nodes, network } = this.#cluster;
    for (const to of nodes.filter((node) => node !== this && (node.site === this.site || wholeSite))) {
      const lose = (engine) => (to.site === this.site ? engine.lose(this.name) : engine.loseSite(siteName(this.site)));
      network.send(this, to, 0, () => to.whenAwake(lose));
    }
  }

  /** Gives the node an operator's order. Returns whether it holds, and throws if it is refused. */
  order(order): boolean {
    try {
      const holds = propose(this.engine, order);
      if (order.evict) this.#cluster.evictions.ordered(order.evict, this.replica.site.membership.sites);
      return holds;
    } catch (error) {
      // As the client port does, when a call meets a damaged record.
      if (!(error instanceof MalformedError)) throw error;
      return this.#fail(error) ?? false;
    }
  }

  pause(durationMs: number): void {
    this.#pausedUntilMs = this.#cluster.scheduler.nowMs + durationMs;
  }

  /** Whatever one disk is asked to do in that time waits for its end. */
  stall(disk: "log" | "state", durationMs: number): void {
    this.#stalledUntilMs[disk] = this.#cluster.scheduler.nowMs + durationMs;
  }

  /** Makes the monotonic clock leap, as it does when a virtual machine is moved. */
  leapClock(byMs: number): void {
    this.#clock.readingMs += byMs;
  }

  /** Runs `action` in this node's present life, once the node is not paused. */
  whenAwake(action: (engine: Engine) => unknown, life = this.#life): void {
    if (!life || life !== this.#life) return;
    const { scheduler } = this.#cluster;
    if (scheduler.nowMs >= this.#pausedUntilMs) action(this.engine);
    else scheduler.after(this.#pausedUntilMs - scheduler.nowMs + 1e-6, () => this.whenAwake(action, life));
  }

  #fail(error: Error): undefined {
    const isExpected = error.message === "ENOSPC" || (this.isDamaged && error instanceof MalformedError);
    if (!isExpected) this.#cluster.scheduler.fail(error);
    this.#cluster.log(`${this.name} stops: ${error.message}`);
    this.crash();
  }

  #meet({ kind, why }): void {
    this.#cluster.log(`${this.name} is ${kind}: ${why}`);
    this.#cluster.reached.note(`node ${kind}`);
    this.fate = kind;
    this.#cluster.operator.meet(this, kind);
  }

  nowMs(): number {
    const { nowMs } = this.#cluster.scheduler;
    this.#clock.readingMs += (nowMs - this.#clock.atMs) * this.clockRate;
    this.#clock.atMs = nowMs;
    return this.#clock.readingMs;
  }

  #world(observer: Observer): World {
    const cluster = this.#cluster;
    const { random, scheduler, network, checker } = cluster;
    const later = (delayMs: number, action) => scheduler.after(delayMs, () => this.whenAwake(action, life));
    let diskFreeAtMs = 0;
    const doneAtMs = { log: 0, state: 0 };
    const wait = (disk: "log" | "state") => {
      cluster.diskCount++;
      // Operations finish in the order they began, as LevelDB's writes do.
      diskFreeAtMs = Math.max(diskFreeAtMs + 1e-3, scheduler.nowMs + this.diskMs * random.between(0.5, 1.5));
      doneAtMs[disk] = Math.max(doneAtMs[disk] + 1e-3, diskFreeAtMs, this.#stalledUntilMs[disk]);
      return new Promise<void>((resolve) => later(doneAtMs[disk] - scheduler.nowMs, () => resolve()));
    };
    const life = (["log", "state"] as const).map(
      (disk) =>
        new MemoryDisk(
          this[disk].records,
          () => wait(disk),
          () => this.isFull,
        ),
    );
    this.#life = life;
    let [watched, wantedAtMs, wakeAtMs, alarm] = [undefined, Infinity, Infinity, undefined];
    // Like `Alarm`: the last time asked for counts, unless an earlier one had already come.
    const wakeAt = (atMs) => {
      if (wantedAtMs > 0) wantedAtMs = atMs <= this.nowMs() ? 0 : atMs;
      // A turn takes a moment of CPU, in which more input gathers.
      const delayMs = Math.max((atMs - this.nowMs()) / this.clockRate, 0) + cluster.turnMs;
      if (scheduler.nowMs + delayMs >= wakeAtMs) return;
      wakeAtMs = scheduler.nowMs + delayMs;
      if (alarm) alarm.action = undefined;
      const event = later(delayMs, (engine) => {
        if (event !== alarm) return;
        wakeAtMs = Infinity;
        if (wantedAtMs > Math.max(atMs, this.nowMs())) return wakeAt(wantedAtMs);
        wantedAtMs = Infinity;
        if (watched !== engine.replica) observer.attach();
        if (watched !== engine.replica && this.isOld) hideVersion(this);
        // A newcomer gets the stream so far in one piece, which `checkNode` reads back.
        if (watched && watched !== engine.replica && isBlank(watched.identity))
          this.commitIndex = engine.stream.head.lastIndex;
        watched = engine.replica;
        engine.wake();
      });
      alarm = event;
    };

    return {
      log: life[0],
      state: life[1],
      clock: {
        nowMs: () => this.nowMs(),
        after: (delayMs, action) => {
          // A pause can put the call off beyond its event.
          const event = later(delayMs / this.clockRate, () => event.action && action());
          return () => {
            event.action = undefined;
          };
        },
      },
      random: () => 1 + random.below(2 ** 32) * 2 ** 14,
      loadPercent: () => this.loadPercent,
      wallMs: () => Math.floor(1.8e12 + scheduler.nowMs + this.wallOffsetMs),
      wakeAt,
      send: ({ node }, bytes) => {
        const to = cluster.node(node);
        check(bytes.length <= MAX_PEER_FRAME_BYTES, () => `limit: ${this.name} sends a frame of ${bytes.length} bytes`);
        observer.sent(bytes);
        const level = to.site === this.site ? "lan" : "wan";
        const receive = (engine) => (to.isOld && bytes[0] > 1) || engine.receive(level, bytes);
        network.send(this, to, bytes.length, () => to.whenAwake(receive));
      },
      publish: (turn) => {
        this.turn = turn;
        if (turn.fate) scheduler.after(0, () => this.whenAwake(() => this.#meet(turn.fate), life));
        observer.reportMembership();
        if (this.isOutcast) return;
        cluster.serialStates.follow();
        observer.published(turn);
        checker.published(this, turn);
        this.fold.checkState();
        for (const receipt of turn.receipts) cluster.clients.get(receipt.client)?.hear(this, receipt);
        cluster.users.published(this, turn);
      },
      note: (_, message, { donor } = {}) => {
        cluster.log(`${this.name}: ${message} ${donor ? `(${donor})` : ""}`);
        observer.logged(message, donor && cluster.node(donor));
      },
      fail: (error) => this.#fail(error),
    };
  }
}

/** Simulated clients ask the engine for early results directly. A halted machine has none to give. */
function answerHaltsWithNothing({ previews }: Engine): void {
  const resultOf = previews.resultOf.bind(previews);
  previews.resultOf = (...args) =>
    resultOf(...args).catch((error) => (error.code === "MACHINE_HALTED" ? undefined : Promise.reject(error)));
}
