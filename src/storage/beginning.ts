import { at } from "../common/assert.js";
import { type Beginning, type Identity, identityIn } from "../membership/charter.js";
import { memberNamed, nodesOf, rankOf } from "../membership/roster.js";
import { type Cursor, foundingMember, memberFrom } from "../mencius/stored.js";
import { knownTo, lineageFrom, type Stamp } from "../peers/lineage.js";
import { emptyStream, type Footing, siteFrom } from "../site/stored.js";
import type { SiteImage } from "../snapshot/site-image.js";
import { cutAt } from "../stream/merger.js";
import { codecs } from "../transport/codecs.js";
import { type Change, change, keys } from "./layout.js";
import { startingAt } from "./retention.js";

/** The records that make an image the start of the site log and, unless it has history, of the stream. */
export function imageChanges({ checkpoint, sessions, slots, history }: SiteImage): Change[] {
  const { cursor, summary } = checkpoint;
  const { rounds, lastIndex: index } = cutAt(summary.merger, summary.wanCursor);
  const retained = {
    lan: startingAt({ rounds: cursor.rounds, index: 0 }),
    wan: history ?? startingAt({ rounds, index }),
  };
  return [
    ...sessions.map((session) => change(keys.session(session.client), codecs.session.borrow(session))),
    ...slots.map(({ lane, round, data }) => change(keys.slot("wan", lane, round), data)),
    change(keys.checkpoint, codecs.checkpoint.borrow(checkpoint)),
    change(keys.retained, codecs.retained.borrow(retained)),
  ];
}

/** The first records of a founder or a newcomer. */
export function foundingChanges({ identity, membership }: Beginning): Change[] {
  return newSiteChanges(identity, emptyStream(membership), undefined);
}

/** The first records of a node whose site has no log yet. `source` holds the stream up to `footing`. */
export function newSiteChanges(identity: Identity, footing: Footing, source: SiteImage | undefined): Change[] {
  const { cursor } = foundingMember(at(footing.membership.nodes, identity.site.rank).seats.length);
  const delivered = source?.checkpoint.summary.wanCursor.rounds ?? [];
  const slots = source?.slots.filter(({ lane, round }) => round < at(delivered, lane)) ?? [];
  const checkpoint = { cursor, summary: siteFrom(identity.site, footing) };
  return [
    ...imageChanges({ checkpoint, sessions: [], slots, history: source?.history }),
    ...nodeChanges(identity, cursor),
  ];
}

/** The write that makes a newcomer the incarnation that `token` was admitted as. Undefined if the image has none. */
export function joiningChanges(
  blank: Identity,
  token: number,
  image: SiteImage,
  donorSite: string,
): Change[] | undefined {
  const { cluster, id, site, node } = blank;
  const { cursor, summary } = image.checkpoint;
  const { membership, wanCursor, merger, lineage } = summary;
  const isOwnSite = donorSite === site.name;
  const nodes = nodesOf(membership, site.name);
  const seat = nodes && memberNamed(nodes, node.name);
  const admitted = isOwnSite ? seat : memberNamed(membership.sites, site.name);
  if (!seat || admitted?.token !== token || admitted.role !== "learner") return undefined;
  const identity = { ...identityIn(membership, cluster, id, site.name, node.name), rules: blank.rules };
  const seen = knownTo(lineage, rankOf(membership.sites, donorSite));
  if (!isOwnSite)
    return newSiteChanges(identity, { membership, wanCursor, merger, seen, ignored: summary.wan.ignored }, image);
  // A site that has been replaced may not know yet, but its log never passes for that of its successor.
  if (identity.site.since !== at(lineage.lives, 0).since) return undefined;
  return [...imageChanges(image), ...nodeChanges(identity, cursor, image.seen)];
}

function nodeChanges(identity: Identity, cursor: Cursor, seen?: readonly Stamp[]): Change[] {
  return [
    change(keys.lineage, codecs.lineage.borrow(lineageFrom(identity.node.since, seen))),
    change(keys.votes, codecs.votes.borrow({ member: memberFrom(cursor).state, serial: 0 })),
    change(keys.identity, codecs.identity.borrow(identity)),
  ];
}
