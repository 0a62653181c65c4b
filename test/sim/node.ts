import { crc32 } from "node:zlib";
import { Engine, type World } from "../../src/node/engine.js";
import type { Replica, Turn } from "../../src/node/replica.js";
import type { Seat } from "../../src/site/charter.js";
import { UserProgram } from "../../src/state/user-program.js";
import { foundingChanges } from "../../src/storage/journal.js";
import { Store } from "../../src/storage/store.js";
import { codecs } from "../../src/transport/codecs.js";
import type { Cluster } from "./cluster.js";
import { MemoryDisk } from "./disk.js";
import { Fold } from "./fold.js";

/** A machine that runs the production `Engine` on a virtual clock, disks and network. */
export class SimNode {
  readonly name: string;
  readonly site: number;
  readonly seat: Seat;
  readonly log = new MemoryDisk();
  readonly state = new MemoryDisk();
  readonly store = new Store(this.log);
  engine: Engine | undefined;
  fold = new Fold();
  /** The last turn that was let out. */
  turn: Turn | undefined;
  commitIndex = 0;
  diskMs = 0.3;
  clockRate = 1;
  wallOffsetMs = 0;
  destroyed = false;

  readonly #cluster: Cluster;
  /** The disks as the present life uses them. Replaced at each start, so it also stands for that life. */
  #life: MemoryDisk[] | undefined;
  #pausedUntilMs = 0;
  #clock = { atMs: 0, readingMs: 0 };

  constructor(cluster: Cluster, seat: Seat) {
    this.name = cluster.charter.sites[seat.site].nodes[seat.node];
    this.site = seat.site;
    this.seat = seat;
    this.#cluster = cluster;
    this.log.apply(foundingChanges({ charter: cluster.charter, node: this.name }, seat.site));
  }

  get replica(): Replica | undefined {
    return this.engine?.replica;
  }

  get isWriting(): boolean {
    return this.#life?.some((disk) => disk.writing.size > 0) ?? false;
  }

  async start(): Promise<void> {
    if (this.engine || this.destroyed) return;
    const { charter, random, scheduler, checker } = this.#cluster;
    const stored = await this.store.load();
    this.#clock = { atMs: scheduler.nowMs, readingMs: random.between(0, 1000) };
    this.fold = new Fold();
    const options = {
      ...this.#cluster.settingsFor(this),
      charter,
      seat: this.seat,
      programs: [new UserProgram("fold", this.fold)],
    };
    this.engine = new Engine(options, stored, this.#world());
    // A write can reach the disk just before a crash, and then nobody has seen its entries yet.
    const { head } = this.engine.stream;
    this.commitIndex = Math.min(head.lastIndex, checker.stream.length);
    const unseen = head.lastIndex > this.commitIndex ? await this.store.readStream(this.commitIndex + 1, Infinity) : [];
    checker.published(this, { commits: unseen, head });
    this.engine.start().catch((error) => scheduler.fail(error));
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

  pause(durationMs: number): void {
    this.#pausedUntilMs = this.#cluster.scheduler.nowMs + durationMs;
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

  #nowMs(): number {
    const { nowMs } = this.#cluster.scheduler;
    this.#clock.readingMs += (nowMs - this.#clock.atMs) * this.clockRate;
    this.#clock.atMs = nowMs;
    return this.#clock.readingMs;
  }

  #world(): World {
    const cluster = this.#cluster;
    const { random, scheduler, network, checker } = cluster;
    const later = (delayMs: number, action) => scheduler.after(delayMs, () => this.whenAwake(action, life));
    let diskFreeAtMs = 0;
    const wait = () => {
      cluster.diskCount++;
      // Operations finish in the order they began, as LevelDB's writes do.
      diskFreeAtMs = Math.max(diskFreeAtMs + 1e-3, scheduler.nowMs + this.diskMs * random.between(0.5, 1.5));
      return new Promise<void>((resolve) => later(diskFreeAtMs - scheduler.nowMs, () => resolve()));
    };
    const life = [this.log, this.state].map(({ records }) => new MemoryDisk(records, wait));
    this.#life = life;
    const facts = [];
    let [watched, wakeAtMs, wakeCount] = [undefined, Infinity, 0];

    return {
      log: life[0],
      state: life[1],
      clock: {
        nowMs: () => this.#nowMs(),
        after: (delayMs, action) => {
          let cancelled = false;
          later(delayMs / this.clockRate, () => cancelled || action());
          return () => {
            cancelled = true;
          };
        },
      },
      random: () => 1 + random.below(2 ** 32) * 2 ** 14,
      wallMs: () => Math.floor(1.8e12 + scheduler.nowMs + this.wallOffsetMs),
      wakeAt: (atMs) => {
        // A turn takes a moment of CPU, in which more input gathers.
        const delayMs = Math.max((atMs - this.#nowMs()) / this.clockRate, 0) + cluster.turnMs;
        if (scheduler.nowMs + delayMs >= wakeAtMs) return;
        wakeAtMs = scheduler.nowMs + delayMs;
        const count = ++wakeCount;
        later(delayMs, (engine) => {
          if (count !== wakeCount) return;
          wakeAtMs = Infinity;
          if (watched !== engine.replica) watch(engine.replica, facts);
          watched = engine.replica;
          engine.wake();
        });
      },
      send: (seat, bytes) => {
        const to = cluster.sites[seat.site][seat.node];
        const level = to.site === this.site ? "lan" : "wan";
        network.send(this, to, bytes.length, () => to.whenAwake((engine) => engine.receive(level, bytes)));
      },
      publish: (turn) => {
        this.turn = turn;
        for (const [subject, value] of facts.splice(0)) checker.agree(this, subject, value);
        checker.published(this, turn);
        for (const receipt of turn.receipts) cluster.clients.get(receipt.client)?.hear(this, receipt);
      },
      note: (_, message, { donor }) => {
        cluster.log(`${this.name}: ${message} (${donor})`);
        if (message === "took a snapshot") cluster.snapshots.push({ to: this, from: cluster.node(donor) });
      },
      fail: (error) => scheduler.fail(error),
    };
  }
}

/** Collects what a replica decides at both levels, and the state it computes, to compare with other replicas. */
function watch({ lan, site, seat }: Replica, facts: [subject: string, value: string | number][]): void {
  // Sites that have leapt count the WAN's values differently, so there each slot is compared by itself.
  const subjects = new Map([
    [lan, () => `the log of site ${seat.site} at ${lan.position}`],
    [site.wan, (slot) => `the WAN's slot ${slot}`],
  ]);
  for (const [member, subjectOf] of subjects) {
    const deliver = member.deliver.bind(member);
    member.deliver = () => {
      const value = deliver();
      const slot = value && `${value.lane}/${value.round}`;
      if (value) facts.push([subjectOf(slot), `${slot}/${crc32(value.data)}`]);
      return value;
    };
  }
  const apply = site.apply.bind(site);
  site.apply = (batch, position) => {
    apply(batch, position);
    if (position % 16 !== 0) return;
    const state = codecs.checkpoint.encode({ cursor: { position, rounds: [] }, summary: site.save() });
    facts.push([`the state of site ${seat.site} at ${position}`, crc32(state)]);
  };
}
