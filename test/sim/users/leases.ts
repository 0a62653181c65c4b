import type { User } from "./user.js";
import { KEYS, put, write } from "./writes.js";

/** Puts a key on a new lease, and may renew it. Then it revokes the lease, or leaves it to run out. */
export async function useLease(user: User): Promise<void> {
  const { kv } = user.client;
  const { random } = user.users;
  const nothing = () => undefined;
  const grant = () => kv.grant(1000);
  const lease = (await write(user, grant, ({ index }) => index))?.index;
  if (!lease) return;
  await put(user, random.pick(KEYS), lease);
  for (const end of [() => kv.renew(lease), () => kv.revoke(lease)]) {
    if (random.chance(0.6)) continue;
    await user.sleep(random.between(0, 1200));
    await write(user, end, nothing);
  }
}
