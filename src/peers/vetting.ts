import type { Member } from "../mencius/member.js";
import type { Packet } from "./frame.js";
import type { Lineage, Stamp } from "./lineage.js";

/** A peer in a new life has to check this member afresh, so for this long every packet lets it. */
const INTRODUCTION_MS = 3000;
const NONE = { lives: [], yours: undefined };

/**
 * Checks each peer against both ends' histories. A member that has just started takes no part until every voter
 * has had the chance to say what it remembers, or it could act with one that missed its last life.
 */
export class Vetting {
  /** A peer's memory of this member that its history does not hold. */
  doubt: Stamp | undefined;
  /** The peers where neither end fits what the other remembers of it. The caller clears this. */
  readonly unrelated = new Set<number>();

  readonly #member: Member;
  readonly #lineage: Lineage;
  readonly #memory: Lineage;
  /** For each peer that has passed: the `Packet.life` that did and since when, and the tag under which it knows this member. */
  readonly #passed = new Map<number, { readonly life: number; readonly knownAs: number; readonly atMs: number }>();
  readonly #stampedAtMs = new Map<number, number>();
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
    if (!electorate.survivors.every((voter) => voter === self || this.#passed.has(voter))) return false;
    this.#cautiousUntilMs = -Infinity;
    return true;
  }

  hasPassed({ from, life }: Packet): boolean {
    return this.#passed.get(from)?.life === life;
  }

  admits(packet: Packet, nowMs: number): boolean {
    const { from, life, lives, yours } = packet;
    const stamp = lives.at(-1);
    if (!stamp) return this.hasPassed(packet);
    const isRemembered = !yours || this.#lineage.confirms(yours);
    // The memory of a sender that is itself from another history proves nothing.
    if (!this.#memory.recognises(from, lives)) {
      if (!isRemembered) this.unrelated.add(from);
      return false;
    }
    if (!isRemembered) {
      this.doubt = yours;
      return false;
    }
    if (this.#memory.remember(from, stamp)) this.#member.mustSync = true;
    const last = this.#passed.get(from);
    this.#passed.set(from, { life, knownAs: yours?.tag ?? 0, atMs: last?.life === life ? last.atMs : nowMs });
    return true;
  }

  /** Once a peer knows this life, the earlier ones are left out, and the rest goes only once in `intervalMs`. */
  credentialsFor(peer: number, intervalMs: number, nowMs: number): Pick<Packet, "lives" | "yours"> {
    const { lives, current } = this.#lineage;
    const passed = this.#passed.get(peer);
    const isKnown = passed?.knownAs === current.tag && nowMs - passed.atMs >= INTRODUCTION_MS;
    if (isKnown && nowMs < (this.#stampedAtMs.get(peer) ?? 0) + intervalMs) return NONE;
    this.#stampedAtMs.set(peer, nowMs);
    return { lives: isKnown ? [current] : [...lives], yours: this.#memory.seen[peer] };
  }
}
