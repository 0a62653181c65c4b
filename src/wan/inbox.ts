import { at } from "../common/assert.js";
import { MiB } from "../common/units.js";
import type { Member } from "../mencius/member.js";
import { type Message, messageBytes, type Progress } from "../mencius/messages.js";

const MAX_QUEUED_BYTES = 32 * MiB;

/**
 * Messages from one other site, on their way into the site log. Skips and progress arrive all the time and
 * mostly change nothing, so only the latest of each is kept, and rides along until it would make a difference.
 */
export class Inbox {
  readonly #wan: Member;
  readonly #site: number;
  readonly #queue: Message[] = [];
  #queuedBytes = 0;
  #skip: Message | undefined;
  #progress: Message | undefined;

  constructor(wan: Member, site: number) {
    this.#wan = wan;
    this.#site = site;
  }

  /** Whether it holds values or a step of a revocation. */
  get hasWork(): boolean {
    return this.#queue.length > 0;
  }

  /** The other site's progress, once this is logged. */
  get progress(): Progress {
    return this.#current(this.#progress)?.progress ?? this.#wan.progressOf(this.#site);
  }

  /** Whether its skip or progress would change any decision. */
  get hasNews(): boolean {
    const wan = this.#wan;
    const { known } = at(wan.lanes, this.#site);
    const { from = 0, to = 0 } = this.#current(this.#skip)?.suggest?.span ?? {};
    if (from > known || (to > known && known < wan.horizon)) return true;
    const fresh = this.#current(this.#progress)?.progress;
    if (!fresh) return false;
    if (fresh.horizon > wan.horizon || fresh.fenced.length > wan.progressOf(this.#site).fenced.length) return true;
    if (wan.electorate.ignored.length > 0 && this.#changesIgnored(fresh)) return true;
    if (wan.isVoter && at(fresh.lanes, wan.self).contested > wan.index) return true;
    return wan.electorate.voters.some((lane) => this.#hasVoteIn(lane));
  }

  /** Whether the other site's lane is known beyond `round`, or would be once this is logged. */
  isPast(round: number): boolean {
    const skippedTo = this.#current(this.#skip)?.suggest?.span.to ?? 0;
    return (
      !this.#wan.electorate.isVoter(this.#site) || Math.max(at(this.#wan.lanes, this.#site).known, skippedTo) > round
    );
  }

  /** Whether it holds a skip or vote that this site's own value at `round` is waiting for. */
  helps(round: number): boolean {
    if (!this.#wan.electorate.isVoter(this.#site)) return false;
    return (at(this.#wan.lanes, this.#site).known <= round && this.isPast(round)) || this.#hasVoteIn(this.#wan.self);
  }

  push(message: Message): void {
    if (message.epoch < this.#wan.epoch.number) return;
    if (message.progress) {
      this.#progress = message;
    } else if (message.suggest?.span.values.length === 0) {
      // A skip that starts later does not replace the one it continues.
      if (message.suggest.span.from > (this.#skip?.suggest?.span.from ?? Infinity)) this.#queueSkip();
      this.#skip = message;
    } else if (!message.ask && !message.resend) {
      this.#queueSkip();
      this.#enqueue(message);
    }
  }

  /** Drops what the site log holds already. */
  dropLogged(): void {
    const isLogged = ({ epoch, suggest, learn }: Message) => {
      const lane = this.#wan.lanes[learn?.lane ?? this.#site];
      if (epoch !== this.#wan.epoch.number || !lane) return false;
      return suggest ? suggest.span.to <= lane.known : Boolean(learn && learn.span.to <= lane.decided);
    };
    for (let first = this.#queue[0]; first && isLogged(first); first = this.#queue[0]) {
      this.#queuedBytes -= messageBytes(first);
      this.#queue.shift();
    }
    // Old progress would replace the newer one that the speaker has logged.
    if (!this.hasNews) this.#progress = undefined;
  }

  /** Takes messages until `budget.bytes` is spent. */
  take(budget: { bytes: number }): Message[] {
    const messages = this.#progress ? [this.#progress] : [];
    this.#progress = undefined;
    this.#queueSkip();
    let count = 0;
    let bytes = 0;
    while (count < this.#queue.length && bytes < budget.bytes) bytes += messageBytes(at(this.#queue, count++));
    this.#queuedBytes -= bytes;
    budget.bytes -= bytes;
    messages.push(...this.#queue.splice(0, count));
    return messages;
  }

  /** Only what the member would heed can be news. */
  #current(message: Message | undefined): Message | undefined {
    return message && this.#wan.electorate.heeds(this.#site, message) ? message : undefined;
  }

  #queueSkip(): void {
    if (this.#skip) this.#enqueue(this.#skip);
    this.#skip = undefined;
  }

  /** Past the limit a message is lost like any other, and sent again. */
  #enqueue(message: Message): void {
    if (this.#queuedBytes >= MAX_QUEUED_BYTES) return;
    this.#queue.push(message);
    this.#queuedBytes += messageBytes(message);
  }

  #changesIgnored(fresh: Progress): boolean {
    const logged = this.#wan.progressOf(this.#site);
    return this.#wan.electorate.lapsedBy(fresh).length > 0 || fresh.ignored.length > logged.ignored.length;
  }

  #hasVoteIn(lane: number): boolean {
    const round = at(this.#wan.lanes, lane).firstSuggested?.round;
    const fresh = this.#current(this.#progress)?.progress;
    if (round === undefined || !fresh) return false;
    return verdict(fresh, lane, round) > verdict(this.#wan.progressOf(this.#site), lane, round);
  }
}

/** What a member's progress says of one suggestion: nothing (0), a vote (1), or that it is chosen (2). */
function verdict(progress: Progress, lane: number, round: number): number {
  const { contested, known, decided } = at(progress.lanes, lane);
  if (round < contested || round >= known) return 0;
  return round < decided ? 2 : 1;
}
