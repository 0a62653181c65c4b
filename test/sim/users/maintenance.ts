// Compaction, the quota, and deletes that other calls follow before their keys are moved to the past.
import { isDeepStrictEqual } from "node:util";
import { UnavailableError } from "../../../src/client/errors.js";
import { check } from "../checker.js";
import { isAppendError } from "./channel.js";
import { usageOf } from "./model-maintenance.js";
import { read } from "./reads.js";
import type { User } from "./user.js";
import { KEYS, put, remove, transact, write } from "./writes.js";

/** The calls go out together, so that a node is likely to apply them in one group. */
export async function fillAndRemove(user: User): Promise<void> {
  const filling = KEYS.slice(0, 3).map((key) => put(user, key));
  // A delete is prepared only if its node has seen the keys.
  if (user.users.random.chance(0.5)) await Promise.all(filling);
  await Promise.all([
    ...filling,
    remove(user, { prefix: "k/" }),
    user.users.random.pick([put, transact])(user),
    read(user),
  ]);
}

export async function compact(user: User): Promise<void> {
  const { users } = user;
  const revision = Math.max(1, users.history.latest.revision + users.random.pick([-3, -1, 0, 0, 2]));
  users.hasTrimmed = true;
  const submit = () => user.client.kv.compact(revision);
  if (await write(user, submit, (state) => ({ revision: state.revision, index: state.index })))
    users.reach("compacted");
}

/** Needs a user of its own, as one call may make several commands. */
export async function setQuota({ users, client, channel }: User): Promise<void> {
  const usage = await client.kv.setQuota(users.random.pick([1, 12, 20])).catch((error) => {
    const isRefused = users.history.states[channel.calls.at(-1)?.index]?.rejection === error.code;
    const isExpected = isRefused || isAppendError(error) || error instanceof UnavailableError;
    check(isExpected, () => `errors: setting a quota gave ${error.stack}`);
  });
  if (!usage) return;
  const right = usageOf(users.history.states[channel.calls.at(-1).index]);
  check(
    isDeepStrictEqual(usage, right),
    () => `store: its usage is ${JSON.stringify(usage)}, not ${JSON.stringify(right)}`,
  );
  users.reach("quota set");
}
