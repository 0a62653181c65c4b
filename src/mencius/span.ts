export interface Value {
  readonly round: number;
  readonly data: Uint8Array;
}

/** A stretch of one lane: these values in round order, and nothing in any other round of [from, to). */
export interface Span {
  readonly from: number;
  readonly to: number;
  readonly values: readonly Value[];
}

/** At ballot 0, a vote for the values of a span. At a higher ballot, also for no-ops in its other rounds. */
export interface Vote {
  readonly ballot: number;
  readonly span: Span;
}

/** What a value costs against a limit in bytes. The constant makes such limits bound counts too. */
export function weight(value: Value): number {
  return value.data.length + 128;
}

export function totalWeight(values: readonly Value[]): number {
  return values.reduce((sum, value) => sum + weight(value), 0);
}

export function clip(span: Span, from: number, to: number): Span {
  return {
    from: Math.max(span.from, from),
    to: Math.min(span.to, to),
    values: span.values.filter((value) => value.round >= from && value.round < to),
  };
}

/** The start of a span that weighs about `maxBytes`. It keeps at least one round with a value. */
export function shorten(span: Span, maxBytes: number): Span {
  let bytes = 0;
  let previous = -1;
  for (const value of span.values) {
    if (bytes >= maxBytes && value.round > previous) return clip(span, span.from, value.round);
    bytes += weight(value);
    previous = value.round;
  }
  return span;
}

/** For each round of [from, to), the vote with the highest ballot. Rounds nobody voted on are no-ops. */
export function strongest(votes: readonly Vote[], from: number, to: number): Span {
  const winners = new Map<number, Value>();
  for (const { ballot, span } of votes.toSorted((a, b) => a.ballot - b.ballot)) {
    // A vote for a no-op is a vote: it removes a value from a lower ballot.
    if (ballot > 0)
      for (const round of winners.keys()) if (span.from <= round && round < span.to) winners.delete(round);
    for (const value of span.values) winners.set(value.round, value);
  }
  return clip({ from, to, values: [...winners.values()].sort((a, b) => a.round - b.round) }, from, to);
}
