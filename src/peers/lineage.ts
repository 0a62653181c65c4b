import { at } from "../common/assert.js";

/** A member that restarts this often out of a peer's hearing is taken on trust by that peer. */
const MAX_LIVES = 16;

/** A point in the history of one member's stable storage. */
export interface Stamp {
  /** The member's incarnation. */
  readonly since: number;
  /** Counts its starts. */
  readonly life: number;
  /** A random number of that life, so that a history that was rolled back and went on differs from the true one. */
  readonly tag: number;
  /** Counts its writes. */
  readonly serial: number;
}

export interface LineageState {
  /** Where each of the last lives has got to, oldest first. */
  readonly lives: readonly Stamp[];
  /** By rank: the latest that each peer has shown. */
  readonly seen: readonly Stamp[];
}

export const NO_STAMP: Stamp = { since: 0, life: 0, tag: 0, serial: 0 };

export function lineageFrom(since: number, seen: readonly Stamp[] = []): LineageState {
  return { lives: [{ ...NO_STAMP, since }], seen };
}

/** By rank, the latest stamps that the member of rank `self` knows of, its own included. */
export function knownTo(state: LineageState, self: number): Stamp[] {
  const lineage = new Lineage(state);
  lineage.remember(self, lineage.current);
  return lineage.seen;
}

/**
 * Tells a member whose storage was replaced or rolled back from one that only restarted. The former has forgotten
 * votes, so peers ignore it, and what they remember of it makes it stop.
 */
export class Lineage {
  readonly lives: Stamp[];
  readonly seen: Stamp[];
  /** A life has begun, here or at a peer, since this was last cleared. */
  hasNewLife = false;

  constructor({ lives, seen }: LineageState) {
    this.lives = [...lives];
    this.seen = [...seen];
  }

  get current(): Stamp {
    return at(this.lives, this.lives.length - 1);
  }

  hasLived(tag: number): boolean {
    return this.lives.some((life) => life.tag === tag);
  }

  begin(tag: number): void {
    const { since, life, serial } = this.current;
    if (this.lives.push({ since, life: life + 1, tag, serial }) > MAX_LIVES) this.lives.shift();
    this.hasNewLife = true;
  }

  advance(serial: number): void {
    const { since, life, tag } = this.current;
    this.lives[this.lives.length - 1] = { since, life, tag, serial };
  }

  /** Whether a peer's memory of this member fits its history. */
  confirms(stamp: Stamp): boolean {
    return stamp.since !== this.current.since || passesThrough(this.lives, stamp);
  }

  /** Whether a peer's history goes on from what it showed before. */
  recognises(peer: number, lives: readonly Stamp[]): boolean {
    const [seen, shown] = [this.seen[peer] ?? NO_STAMP, lives.at(-1) ?? NO_STAMP];
    if (shown.since !== seen.since) return shown.since > seen.since;
    return (shown.life === seen.life && shown.tag === seen.tag) || passesThrough(lives, seen);
  }

  /** Returns whether the stamp is of a new life. */
  remember(peer: number, stamp: Stamp): boolean {
    while (this.seen.length <= peer) this.seen.push(NO_STAMP);
    const seen = at(this.seen, peer);
    const newer = stamp.since - seen.since || stamp.life - seen.life;
    if ((newer || stamp.serial - seen.serial) > 0) this.seen[peer] = stamp;
    this.hasNewLife ||= newer > 0;
    return newer > 0;
  }

  save(): LineageState {
    return { lives: [...this.lives], seen: [...this.seen] };
  }
}

function passesThrough(lives: readonly Stamp[], { life, tag, serial }: Stamp): boolean {
  if (life === 0 || life < (lives[0]?.life ?? 0)) return true;
  return lives.some((lived) => lived.life === life && lived.tag === tag && lived.serial >= serial);
}
