import { at } from "../common/assert.js";
import { foundingMember, type Member } from "../mencius/member.js";
import { foundingSite, type SiteState } from "../site/state.js";
import type { Commit } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { type Change, change, type Identity, keys } from "./layout.js";

export interface JournalOptions {
  /** A checkpoint is written when the last is this old, or when this much was applied since. */
  readonly checkpointMs: number;
  readonly checkpointBytes: number;
}

/** The records of a new data directory. */
export function foundingChanges(identity: Identity, site: number): Change[] {
  const { sites } = identity.charter;
  const { state, cursor } = foundingMember(at(sites, site).nodes.length);
  return [
    change(keys.identity, codecs.identity.encode(identity)),
    change(keys.lanState, codecs.memberState.encode(state)),
    change(keys.checkpoint, codecs.checkpoint.encode({ cursor, summary: foundingSite(sites.length).summary })),
  ];
}

/**
 * Decides what a node writes, and when. Only the LAN member has to be durable before the node speaks.
 * The rest can be replayed from the site log, so it is written now and then, as one checkpoint.
 */
export class Journal {
  readonly #lan: Member;
  readonly #site: SiteState;
  readonly #options: JournalOptions;
  #commits: Commit[] = [];
  #appliedBytes = 0;
  #dirtySinceMs: number | undefined;

  constructor(lan: Member, site: SiteState, options: JournalOptions) {
    this.#lan = lan;
    this.#site = site;
    this.#options = options;
  }

  applied(bytes: number, nowMs: number): void {
    this.#appliedBytes += bytes;
    this.#dirtySinceMs ??= nowMs;
  }

  committed(commits: readonly Commit[]): void {
    for (const commit of commits) this.#commits.push(commit);
  }

  /** What to write in one atomic, synced batch, if anything. `everything` brings the disk fully up to date. */
  take(everything: boolean, nowMs: number): { changes: Change[]; checkpointed: boolean } | undefined {
    const lan = this.#lan;
    const { checkpointMs, checkpointBytes } = this.#options;
    const checkpointed =
      this.#dirtySinceMs !== undefined &&
      (everything || this.#appliedBytes >= checkpointBytes || nowMs - this.#dirtySinceMs >= checkpointMs);
    if (!lan.mustSync && !checkpointed) return undefined;

    lan.mustSync = false;
    const changes = lan.writes.splice(0).map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data));
    changes.push(change(keys.lanState, codecs.memberState.encode(lan.save())));
    if (checkpointed) this.#addCheckpoint(changes);
    return { changes, checkpointed };
  }

  #addCheckpoint(changes: Change[]): void {
    const { wan, sessions } = this.#site;
    for (const { lane, round, data } of wan.writes.splice(0)) changes.push(change(keys.slot("wan", lane, round), data));
    for (const commit of this.#commits) {
      changes.push(change(keys.placed(commit.index + commit.count - 1), codecs.placed.encode(commit)));
    }
    for (const client of sessions.changed) {
      const session = sessions.get(client);
      changes.push(change(keys.session(client), session && codecs.session.encode(session)));
    }
    const checkpoint = { cursor: this.#lan.cursor(), summary: this.#site.save() };
    changes.push(change(keys.checkpoint, codecs.checkpoint.encode(checkpoint)));
    sessions.changed.clear();
    this.#commits = [];
    this.#appliedBytes = 0;
    this.#dirtySinceMs = undefined;
  }
}
