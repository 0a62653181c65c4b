import { at } from "../common/assert.js";
import type { Member } from "../mencius/member.js";
import type { Value } from "../mencius/span.js";
import type { Merger, StreamBatch } from "./merger.js";

/**
 * Every batch that can enter the stream ahead of the site's own undelivered value at `round`, though some are not
 * decided yet. Undefined unless that value is chosen and certain to be merged at its slot.
 *
 * An undecided slot ends up with its owner's suggestion or with nothing, so knowing each lane that far is enough.
 */
export function batchesAhead(
  wan: Member,
  merger: Merger,
  round: number,
  read: (value: Value) => StreamBatch,
): StreamBatch[] | undefined {
  if (round >= wan.own.decided) return undefined;
  const ahead = merger.waiting.map(read);
  for (const rank of wan.electorate.voters) {
    const lane = at(wan.lanes, rank);
    const end = rank < wan.self ? round + 1 : round;
    if (lane.known < end) return undefined;
    for (const value of lane.held) if (value.round < end) ahead.push(read(value));
  }
  // A stop sign would make the slot void, and a gap in the site's own order would make the batch wait.
  const next = merger.nextOf(wan.self);
  const inOrder = wan.own.held.every((value, place) => value.round > round || read(value).sequence === next + place);
  return inOrder && !ahead.some(({ stopSign }) => stopSign) ? ahead : undefined;
}
