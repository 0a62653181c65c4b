import type { Channel } from "./channel.js";
import { InvalidArgumentError, RejectedError, TrimmedError } from "./errors.js";
import type { KeyValue, Kv, Lease, Lock, LockOptions } from "./kv-types.js";

/** Renewals overlap, so that a slow link does not space them out. This bounds them during a stall. */
const MAX_OPEN_RENEWALS = 8;

export function holdLease(kv: Kv, id: number, ttlMs: number, { closed, runtime }: Channel): Lease {
  const ended = new AbortController();
  let open = 0;
  const end = (reason: unknown) => {
    cancelRenewal();
    closed.removeEventListener("abort", onClose);
    ended.abort(reason);
  };
  const onClose = () => end(closed.reason);
  const renewLater = () => runtime.after(Math.min(ttlMs / 3, 2 ** 30), renew);
  const renew = async () => {
    cancelRenewal = renewLater();
    if (open >= MAX_OPEN_RENEWALS) return;
    open++;
    await kv.renew(id).catch((error: unknown) => error instanceof RejectedError && end(error));
    open--;
  };
  let cancelRenewal = renewLater();
  closed.addEventListener("abort", onClose);
  if (closed.aborted) onClose();

  return {
    id,
    signal: ended.signal,
    async revoke() {
      end(new RejectedError(`Lease ${id} was revoked`, "LEASE_NOT_FOUND"));
      await kv.revoke(id).catch((error: unknown) => error instanceof RejectedError || Promise.reject(error));
    },
  };
}

/** Each contender puts a key on its own lease, and waits until no older key is left. */
export async function takeLock(kv: Kv, name: string, { ttlMs = 10_000, signal }: LockOptions): Promise<Lock> {
  if (typeof name !== "string" || !name) throw new InvalidArgumentError("A lock needs a name");
  const lease = await kv.lease(ttlMs, { signal });
  const waiting = signal ? AbortSignal.any([signal, lease.signal]) : lease.signal;
  // The zero byte keeps the contenders for "a" apart from those for "a/b".
  const prefix = `${name}/\0`;
  const key = Buffer.from(prefix + lease.id);
  try {
    const { revision: token } = await kv.put(key, "", { lease: lease.id, signal });
    for (;;) {
      const contenders: KeyValue[] = [];
      for await (const contender of kv.scan({ prefix }, { signal: waiting })) contenders.push(contender);
      if (!contenders.some(({ createRevision }) => createRevision === token)) {
        throw new RejectedError(`The lease for the lock ${name} ended while it waited`, "LEASE_NOT_FOUND");
      }
      const older = contenders.filter(({ createRevision }) => createRevision < token);
      const ahead = older.sort((a, b) => b.createRevision - a.createRevision)[0];
      if (!ahead) return { token, key, signal: lease.signal, release: lease.revoke };
      await waitForChange(kv, ahead, waiting);
      waiting.throwIfAborted();
    }
  } catch (error) {
    // If this fails too, the lease runs out by itself.
    void lease.revoke().catch(() => {});
    throw error;
  }
}

async function waitForChange(kv: Kv, { key, modRevision }: KeyValue, signal: AbortSignal): Promise<void> {
  const { items, revision } = await kv.range({ start: key, end: Buffer.concat([key, Buffer.from([0])]) }, { signal });
  if (items[0]?.modRevision !== modRevision) return;
  try {
    for await (const _ of kv.watch(key, { from: revision + 1, signal })) return;
  } catch (error) {
    if (!(error instanceof TrimmedError)) throw error;
  }
}
