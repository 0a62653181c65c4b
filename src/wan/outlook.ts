import { at } from "../common/assert.js";
import type { Member } from "../mencius/member.js";
import type { Inbox } from "./inbox.js";

/** What a site's WAN member would decide if the skips and votes in the speaker's inboxes were logged. */
export class Outlook {
  readonly #wan: Member;
  readonly #inboxes: readonly Inbox[];

  constructor(wan: Member, inboxes: readonly Inbox[]) {
    this.#wan = wan;
    this.#inboxes = inboxes;
  }

  /** Whether the next value of the WAN's order would be delivered. */
  get delivers(): boolean {
    const { lanes, electorate } = this.#wan;
    let [owner, round] = [0, Infinity];
    for (const rank of electorate.voters) {
      const first = at(lanes, rank).firstHeld;
      if (first && first.round < round) [owner, round] = [rank, first.round];
    }
    return round < Infinity && this.#isSettled(owner, round);
  }

  /** Whether they would settle the site's own oldest value. A client waits for that, or for an early result. */
  get helpsClient(): boolean {
    const { self, own } = this.#wan;
    const round = own.firstHeld?.round;
    return round !== undefined && this.#isSettled(self, round) && this.#inboxes.some((inbox) => inbox.helps(round));
  }

  /** Whether a value is chosen, and every other lane is known beyond it. */
  #isSettled(owner: number, round: number): boolean {
    const { lanes, electorate, self } = this.#wan;
    for (const rank of electorate.voters) if (rank !== self && !this.#inboxes[rank]?.isPast(round)) return false;
    const lane = at(lanes, owner);
    if (round < lane.decided) return true;
    const progress = this.#inboxes.map((inbox) => inbox.progress);
    return electorate.hasChosen(owner, round, lane, progress);
  }
}
