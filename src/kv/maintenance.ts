import { InvalidArgumentError } from "../client/errors.js";
import { parseQuery } from "../state/program.js";
import type { Draft, Space } from "../state/space.js";
import { ChangeList } from "./change-list.js";
import { COMPACTED_REVISION, QUOTA_BYTES, REVISION, USED_BYTES } from "./layout.js";
import { MAX_REMOVED_RANGES } from "./limits.js";
import { isLarge } from "./listing.js";
import { decodeScope, maintenanceCodecs, type Scope } from "./maintenance-messages.js";
import { countMore, isCounted } from "./usage.js";
import { type Group, parseCommand, reject } from "./writes.js";

/** Executes a command about the store as a whole. */
export async function maintain(group: Group, bytes: Uint8Array): Promise<Uint8Array> {
  const { draft } = group;
  const command = parseCommand(maintenanceCodecs.command, bytes);
  if (command.compact) compact(draft, command.compact);
  else if (command.quota) setQuota(draft, command.quota.bytes);
  else if (command.count) group.work += await countMore(draft);
  else if (command.emptyRevision) addEmptyRevision(group);
  else if (command.prepare?.length) for (const scope of scopesOf(command.prepare)) group.preparations.begin(scope);
  else reject("INVALID_ARGUMENT", "The command asks for no known kind of maintenance");
  return answerOf(draft);
}

export async function queryMaintenance(
  space: Space,
  bytes: Uint8Array,
  { rules, pacing, preparations }: Pick<Group, "rules" | "pacing" | "preparations">,
): Promise<Uint8Array> {
  const { usage, large, preparing } = parseQuery(maintenanceCodecs.query, bytes);
  const verdict = (holds: boolean) => maintenanceCodecs.verdict.encode({ holds });
  if (usage) return answerOf(space);
  if (large?.length)
    return verdict(rules.extendsStore && (await isLarge(space, scopesOf(large), pacing.keysUnprepared)));
  if (preparing?.length) return verdict(scopesOf(preparing).some((scope) => preparations.isUnderWay(scope)));
  throw new InvalidArgumentError("The query asks for no known kind of maintenance");
}

function scopesOf(scopes: readonly Scope<Uint8Array>[]): Scope[] {
  return scopes.slice(0, MAX_REMOVED_RANGES).map(decodeScope);
}

function compact(draft: Draft, revision: number): void {
  const [current, mark] = [draft.count(REVISION), draft.count(COMPACTED_REVISION)];
  if (revision > current)
    reject("INVALID_ARGUMENT", `Revision ${revision} is in the future; the store is at ${current}`);
  if (revision <= mark) reject("ALREADY_COMPACTED", `The store is compacted to revision ${mark} already`);
  draft.setCount(COMPACTED_REVISION, revision);
}

function setQuota(draft: Draft, bytes: number): void {
  if (!isCounted(draft)) reject("INVALID_ARGUMENT", "The store's size must be counted before it gets a quota");
  draft.setCount(QUOTA_BYTES, bytes);
}

/** etcd's stores begin at revision 1, and some of its clients rely on that. */
function addEmptyRevision({ draft, history }: Group): void {
  if (draft.count(REVISION) > 0) reject("INVALID_ARGUMENT", "Only a store at revision 0 takes an empty revision");
  new ChangeList(draft, 1).appendTo(history);
  draft.setCount(REVISION, 1);
}

function answerOf(space: Space): Uint8Array {
  return maintenanceCodecs.answer.encode({
    revision: space.count(REVISION),
    compactedRevision: space.count(COMPACTED_REVISION),
    counted: isCounted(space),
    bytes: space.count(USED_BYTES),
    quotaBytes: space.count(QUOTA_BYTES),
  });
}
