import { times } from "../../../src/common/collections.js";
import { isAppendError } from "./channel.js";
import { useLease } from "./leases.js";
import { LOCK, Locks } from "./locks.js";
import { compact, fillAndRemove, setQuota } from "./maintenance.js";
import { read } from "./reads.js";
import { SMALL_ENTRY_BYTES } from "./server.js";
import type { User } from "./user.js";
import type { Users } from "./users.js";
import { Watch } from "./watches.js";
import { put, remove, transact } from "./writes.js";

/** The channel checks the outcome. */
export async function append(user: User): Promise<void> {
  const { random } = user.users;
  const abort = new AbortController();
  const data = Buffer.alloc(random.pick([0, 0, 100, SMALL_ENTRY_BYTES + 1]));
  const appending = user.client.append(data, { ack: random.pick(["global", "site"]), signal: abort.signal });
  if (random.chance(0.15)) void user.sleep(random.pick([0, 1, 50])).then(() => abort.abort());
  await appending.catch((error) => isAppendError(error) || Promise.reject(error));
}

/** Each run has its own subset of the workloads, so that it stays short and rare mixes come up. */
export function scheduleWorkloads(users: Users, durationMs: number): void {
  const { random, cluster } = users;
  const anySite = () => random.pick([...cluster.sites.keys()].filter((site) => !users.isLost(site)));
  const repeat = (count: number, action: () => unknown, untilMs = durationMs) =>
    times(count, () => cluster.scheduler.after(random.between(0, untilMs), () => void action()));
  const shared: User[] = [];
  const anyUser = () => {
    const place = random.below(2);
    if (shared[place]?.isGone ?? true) shared[place] = users.addUser(anySite());
    return shared[place];
  };
  const start = (work: (user: User) => Promise<unknown>, user = anyUser()) => user.start(work.name, () => work(user));

  if (random.chance(0.25)) {
    repeat(5, () => {
      const user = anyUser();
      times(1 + random.below(4), () => start(append, user));
    });
  }
  if (random.chance(0.25)) repeat(5, () => users.addKey(anySite()).call(3));
  const usesLocks = random.chance(0.15);
  if (random.chance(0.4)) {
    // A stale read shows only soon after a write, and best at another site.
    const write = async (user: User) => {
      await random.pick([put, put, put, remove, transact, transact])(user);
      start(read);
    };
    repeat(10, () => start(write));
    repeat(4, () => start(read));
    if (random.chance(0.5)) repeat(2, () => users.watches.push(new Watch(anyUser())), durationMs / 2);
    if (random.chance(0.4)) repeat(2, () => start(useLease), durationMs / 2);
    if (random.chance(0.4)) repeat(2, () => start(fillAndRemove));
    if (random.chance(0.3)) repeat(2, () => start(compact));
    // A quota would refuse the keys of locks.
    if (!usesLocks && random.chance(0.4)) repeat(1, () => start(setQuota, users.addUser(anySite())), durationMs / 2);
  }
  if (usesLocks) {
    const locks = new Locks(users);
    const lock = (user: User) => locks.contend(user);
    const breakLock = (user: User) => remove(user, { prefix: `${LOCK}/` });
    repeat(3, () => start(lock, users.addUser(anySite())), durationMs / 3);
    if (random.chance(0.5)) repeat(2, () => start(breakLock), durationMs / 2);
  }
}
