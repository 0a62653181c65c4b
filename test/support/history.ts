export type AppendCall = {
  id: string;
  client: string;
  site?: number;
  /** Counts the client's calls. */
  number: number;
  ack: string;
  startMs: number;
  endMs?: number;
  outcome?: "ok" | "refused" | "unknown";
  index?: number;
  error?: Error;
};

/**
 * Throws unless the history is linearizable as appends to one list. The stream names the only order that could
 * explain the indexes, so it is enough to check that this order keeps real time and each client's order.
 * Entries of other writers are undefined.
 */
export function checkAppends(history: AppendCall[], stream: string[]): void {
  const calls = new Map(history.map((call) => [call.id, call]));
  const indexes = new Map<string, number>();
  const lastNumbers = new Map<string, number>();
  let latestStart: AppendCall | undefined;
  for (const [offset, id] of stream.entries()) {
    if (id === undefined) continue;
    const call = calls.get(id);
    if (!call || call.outcome === "refused") throw new Error(`${id} is in the stream, but was not appended`);
    if (indexes.has(id)) throw new Error(`${id} is in the stream twice`);
    if (call.number < (lastNumbers.get(call.client) ?? 0)) throw new Error(`${id} is out of its client's order`);
    if (call.index && latestStart && call.endMs < latestStart.startMs) {
      throw new Error(`${id} was acknowledged before ${latestStart.id} began, but comes after it`);
    }
    if (!latestStart || call.startMs > latestStart.startMs) latestStart = call;
    indexes.set(id, offset + 1);
    lastNumbers.set(call.client, call.number);
  }
  for (const { id, outcome, index } of history) {
    if (outcome === "ok" && !indexes.has(id)) throw new Error(`${id} was acknowledged, but is not in the stream`);
    if (index && index !== indexes.get(id)) throw new Error(`${id} was told ${index}, but is at ${indexes.get(id)}`);
  }
}
