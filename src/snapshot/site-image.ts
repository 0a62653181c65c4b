import { at } from "../common/assert.js";
import { epochOf, holds } from "../membership/roster.js";
import { type Decision, Member } from "../mencius/member.js";
import { knownTo, type Stamp } from "../peers/lineage.js";
import type { Session } from "../site/sessions.js";
import { imageChanges } from "../storage/beginning.js";
import { type Change, type Checkpoint, change, keys } from "../storage/layout.js";
import type { Marks } from "../storage/retention.js";
import type { Store, StoredNode } from "../storage/store.js";
import { cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";

/** A site's state at one position of its log. It holds nothing of the donor's own votes. */
export interface SiteImage {
  readonly checkpoint: Checkpoint;
  readonly sessions: readonly Session[];
  /** Every WAN value from where the receiver's log will start. It may teach from there, and a hole would read as a no-op. */
  readonly slots: readonly Decision[];
  /** Where the stream starts and can be trimmed, if the receiver gets its records too. */
  readonly history?: Marks | undefined;
  /** What the donor knows of each node's history. A newcomer must not be the one that a rolled-back node can fool. */
  readonly seen?: readonly Stamp[];
}

export async function readImage(store: Store, withHistory = false): Promise<SiteImage> {
  const { identity, lan, lineage, site, retained } = await store.load();
  const slots: Decision[] = [];
  for (const [lane, from] of cutAt(site.summary.merger, site.summary.wanCursor).rounds.entries()) {
    const { values } = await store.readLane("wan", lane, from, Number.MAX_SAFE_INTEGER, Infinity);
    for (const { round, data } of values) slots.push({ lane, round, data });
  }
  const seen = knownTo(lineage, identity.node.rank);
  const history = withHistory ? retained.wan : undefined;
  return { checkpoint: { cursor: lan.cursor, summary: site.summary }, sessions: site.sessions, slots, history, seen };
}

/**
 * The write that moves a member on to an image. In the same epoch it keeps its promises, and its votes beyond the
 * image. Undefined if the image is not ahead, or has no seat for it.
 */
export function installChanges(own: StoredNode, image: SiteImage): Change[] | undefined {
  const { site, node } = own.identity;
  const { cursor, summary } = image.checkpoint;
  const [held, next] = [own.site.summary, summary].map(({ membership }) => at(membership.nodes, site.rank));
  if (!held || !next || !holds(next, node)) return undefined;
  if (cursor.position <= own.lan.cursor.position || at(summary.lineage.lives, 0).since !== site.since) return undefined;

  const member = new Member({ self: node.rank, epoch: epochOf(held, "majority"), cacheBytes: 0 }, own.lan);
  // The node's own batches that this passes over may or may not be in the log. Their senders repeat what was not.
  member.leap(cursor.rounds);
  if (next.epoch > held.epoch) member.enter(epochOf(next, "majority"), cursor.rounds);
  return [
    ...own.site.sessions.map(({ client }) => change(keys.session(client), undefined)),
    ...own.site.wanValues.flatMap((values, lane) =>
      values.map(({ round }) => change(keys.slot("wan", lane, round), undefined)),
    ),
    ...member.writes.map(({ lane, round, data }) => change(keys.slot("lan", lane, round), data)),
    change(keys.votes, codecs.votes.encode({ member: member.save(), serial: own.lineage.lives.at(-1)?.serial ?? 0 })),
    ...imageChanges(image),
  ];
}
