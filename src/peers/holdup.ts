import { at } from "../common/assert.js";
import type { Member } from "../mencius/member.js";

/** Watches a member's deliveries, to tell how long they have been held up, and by whom. */
export class Holdup {
  readonly #member: Member;
  #position = -1;
  #sinceMs = 0;

  constructor(member: Member) {
    this.#member = member;
  }

  /** How long a value has been waiting with nothing delivered. */
  durationMs(nowMs: number): number {
    const { position, holdsValues } = this.#member;
    if (position !== this.#position || !holdsValues) this.#sinceMs = nowMs;
    this.#position = position;
    return nowMs - this.#sinceMs;
  }

  /** The members whose skip or vote the oldest waiting value still needs. */
  culprits(): number[] {
    const member = this.#member;
    const oldest = Math.min(
      ...member.lanes.map((lane) => (lane.firstChosen ?? lane.firstSuggested)?.round ?? Infinity),
    );
    const culprits = new Set<number>();
    for (const [owner, lane] of member.lanes.entries()) {
      if (oldest === Infinity || lane.decided > oldest || !member.electorate.isVoter(owner)) continue;
      if (!lane.firstSuggested) {
        culprits.add(owner);
        continue;
      }
      for (const voter of member.electorate.survivors) {
        if (voter !== owner && at(member.progressOf(voter).lanes, owner).known <= lane.decided) culprits.add(voter);
      }
    }
    culprits.delete(member.self);
    return [...culprits].sort((a, b) => a - b);
  }
}
