import { type Clock, sleep } from "../common/clock.js";
import { UnavailableError } from "./errors.js";
import { REAL_RUNTIME } from "./runtime.js";
import type { Client, Status } from "./types.js";

const POLL_MS = 100;
const MOVE_MS = 1000;

/** A new client starts at its first endpoint. If that node is not ready, this gives it time to move to one that is. */
export async function preferReadyNode(client: Pick<Client, "status">, timeoutMs: number): Promise<void> {
  const deadlineMs = performance.now() + Math.min(timeoutMs, MOVE_MS);
  while (!(await client.status()).ready && performance.now() < deadlineMs) await sleep(REAL_RUNTIME, POLL_MS);
}

/**
 * The status of a node that knows the members. An empty node does not know them yet, and a removed one no longer hears
 * from them. A client soon leaves either for another.
 */
export async function informedStatus(
  client: Pick<Client, "status">,
  timeoutMs: number,
  signal?: AbortSignal,
  clock: Clock = REAL_RUNTIME,
): Promise<Status> {
  const deadlineMs = clock.nowMs() + timeoutMs;
  for (;;) {
    const status = await client.status({ timeoutMs, signal });
    if (status.speaker && !status.joining.startsWith("removed")) return status;
    if (clock.nowMs() > deadlineMs) throw new UnavailableError(`Ask another node: ${status.node} is ${status.joining}`);
    await sleep(clock, POLL_MS, signal);
  }
}
