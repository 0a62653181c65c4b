import type { Dealer, Router } from "zeromq";
import { frameOf, hasPayload, Kind, kindOf, progressFrame, SITES, sequenceOf, siteOf, voteOf } from "./frames.js";
import type { Log } from "./log.js";
import { RemoteLane } from "./remote-lane.js";

/** How often a site with nothing to store skips up to its clock. */
const TICK_MS = 10;
/** How long after a batch the other sites' values wait, to share a sync. */
const GATHER_MS = 5;

interface Request {
  readonly client: Buffer;
  readonly frame: Buffer;
}

export interface SpeakerParts {
  readonly site: number;
  readonly log: Log;
  readonly listener: Router;
  readonly standbys: readonly Dealer[];
  readonly otherSpeakers: readonly Dealer[];
}

/** All processes of one machine share this clock, so the sites need not agree on one. */
const clockMs = () => Number(process.hrtime.bigint()) / 1e6;

/** Orders a site's batches, one at a time, and speaks to the other sites. A batch's round is the time of its start. */
export class Speaker {
  readonly #parts: SpeakerParts;
  /** By site. This site's own is never used. */
  readonly #lanes = Array.from({ length: SITES }, () => new RemoteLane());
  readonly #remoteLanes: RemoteLane[];
  /** What the next batch will hold. */
  #requests: Request[] = [];
  #remoteValues: Buffer[] = [];
  /** This site's values that have gone to the other sites and are not yet answered, oldest first. */
  readonly #suggested: { readonly round: number; readonly requests: readonly Request[] }[] = [];
  #sequence = 0;
  #lastRound = 0;
  #isReplicating = false;
  #isCheckQueued = false;
  #timer: NodeJS.Timeout | undefined;
  #onCopyStored: (() => void) | undefined;

  constructor(parts: SpeakerParts) {
    this.#parts = parts;
    this.#remoteLanes = this.#lanes.filter((_, site) => site !== parts.site);
  }

  async run(): Promise<void> {
    this.#queueCheck();
    await Promise.all([this.#listen(), ...this.#parts.standbys.map((standby) => this.#hearStandby(standby))]);
  }

  async #listen(): Promise<void> {
    for await (const [sender, frame] of this.#parts.listener) {
      if (kindOf(frame) === Kind.request) this.#takeRequest({ client: sender, frame });
      else this.#hearProgress(frame);
    }
  }

  async #hearStandby(standby: Dealer): Promise<void> {
    for await (const [stored] of standby) {
      if (sequenceOf(stored) === this.#sequence) this.#onCopyStored?.();
    }
  }

  #takeRequest(request: Request): void {
    this.#requests.push(request);
    this.#queueCheck();
  }

  #hearProgress(frame: Buffer): void {
    this.#lanes[siteOf(frame)].hear(sequenceOf(frame), voteOf(frame, this.#parts.site), hasPayload(frame));
    this.#answerDecided();
    if (!hasPayload(frame)) return;
    this.#remoteValues.push(frame);
    this.#queueCheck();
  }

  /** Waits for the end of this turn of the event loop, so that all input at hand shares a batch. */
  #queueCheck(): void {
    if (this.#isCheckQueued) return;
    this.#isCheckQueued = true;
    setImmediate(() => {
      this.#isCheckQueued = false;
      this.#startBatchIfDue();
    });
  }

  #startBatchIfDue(): void {
    if (this.#isReplicating) return;
    clearTimeout(this.#timer);
    const waitMs = this.#lastRound + this.#gapMs() - clockMs();
    if (waitMs > 0) this.#timer = setTimeout(() => this.#startBatchIfDue(), waitMs);
    else void this.#runBatch();
  }

  #gapMs(): number {
    if (this.#requests.length > 0) return 0;
    return this.#remoteValues.length > 0 ? GATHER_MS : TICK_MS;
  }

  async #runBatch(): Promise<void> {
    const [round, requests, remoteValues] = [clockMs(), this.#requests, this.#remoteValues];
    this.#lastRound = round;
    this.#requests = [];
    this.#remoteValues = [];
    const value = requests.map(({ frame }) => frame);

    this.#isReplicating = true;
    await this.#storeAtMajority([...value, ...remoteValues]);
    this.#isReplicating = false;

    for (const frame of remoteValues) this.#lanes[siteOf(frame)].markNextStored();
    if (requests.length > 0) this.#suggested.push({ round, requests });
    const votes = this.#lanes.map(({ storedRound }) => storedRound);
    const progress = progressFrame(this.#parts.site, round, votes, value);
    for (const speaker of this.#parts.otherSpeakers) void speaker.send(progress);
    this.#answerDecided();
    this.#queueCheck();
  }

  /** Sends while it syncs, and then waits for its own disk and the faster standby's. */
  #storeAtMajority(payloads: readonly Buffer[]): Promise<unknown> {
    const batch = frameOf(Kind.batch, ++this.#sequence, payloads);
    const ownCopy = this.#parts.log.append(this.#sequence, batch);
    const otherCopy = new Promise<void>((resolve) => {
      this.#onCopyStored = resolve;
    });
    for (const standby of this.#parts.standbys) void standby.send(batch);
    return Promise.all([ownCopy, otherCopy]);
  }

  #answerDecided(): void {
    while (this.#suggested.length > 0 && this.#hasItsPlace(this.#suggested[0].round)) {
      for (const { client, frame } of this.#suggested[0].requests)
        void this.#parts.listener.send([client, frameOf(Kind.answer, sequenceOf(frame))]);
      this.#suggested.shift();
    }
  }

  /** The rule of `majority`: the value is chosen, and so is everything that comes before it. */
  #hasItsPlace(round: number): boolean {
    const isChosen = this.#remoteLanes.some((lane) => lane.hasVotedFor(round));
    return isChosen && this.#remoteLanes.every((lane) => lane.isDecidedUpTo(round));
  }
}
