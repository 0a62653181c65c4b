import type { Commit } from "../stream/merger.js";
import type { WireEntry } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import type { Command, Program } from "./program.js";

/** Several runners read the same batch one after the other. */
const recent: { readonly commit: Commit; readonly entries: readonly WireEntry[] }[] = [];

export function entriesOf(commit: Commit): readonly WireEntry[] {
  const found = recent.find((each) => each.commit === commit);
  if (found) return found.entries;
  const { entries } = codecs.entries.decode(commit.batch.entries);
  if (recent.push({ commit, entries }) > 8) recent.shift();
  return entries;
}

/** The entries from index `from` to `to`, inclusive, that a program wants. */
export function commandsIn(
  page: readonly Commit[],
  from: number,
  to: number,
  program: Program,
  siteNamed: (rank: number) => string,
): Command[] {
  const commands: Command[] = [];
  for (const commit of page) {
    if (!commit.batch.tagged) continue;
    const { timeMs } = commit.batch;
    let index = commit.index;
    for (const entry of entriesOf(commit)) {
      if (from <= index && index <= to && program.wants(entry)) {
        commands.push({ index, entry, site: siteNamed(commit.site), timeMs, seed: entry.seed ?? 0 });
      }
      index++;
    }
  }
  return commands;
}
