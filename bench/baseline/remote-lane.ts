/** What a speaker knows of another site. Its skips and votes are durable there, so they count here on arrival. */
export class RemoteLane {
  /** The round of its latest value that this site has stored, which is this site's vote. */
  storedRound = 0;
  #reachedRound = 0;
  #votedRound = 0;
  readonly #unstoredRounds: number[] = [];

  /** `votedRound` is its vote on this site's lane. */
  hear(round: number, votedRound: number, hasValue: boolean): void {
    this.#reachedRound = round;
    this.#votedRound = votedRound;
    if (hasValue) this.#unstoredRounds.push(round);
  }

  /** Its values are stored in the order in which they came. */
  markNextStored(): void {
    this.storedRound = this.#unstoredRounds.shift() ?? this.storedRound;
  }

  hasVotedFor(round: number): boolean {
    return this.#votedRound >= round;
  }

  /** With three sites, a value is chosen once this site has stored it too. */
  isDecidedUpTo(round: number): boolean {
    const firstUnstored = this.#unstoredRounds[0] ?? Number.POSITIVE_INFINITY;
    return this.#reachedRound >= round && firstUnstored > round;
  }
}
