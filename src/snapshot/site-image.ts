import { type Decision, Member } from "../mencius/member.js";
import type { Session } from "../site/sessions.js";
import { startingChanges } from "../storage/journal.js";
import { type Change, type Checkpoint, change, keys } from "../storage/layout.js";
import type { StoredNode } from "../storage/store.js";
import { codecs } from "../transport/codecs.js";

/** A site's state at one position of its log. It holds nothing of the donor's own votes. */
export interface SiteImage {
  readonly checkpoint: Checkpoint;
  readonly sessions: readonly Session[];
  /** The WAN values that are not in the stream yet. */
  readonly slots: readonly Decision[];
}

export function imageOf({ lan, site }: StoredNode): SiteImage {
  const undelivered = site.wanValues.flatMap((values, lane) =>
    values.map(({ round, data }) => ({ lane, round, data })),
  );
  const checkpoint = { cursor: lan.cursor, summary: site.summary };
  return { checkpoint, sessions: site.sessions, slots: [...site.early, ...undelivered] };
}

/** The write that moves a node on to an image. It keeps the node's promises, and its votes beyond the image. */
export function installChanges(own: StoredNode, self: number, image: SiteImage): Change[] {
  const member = new Member({ self, size: own.lan.values.length, commit: "majority", cacheBytes: 0 }, own.lan);
  // The node's own batches that this passes over may or may not be in the log. Their senders repeat what was not.
  member.leap(image.checkpoint.cursor.rounds);
  const old = imageOf(own);
  return [
    ...old.sessions.map(({ client }) => change(keys.session(client), undefined)),
    ...old.slots.map(({ lane, round }) => change(keys.slot("wan", lane, round), undefined)),
    ...image.sessions.map((session) => change(keys.session(session.client), codecs.session.encode(session))),
    ...image.slots.map(({ lane, round, data }) => change(keys.slot("wan", lane, round), data)),
    ...member.writes.map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data)),
    change(keys.lanState, codecs.memberState.encode(member.save())),
    ...startingChanges(image.checkpoint),
  ];
}
