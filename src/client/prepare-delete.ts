import { sleep } from "../common/clock.js";
import { type MaintenanceQuery, maintenanceCodecs, type Scope } from "../kv/maintenance-messages.js";
import { kvCodecs } from "../kv/messages.js";
import { KV } from "../state/records.js";
import type { AppendCallOptions, Channel } from "./channel.js";
import type { CallOptions } from "./types.js";

const MAX_WAIT_MS = 15_000;
/** The client's later writes wait too, so the first question gets little time. */
const QUERY_MS = 1000;
const POLL_MS = 20;
/** Other nodes may be slower than the one that is asked, and get this much more time. */
const SLACK = 0.5;

/** The options for a command that may delete these keys. */
export function deleting(
  channel: Channel,
  scopes: readonly Scope<Uint8Array>[],
  options: CallOptions,
): AppendCallOptions {
  return scopes.length > 0 ? { ...options, prepare: () => prepareDelete(channel, scopes, options) } : options;
}

/**
 * If a delete is large, announces it and waits until the nodes have listed its keys, for at most half the call's time.
 * That only spares other clients a pause, so the delete may follow whatever happens here.
 */
export async function prepareDelete(
  channel: Channel,
  scopes: readonly Scope<Uint8Array>[],
  { signal, timeoutMs = channel.timeoutMs }: CallOptions,
): Promise<void> {
  const { runtime } = channel;
  const deadlineMs = runtime.nowMs() + Math.min(timeoutMs / 2, MAX_WAIT_MS);
  const leftMs = () => Math.max(deadlineMs - runtime.nowMs(), 1);
  const holds = async (question: MaintenanceQuery, atLeast: number, maxMs: number) => {
    const request = kvCodecs.query.encode({ maintenance: maintenanceCodecs.query.encode(question) });
    const query = { machine: KV, request, atLeast, waitFrom: 0 };
    const { data } = await channel.ask({ query }, { signal, timeoutMs: Math.min(leftMs(), maxMs) });
    return data !== undefined && maintenanceCodecs.verdict.decode(data).holds;
  };
  try {
    if (!(await holds({ large: scopes }, 0, QUERY_MS))) return;
    const data = kvCodecs.command.encode({ maintenance: maintenanceCodecs.command.encode({ prepare: scopes }) });
    // The usual queue is held up by the delete itself.
    const index = await channel.append(
      { machine: KV, data },
      "global",
      { signal, timeoutMs: leftMs() },
      channel.urgent,
    );
    const startMs = runtime.nowMs();
    while (leftMs() > POLL_MS && (await holds({ preparing: scopes }, index, Infinity))) await sleep(runtime, POLL_MS);
    await sleep(runtime, Math.min(SLACK * (runtime.nowMs() - startMs), leftMs()));
  } catch {
    // A node of the first release refuses the query. Any other cause is for the delete itself to report.
  }
}
