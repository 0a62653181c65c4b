import { crc32 } from "node:zlib";
import { Driver, type Host } from "../../src/node/driver.js";
import { Replica, type Turn } from "../../src/node/replica.js";
import type { Seat } from "../../src/site/charter.js";
import { foundingChanges } from "../../src/storage/journal.js";
import type { Change } from "../../src/storage/layout.js";
import { Store } from "../../src/storage/store.js";
import { codecs } from "../../src/transport/codecs.js";
import type { Cluster } from "./cluster.js";
import { MemoryDisk } from "./disk.js";

/** A machine that runs the production `Driver` and `Replica` on a virtual clock, disk and network. */
export class SimNode {
  readonly name: string;
  readonly site: number;
  readonly seat: Seat;
  readonly disk = new MemoryDisk();
  readonly store = new Store(this.disk);
  driver: Driver | undefined;
  /** The last turn that was let out. */
  turn: Turn | undefined;
  commitIndex = 0;
  diskMs = 0.3;
  clockRate = 1;
  wallOffsetMs = 0;
  destroyed = false;

  readonly #cluster: Cluster;
  #pausedUntilMs = 0;
  #clock = { atMs: 0, readingMs: 0 };
  #writing: readonly Change[] | undefined;
  #wakeAtMs = Infinity;
  #wakeCount = 0;

  constructor(cluster: Cluster, seat: Seat) {
    this.name = cluster.charter.sites[seat.site].nodes[seat.node];
    this.site = seat.site;
    this.seat = seat;
    this.#cluster = cluster;
    this.disk.apply(foundingChanges({ charter: cluster.charter, node: this.name }, seat.site));
  }

  get replica(): Replica | undefined {
    return this.driver?.replica;
  }

  async start(): Promise<void> {
    if (this.driver || this.destroyed) return;
    const { charter, random, scheduler } = this.#cluster;
    const stored = await this.store.load();
    this.#clock = { atMs: scheduler.nowMs, readingMs: random.between(0, 1000) };
    const options = { ...this.#cluster.settingsFor(this), charter, seat: this.seat, life: 1 + random.below(2 ** 32) };
    const replica = new Replica(options, stored, this.#nowMs());
    this.commitIndex = stored.site.summary.merger.lastIndex;
    this.#wakeAtMs = Infinity;
    this.driver = new Driver(replica, this.#host(replica));
    this.driver.poke();
    this.#cluster.log(`${this.name} starts at index ${this.commitIndex}`);
  }

  /** A power cut. A write in progress is lost, or now and then turns out to have reached the disk. */
  crash(): void {
    if (!this.driver) return;
    if (this.#writing && this.#cluster.random.chance(0.25)) this.disk.apply(this.#writing);
    this.driver = this.turn = this.#writing = undefined;
    this.#pausedUntilMs = 0;
    this.#cluster.log(`${this.name} crashes`);
  }

  get isWriting(): boolean {
    return this.#writing !== undefined;
  }

  pause(durationMs: number): void {
    this.#pausedUntilMs = this.#cluster.scheduler.nowMs + durationMs;
  }

  /** Makes the monotonic clock leap, as it does when a virtual machine is moved. */
  leapClock(byMs: number): void {
    this.#clock.readingMs += byMs;
  }

  /** Runs `action` in this node's present life, once the node is not paused. */
  whenAwake(action: (driver: Driver) => unknown, driver = this.driver): unknown {
    if (!driver || driver !== this.driver) return undefined;
    const { scheduler } = this.#cluster;
    if (scheduler.nowMs >= this.#pausedUntilMs) return action(driver);
    return scheduler.after(this.#pausedUntilMs - scheduler.nowMs + 1e-6, () => this.whenAwake(action, driver));
  }

  #nowMs(): number {
    const { nowMs } = this.#cluster.scheduler;
    this.#clock.readingMs += (nowMs - this.#clock.atMs) * this.clockRate;
    this.#clock.atMs = nowMs;
    return this.#clock.readingMs;
  }

  #later(delayMs: number, action: (driver: Driver) => unknown): void {
    const { driver } = this;
    this.#cluster.scheduler.after(delayMs, () => this.whenAwake(action, driver));
  }

  #host(replica: Replica): Host {
    const cluster = this.#cluster;
    const { random, scheduler, network, checker } = cluster;
    const facts = watch(replica);
    return {
      nowMs: () => this.#nowMs(),
      wallMs: () => Math.floor(1.8e12 + scheduler.nowMs + this.wallOffsetMs),
      wakeAt: (atMs) => {
        // A turn takes a moment of CPU, in which more input gathers.
        const delayMs = Math.max((atMs - this.#nowMs()) / this.clockRate, 0) + cluster.turnMs;
        if (scheduler.nowMs + delayMs >= this.#wakeAtMs) return;
        this.#wakeAtMs = scheduler.nowMs + delayMs;
        const count = ++this.#wakeCount;
        this.#later(delayMs, (driver) => {
          if (count !== this.#wakeCount) return;
          this.#wakeAtMs = Infinity;
          driver.wake();
        });
      },
      write: (changes, done) => {
        this.#writing = changes;
        cluster.writeCount++;
        this.#later(this.diskMs * random.between(0.5, 1.5), () => {
          this.#writing = undefined;
          this.disk.apply(changes);
          done();
        });
      },
      read: ({ level, lane, from, to, maxBytes }, done) => {
        this.#later(this.diskMs, async () => done(await this.store.readLane(level, lane, from, to, maxBytes)));
      },
      send: (seat, bytes) => {
        const to = cluster.sites[seat.site][seat.node];
        const level = to.site === this.site ? "lan" : "wan";
        network.send(this, to, bytes.length, () => to.whenAwake((driver) => driver.receive(level, bytes)));
      },
      publish: (turn) => {
        this.turn = turn;
        for (const [subject, value] of facts.splice(0)) checker.agree(this, subject, value);
        for (const commit of turn.commits) checker.committed(this, commit);
        for (const receipt of turn.receipts) cluster.clients.get(receipt.client)?.hear(this, receipt);
      },
    };
  }
}

/** Collects what a replica decides at both levels, and the state it computes, to compare with other replicas. */
function watch(replica: Replica): [subject: string, value: string | number][] {
  const facts = [];
  const { site } = replica.seat;
  for (const [member, group] of [
    [replica.lan, `the log of site ${site}`],
    [replica.site.wan, "the WAN order"],
  ] as const) {
    const deliver = member.deliver.bind(member);
    member.deliver = () => {
      const value = deliver();
      if (value) facts.push([`${group} at ${member.position}`, `${value.lane}/${value.round}/${crc32(value.data)}`]);
      return value;
    };
  }
  const apply = replica.site.apply.bind(replica.site);
  replica.site.apply = (batch, position) => {
    apply(batch, position);
    if (position % 16 !== 0) return;
    const state = codecs.checkpoint.encode({ cursor: { position, rounds: [] }, summary: replica.site.save() });
    facts.push([`the state of site ${site} at ${position}`, crc32(state)]);
  };
  return facts;
}
