import type { Member } from "../mencius/member.js";
import type { Packet } from "./frame.js";
import type { Lineage, Stamp } from "./lineage.js";

/**
 * Checks each packet against both ends' histories. A member that has just started takes no part until every voter
 * has had the chance to say what it remembers, or it could act with one that missed its last life.
 */
export class Vetting {
  /** A peer's memory of this member that its history does not hold. */
  doubt: Stamp | undefined;

  readonly #member: Member;
  readonly #lineage: Lineage;
  readonly #memory: Lineage;
  /** For each peer that has been heard, the tag under which it knows this member. */
  readonly #knownAs = new Map<number, number>();
  #cautiousUntilMs: number;

  /** `lineage` is the member's own history, and `memory` takes note of the peers'. */
  constructor(member: Member, lineage: Lineage, memory: Lineage, cautiousUntilMs: number) {
    this.#member = member;
    this.#lineage = lineage;
    this.#memory = memory;
    this.#cautiousUntilMs = cautiousUntilMs;
  }

  isVouched(nowMs: number): boolean {
    // A speaker that was only behind its own site log catches up with what the others remember.
    if (this.doubt && !this.#lineage.confirms(this.doubt)) return false;
    this.doubt = undefined;
    if (nowMs >= this.#cautiousUntilMs) return true;
    const { self, electorate } = this.#member;
    if (!electorate.survivors.every((voter) => voter === self || this.#knownAs.has(voter))) return false;
    this.#cautiousUntilMs = -Infinity;
    return true;
  }

  admits({ from, lives, yours }: Packet): boolean {
    const stamp = lives.at(-1);
    // The memory of a sender that is itself from another history proves nothing.
    if (!stamp || !this.#memory.recognises(from, lives)) return false;
    if (yours && !this.#lineage.confirms(yours)) {
      this.doubt = yours;
      return false;
    }
    if (this.#memory.remember(from, stamp)) this.#member.mustSync = true;
    this.#knownAs.set(from, yours?.tag ?? 0);
    return true;
  }

  /** Earlier lives are shown only until the peer knows this one. */
  credentialsFor(peer: number): Pick<Packet, "lives" | "yours"> {
    const { lives, current } = this.#lineage;
    return { lives: this.#knownAs.get(peer) === current.tag ? [current] : [...lives], yours: this.#memory.seen[peer] };
  }
}
