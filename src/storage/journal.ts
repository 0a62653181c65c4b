import { GiB, MiB } from "../common/units.js";
import type { IdentityRecord } from "../membership/identity-record.js";
import type { Membership } from "../membership/roster.js";
import type { Member } from "../mencius/member.js";
import type { Lineage } from "../peers/lineage.js";
import type { SiteState } from "../site/state.js";
import { type Commit, type Cut, cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { Level } from "../transport/peer-frame.js";
import { type Change, change, type KeyRange, keys } from "./layout.js";
import { emptyBatchesOf, keysBetween, type Point, type Retained, Retention, slotsBetween } from "./retention.js";

export interface JournalParts {
  readonly identity: IdentityRecord;
  readonly lan: Member;
  readonly lineage: Lineage;
  readonly site: SiteState;
  /** Whether a live peer still needs something before those rounds. */
  isNeeded(level: Level, rounds: readonly number[]): boolean;
}

export interface JournalOptions {
  /** A checkpoint is written when the last is this old, or when this much was applied since. */
  readonly checkpointMs: number;
  readonly checkpointBytes: number;
  /** How much of the stream stays on disk, and about how much of the site log. */
  readonly retentionBytes: number;
}

export interface Write {
  /** One atomic, synced batch; empty if nothing has to be written. */
  readonly changes: readonly Change[];
  /** Whether the disk then holds the whole stream so far. */
  readonly checkpointed: boolean;
  /** Keys to clear afterwards. */
  readonly trimmed: readonly KeyRange[];
  /** Parts of the WAN's lanes from which to clear only the batches without entries. */
  readonly emptied: readonly KeyRange[];
}

/** The site log only serves nodes that catch up, so it gives up this much for LevelDB to compact in, if it keeps as much. */
const WORKING_ROOM_BYTES = 64 * MiB;

const NO_TRIM = { trimmed: [], emptied: [] };
const NO_WRITE: Write = { changes: [], checkpointed: false, ...NO_TRIM };

/**
 * Decides what a node writes and trims, and when. Only the LAN member has to be durable before the node speaks.
 * The rest can be replayed from the site log, so it is written now and then, as one checkpoint.
 */
export class Journal {
  /** How far the state machines have durably applied the stream. It is never trimmed beyond that. */
  appliedIndex = 0;
  /** Trimming waits until then, for a node that takes a snapshot and will need the logs from there on. */
  holdUntilMs = 0;

  readonly #identity: IdentityRecord;
  readonly #lan: Member;
  readonly #lineage: Lineage;
  readonly #site: SiteState;
  readonly #logs: Readonly<Record<Level, Retention>>;
  /** Reads leave these in the stream's lanes. They have a retention of their own, so that they push out no entry. */
  readonly #emptyBatches: Retention;
  readonly #isNeeded: (level: Level, rounds: readonly number[]) => boolean;
  readonly #options: JournalOptions;
  #membership: Membership;
  #commits: Commit[] = [];
  #appliedBytes = 0;
  #dirtySinceMs: number | undefined;
  #checkpointAtMs = 0;

  constructor({ identity, lan, lineage, site, isNeeded }: JournalParts, retained: Retained, options: JournalOptions) {
    const { retentionBytes } = options;
    this.#identity = identity;
    this.#emptyBatches = new Retention(emptyBatchesOf(retained.wan), retentionBytes);
    this.#lan = lan;
    this.#lineage = lineage;
    this.#site = site;
    this.#membership = site.membership;
    const siteLogBytes = Math.max(retentionBytes - WORKING_ROOM_BYTES, Math.min(retentionBytes, WORKING_ROOM_BYTES));
    this.#logs = { lan: new Retention(retained.lan, siteLogBytes), wan: new Retention(retained.wan, retentionBytes) };
    this.#isNeeded = isNeeded;
    this.#options = options;
    this.#tellLanes();
  }

  get firstIndex(): number {
    return this.#logs.wan.start.index + 1;
  }

  applied(bytes: number, nowMs: number): void {
    this.#appliedBytes += bytes;
    this.#dirtySinceMs ??= nowMs;
  }

  committed(commits: readonly Commit[]): void {
    for (const commit of commits) this.#commits.push(commit);
  }

  /** Counts the coming write, if there is to be one. The frames that wait for it show the count. */
  stamp(): void {
    if (this.#lan.mustSync) this.#lineage.advance(this.#lineage.current.serial + 1);
  }

  /** What to write now. `everything` brings the disk fully up to date. */
  take(everything: boolean, nowMs: number): Write {
    const lan = this.#lan;
    const { checkpointMs, checkpointBytes } = this.#options;
    // The member's state must never be in a later epoch than the checkpoint that it is replayed from.
    const hasJumped = this.#site.leap !== undefined || this.#site.membership !== this.#membership;
    const urgent = everything || hasJumped || this.#appliedBytes >= checkpointBytes;
    const due = this.#dirtySinceMs !== undefined && (urgent || nowMs - this.#dirtySinceMs >= checkpointMs);
    // What pinned a log may let go when the cluster is already quiet.
    const quiet = this.#dirtySinceMs === undefined && nowMs - this.#checkpointAtMs >= checkpointMs;
    const { trimmed, emptied } = due || quiet ? this.#trim(nowMs) : NO_TRIM;
    const checkpointed = due || trimmed.length + emptied.length > 0;
    if (!lan.mustSync && !checkpointed && !this.#identity.isDirty) return NO_WRITE;

    const lineage = this.#lineage;
    lan.mustSync = false;
    const changes = lan.writes.splice(0).map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data));
    changes.push(change(keys.votes, codecs.votes.borrow({ member: lan.save(), serial: lineage.current.serial })));
    if (checkpointed || lineage.hasNewLife) changes.push(change(keys.lineage, codecs.lineage.borrow(lineage)));
    lineage.hasNewLife = false;
    if (this.#identity.isDirty) changes.push(change(keys.identity, codecs.identity.borrow(this.#identity.current)));
    this.#identity.isDirty = false;
    if (checkpointed) this.#addCheckpoint(changes);
    return { changes, checkpointed, trimmed, emptied };
  }

  #trim(nowMs: number): Pick<Write, "trimmed" | "emptied"> {
    const site = this.#site;
    const { lan, wan } = this.#logs;
    const empty = this.#emptyBatches;
    const before = { lan: lan.start, wan: wan.start, empty: empty.start };
    lan.bytes += this.#appliedBytes;
    wan.bytes += site.mergedBytes.entries;
    empty.bytes += site.mergedBytes.empty;
    if (site.leap) for (const log of [wan, empty]) log.restartAt(pointOf(site.leap));
    this.#appliedBytes = site.mergedBytes.entries = site.mergedBytes.empty = 0;
    this.#checkpointAtMs = nowMs;
    site.leap = undefined;
    // A node whose machines are behind can give no snapshot, so it keeps the site log as long as the stream.
    lan.mark({ rounds: this.#lan.cursor().rounds, index: site.merger.lastIndex });
    const end = pointOf(cutAt(site.merger.save(), site.wan.cursor()));
    for (const log of [wan, empty]) log.mark(end);

    const { retentionBytes } = this.#options;
    const trim = (log: Retention, level: Level) => {
      const awaited = (rounds: readonly number[]) => nowMs < this.holdUntilMs || this.#isNeeded(level, rounds);
      // Other nodes are waited for only so long, or a slow one could fill the disk.
      const patient = () => log.heldBytes < retentionBytes + Math.max(retentionBytes, GiB);
      log.trim(({ rounds, index }) => index <= this.appliedIndex && !(patient() && awaited(rounds)));
    };
    trim(lan, "lan");
    for (const log of [wan, empty]) trim(log, "wan");
    this.#tellLanes();
    const keysOf = (level: Level, { start }: Retention) =>
      start === before[level] ? [] : keysBetween(level, before[level], start);
    return {
      trimmed: [...keysOf("lan", lan), ...keysOf("wan", wan)],
      emptied: empty.start === before.empty ? [] : slotsBetween("wan", before.empty, empty.start),
    };
  }

  #tellLanes(): void {
    const startOf = ({ start }: Retention, lane: number) => start.rounds[lane] ?? 0;
    for (const [rank, lane] of this.#lan.lanes.entries()) lane.trimmed = startOf(this.#logs.lan, rank);
    for (const [rank, lane] of this.#site.wan.lanes.entries())
      lane.trimmed = Math.max(startOf(this.#logs.wan, rank), startOf(this.#emptyBatches, rank));
  }

  #retained(): Retained {
    const { marks: emptyMarks, bytes: emptyBytes } = this.#emptyBatches.save();
    return {
      lan: this.#logs.lan.save(),
      wan: { ...this.#logs.wan.save(), ...(emptyBytes && { emptyMarks, emptyBytes }) },
    };
  }

  #addCheckpoint(changes: Change[]): void {
    const { wan, sessions } = this.#site;
    for (const { lane, round, data } of wan.writes.splice(0)) changes.push(change(keys.slot("wan", lane, round), data));
    for (const commit of this.#commits) {
      changes.push(change(keys.placed(commit.index + commit.count - 1), codecs.placed.borrow(commit)));
    }
    for (const client of sessions.changed) {
      const session = sessions.get(client);
      changes.push(change(keys.session(client), session && codecs.session.borrow(session)));
    }
    const checkpoint = { cursor: this.#lan.cursor(), summary: this.#site.save() };
    changes.push(change(keys.checkpoint, codecs.checkpoint.borrow(checkpoint)));
    changes.push(change(keys.retained, codecs.retained.borrow(this.#retained())));
    sessions.changed.clear();
    this.#membership = this.#site.membership;
    this.#commits = [];
    this.#dirtySinceMs = undefined;
  }
}

function pointOf({ rounds, lastIndex }: Cut): Point {
  return { rounds, index: lastIndex };
}
