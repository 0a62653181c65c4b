import { setTimeout as sleep } from "node:timers/promises";
import { UnavailableError } from "./errors.js";
import type { Client, Status } from "./types.js";

const POLL_MS = 100;

/** The status of a node that knows the members. An empty node does not, and a client soon leaves it for another. */
export async function informedStatus(
  client: Pick<Client, "status">,
  timeoutMs: number,
  signal?: AbortSignal,
): Promise<Status> {
  const deadlineMs = performance.now() + timeoutMs;
  for (;;) {
    const status = await client.status({ timeoutMs, signal });
    if (status.speaker) return status;
    if (performance.now() > deadlineMs)
      throw new UnavailableError(`Ask another node: ${status.node} is ${status.joining}`);
    await sleep(POLL_MS, undefined, { signal });
  }
}
