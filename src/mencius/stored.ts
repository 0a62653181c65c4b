import { times } from "../common/collections.js";
import type { CampaignState } from "./campaign.js";
import { type LaneState, laneFrom } from "./lane.js";
import type { LaneProgress, Progress } from "./messages.js";
import type { Value } from "./span.js";

export interface MemberState {
  readonly horizon: number;
  readonly lanes: readonly LaneState[];
  readonly peers: readonly Progress[];
  readonly campaigns: readonly CampaignState[];
  readonly fenced: readonly number[];
  readonly ignored: readonly number[];
}

export interface Cursor {
  readonly position: number;
  readonly rounds: readonly number[];
}

/** A member as stable storage holds it. Delivery resumes at `cursor`, which may be older than `state`. */
export interface StoredMember {
  readonly state: MemberState;
  readonly cursor: Cursor;
  /** For each lane, its values from the cursor on. */
  readonly values: readonly (readonly Value[])[];
}

export const NO_PROGRESS: LaneProgress = { decided: 0, known: 0, contested: 0, promised: 0, heldBytes: 0, trimmed: 0 };

/** The progress of a member that has not been heard from. */
export function silence(size: number): Progress {
  return { horizon: 0, position: 0, lanes: times(size, () => NO_PROGRESS), fenced: [], ignored: [] };
}

/** A member that has voted for nothing, and starts to deliver at `cursor`. */
export function memberFrom(cursor: Cursor): StoredMember {
  const { rounds } = cursor;
  const peers = rounds.map(() => silence(rounds.length));
  const state = {
    horizon: Math.max(...rounds),
    lanes: rounds.map(laneFrom),
    peers,
    campaigns: [],
    fenced: [],
    ignored: [],
  };
  return { state, cursor, values: rounds.map(() => []) };
}

export function foundingMember(size: number): StoredMember {
  return memberFrom({ position: 0, rounds: times(size, () => 0) });
}
