import { type Decision, Member } from "../mencius/member.js";
import type { Session } from "../site/sessions.js";
import { startingChanges } from "../storage/journal.js";
import { type Change, type Checkpoint, change, keys } from "../storage/layout.js";
import type { Store, StoredNode } from "../storage/store.js";
import { cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";

/** A site's state at one position of its log. It holds nothing of the donor's own votes. */
export interface SiteImage {
  readonly checkpoint: Checkpoint;
  readonly sessions: readonly Session[];
  /** Every WAN value from where the receiver's log will start. It may teach from there, and a hole would read as a no-op. */
  readonly slots: readonly Decision[];
}

export async function readImage(store: Store): Promise<SiteImage> {
  const { lan, site } = await store.load();
  const slots: Decision[] = [];
  for (const [lane, from] of cutAt(site.summary.merger, site.summary.wanCursor).rounds.entries()) {
    const { values } = await store.readLane("wan", lane, from, Number.MAX_SAFE_INTEGER, Infinity);
    for (const { round, data } of values) slots.push({ lane, round, data });
  }
  return { checkpoint: { cursor: lan.cursor, summary: site.summary }, sessions: site.sessions, slots };
}

/** The write that moves a node on to an image. It keeps the node's promises, and its votes beyond the image. */
export function installChanges(own: StoredNode, self: number, image: SiteImage): Change[] {
  const member = new Member({ self, size: own.lan.values.length, commit: "majority", cacheBytes: 0 }, own.lan);
  // The node's own batches that this passes over may or may not be in the log. Their senders repeat what was not.
  member.leap(image.checkpoint.cursor.rounds);
  return [
    ...own.site.sessions.map(({ client }) => change(keys.session(client), undefined)),
    ...own.site.wanValues.flatMap((values, lane) =>
      values.map(({ round }) => change(keys.slot("wan", lane, round), undefined)),
    ),
    ...image.sessions.map((session) => change(keys.session(session.client), codecs.session.encode(session))),
    ...image.slots.map(({ lane, round, data }) => change(keys.slot("wan", lane, round), data)),
    ...member.writes.map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data)),
    change(keys.lanState, codecs.memberState.encode(member.save())),
    ...startingChanges(image.checkpoint),
  ];
}
