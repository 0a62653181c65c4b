import { at } from "../common/assert.js";
import { type Membership, type Tenure, votes } from "../membership/roster.js";
import type { Decision } from "../mencius/member.js";
import type { Value } from "../mencius/span.js";
import { type Cursor, type MemberState, memberFrom } from "../mencius/stored.js";
import { type LineageState, lineageFrom, type Stamp } from "../peers/lineage.js";
import type { MergerState } from "../stream/merger.js";
import type { LeaseTerms, Speakership } from "./batch.js";
import type { Session } from "./sessions.js";

/** The small part of a site's state. Sessions and values are stored one by one. */
export interface SiteSummary {
  readonly membership: Membership;
  readonly speaker: Speakership;
  readonly clockUs: number;
  readonly leadUs: number;
  readonly lease?: LeaseTerms | undefined;
  readonly timeMs: number;
  readonly ageUs: number;
  readonly expiredThrough: number;
  readonly nextBatch: number;
  readonly wan: MemberState;
  readonly wanCursor: Cursor;
  readonly merger: MergerState;
  readonly lineage: LineageState;
}

export interface StoredSite {
  readonly summary: SiteSummary;
  readonly sessions: readonly Session[];
  readonly wanValues: readonly (readonly Value[])[];
  readonly early: readonly Decision[];
}

/** What a site takes over from another, or from a backup: a place in the stream. */
export interface Footing extends Pick<SiteSummary, "membership" | "wanCursor" | "merger"> {
  readonly seen?: readonly Stamp[];
  /** The sites that the donor ignores, because their eviction is under way. */
  readonly ignored?: readonly number[];
}

export function emptyStream(membership: Membership): Footing {
  const zeros = membership.sites.seats.map(() => 0);
  const merger = { lastIndex: 0, hash: new Uint8Array(), next: zeros, early: [] };
  return { membership, wanCursor: { position: 0, rounds: zeros }, merger };
}

/** A site whose log is still empty. */
export function siteFrom({ rank, since }: Tenure, footing: Footing): SiteSummary {
  const { membership, wanCursor, merger, seen, ignored = [] } = footing;
  const wan = { ...memberFrom(wanCursor).state, ignored: ignored.filter((other) => other !== rank) };
  const speaker = { node: Math.max(0, at(membership.nodes, rank).seats.findIndex(votes)), term: 0 };
  const counters = {
    clockUs: wan.horizon,
    leadUs: 0,
    timeMs: 0,
    ageUs: 0,
    expiredThrough: 0,
    nextBatch: at(merger.next, rank),
  };
  return { membership, speaker, ...counters, wan, wanCursor, merger, lineage: lineageFrom(since, seen) };
}
