import { MenciusError } from "../client/errors.js";
import { at } from "../common/assert.js";
import { type Charter, firstMembership, identityIn, idOf, rosterOf, siteOf } from "../membership/charter.js";
import { MAX_SEATS } from "../membership/roster.js";
import { NEWEST_VERSION, versionOf } from "../membership/rules.js";
import type { Footing } from "../site/stored.js";
import { sortRecords } from "../snapshot/receiver.js";
import type { SiteImage } from "../snapshot/site-image.js";
import { bytesOf } from "../state/keys.js";
import { FIRST_GENERATION } from "../state/machines.js";
import { newSiteChanges } from "../storage/beginning.js";
import { createDirectory } from "../storage/directory.js";
import type { Change } from "../storage/layout.js";
import { codecs } from "../transport/codecs.js";
import { readBackup } from "./file.js";

/** Prepares a founder's directory from a backup. Resolves with the backup's last index. */
export async function restoreBackup(path: string, directory: string, charter: Charter, node: string): Promise<number> {
  // The whole file is checked before anything is written.
  const checksum = await readBackup(path, () => {});
  let lastIndex = 0;
  await createDirectory(directory, async ({ log, state }) => {
    const header: Uint8Array[] = [];
    const again = await readBackup(path, async (records) => {
      const sorted = sortRecords(records, bytesOf(FIRST_GENERATION));
      header.push(...sorted.header);
      await Promise.all([state.write(sorted.state), log.write(sorted.stream)]);
    });
    if (again !== checksum) throw new MenciusError("BACKUP_UNUSABLE", `${path} changed while it was read`);
    const image = codecs.siteImage.decode(Buffer.concat(header));
    await log.write(restoringChanges(image, checksum, charter, node));
    lastIndex = image.checkpoint.summary.merger.lastIndex;
  });
  return lastIndex;
}

/** The write that makes a backup's records a founder's. */
export function restoringChanges(image: SiteImage, checksum: string, charter: Charter, node: string): Change[] {
  const footing = refound(image.checkpoint.summary, charter);
  const identity = identityIn(
    footing.membership,
    charter.cluster,
    idOf(charter, checksum),
    siteOf(charter, node),
    node,
  );
  return newSiteChanges(identity, footing, image);
}

/** A first epoch that goes on from an old cluster's stream. Old sites keep their ranks, which their entries name. */
function refound({ membership, wanCursor, merger }: Footing, charter: Charter): Footing {
  const { sites } = charter;
  if (versionOf(membership) > NEWEST_VERSION)
    throw new MenciusError(
      "BACKUP_UNUSABLE",
      `The backup has rules version ${versionOf(membership)}; upgrade mencius-n`,
    );
  const names = [...new Set([...membership.sites.seats, ...sites].map(({ name }) => name))];
  if (names.length > MAX_SEATS)
    throw new MenciusError("BACKUP_UNUSABLE", `Old and new sites have over ${MAX_SEATS} names; use old ones`);
  const nodesOf = (name: string) => sites.find((site) => site.name === name)?.nodes ?? [];
  const seats = names.map((name) => at(rosterOf([name], nodesOf(name).length > 0 ? "voter" : "vacant").seats, 0));
  const nodes = names.map((name) => rosterOf(nodesOf(name), "voter"));
  const start = Math.max(...wanCursor.rounds);
  const { lastIndex, hash, next } = merger;
  return {
    membership: firstMembership(charter, { epoch: 0, seats, ends: [] }, nodes, membership.upgrades, lastIndex),
    wanCursor: { position: 0, rounds: names.map(() => start) },
    merger: { lastIndex, hash, next: names.map((_, rank) => next[rank] ?? 0), early: [] },
  };
}
