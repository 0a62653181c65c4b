import { GiB } from "../common/units.js";
import type { Membership } from "../membership/roster.js";
import type { Member } from "../mencius/member.js";
import type { Lineage } from "../peers/lineage.js";
import type { SiteState } from "../site/state.js";
import { type Commit, type Cut, cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import type { Level } from "../transport/peer-frame.js";
import { type Change, change, type KeyRange, keys } from "./layout.js";
import { keysBetween, type Point, type Retained, Retention } from "./retention.js";

export interface JournalParts {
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
  /** How much of the stream, and of the site log, stays on disk. */
  readonly retentionBytes: number;
}

export interface Write {
  /** One atomic, synced batch; empty if nothing has to be written. */
  readonly changes: readonly Change[];
  /** Whether the disk then holds the whole stream so far. */
  readonly checkpointed: boolean;
  /** Keys to clear afterwards. */
  readonly trimmed: readonly KeyRange[];
}

const NO_WRITE: Write = { changes: [], checkpointed: false, trimmed: [] };

/**
 * Decides what a node writes and trims, and when. Only the LAN member has to be durable before the node speaks.
 * The rest can be replayed from the site log, so it is written now and then, as one checkpoint.
 */
export class Journal {
  /** How far the state machines have durably applied the stream. It is never trimmed beyond that. */
  appliedIndex = 0;
  /** Trimming waits until then, for a node that takes a snapshot and will need the logs from there on. */
  holdUntilMs = 0;

  readonly #lan: Member;
  readonly #lineage: Lineage;
  readonly #site: SiteState;
  readonly #logs: Readonly<Record<Level, Retention>>;
  readonly #isNeeded: (level: Level, rounds: readonly number[]) => boolean;
  readonly #options: JournalOptions;
  #membership: Membership;
  #commits: Commit[] = [];
  #appliedBytes = 0;
  #dirtySinceMs: number | undefined;
  #checkpointAtMs = 0;

  constructor({ lan, lineage, site, isNeeded }: JournalParts, retained: Retained, options: JournalOptions) {
    const { retentionBytes } = options;
    this.#lan = lan;
    this.#lineage = lineage;
    this.#site = site;
    this.#membership = site.membership;
    this.#logs = { lan: new Retention(retained.lan, retentionBytes), wan: new Retention(retained.wan, retentionBytes) };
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
    const trimmed = due || quiet ? this.#trim(nowMs) : [];
    const checkpointed = due || trimmed.length > 0;
    if (!lan.mustSync && !checkpointed) return NO_WRITE;

    const lineage = this.#lineage;
    lan.mustSync = false;
    const changes = lan.writes.splice(0).map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data));
    changes.push(change(keys.votes, codecs.votes.borrow({ member: lan.save(), serial: lineage.current.serial })));
    if (checkpointed || lineage.hasNewLife) changes.push(change(keys.lineage, codecs.lineage.borrow(lineage)));
    lineage.hasNewLife = false;
    if (checkpointed) this.#addCheckpoint(changes);
    return { changes, checkpointed, trimmed };
  }

  #trim(nowMs: number): KeyRange[] {
    const site = this.#site;
    const { lan, wan } = this.#logs;
    const before = { lan: lan.start, wan: wan.start };
    lan.bytes += this.#appliedBytes;
    wan.bytes += site.mergedBytes;
    if (site.leap) wan.restartAt(pointOf(site.leap));
    this.#appliedBytes = site.mergedBytes = 0;
    this.#checkpointAtMs = nowMs;
    site.leap = undefined;
    // A node whose machines are behind can give no snapshot, so it keeps the site log as long as the stream.
    lan.mark({ rounds: this.#lan.cursor().rounds, index: site.merger.lastIndex });
    wan.mark(pointOf(cutAt(site.merger.save(), site.wan.cursor())));

    const { retentionBytes } = this.#options;
    const trimmed = (["lan", "wan"] as const).flatMap((level) => {
      const log = this.#logs[level];
      const awaited = (rounds: readonly number[]) => nowMs < this.holdUntilMs || this.#isNeeded(level, rounds);
      // Other nodes are waited for only so long, or a slow one could fill the disk.
      const patient = () => log.heldBytes < retentionBytes + Math.max(retentionBytes, GiB);
      log.trim(({ rounds, index }) => index <= this.appliedIndex && !(patient() && awaited(rounds)));
      return log.start === before[level] ? [] : keysBetween(level, before[level], log.start);
    });
    this.#tellLanes();
    return trimmed;
  }

  #tellLanes(): void {
    for (const [rank, lane] of this.#lan.lanes.entries()) lane.trimmed = this.#logs.lan.start.rounds[rank] ?? 0;
    for (const [rank, lane] of this.#site.wan.lanes.entries()) lane.trimmed = this.#logs.wan.start.rounds[rank] ?? 0;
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
    changes.push(
      change(keys.retained, codecs.retained.borrow({ lan: this.#logs.lan.save(), wan: this.#logs.wan.save() })),
    );
    sessions.changed.clear();
    this.#membership = this.#site.membership;
    this.#commits = [];
    this.#dirtySinceMs = undefined;
  }
}

function pointOf({ rounds, lastIndex }: Cut): Point {
  return { rounds, index: lastIndex };
}
