import { once } from "node:events";
import type { ServerResponse } from "node:http";
import type { Failure } from "./failures.js";

const KEEP_ALIVE_MS = 5000;

export interface ServerEvent {
  /** What the reader sends back as Last-Event-ID to go on after this event. */
  readonly id: string;
  /** Without data, the event only moves the reader's place. */
  readonly data?: object;
}

/** Checks the request, while a refusal can still have a status of its own, and then gives the events. */
export type Feed = (signal: AbortSignal) => Promise<AsyncIterable<ServerEvent>>;

export interface EventSink {
  readonly outgoing: ServerResponse;
  readonly signal: AbortSignal;
  /** Throws if the reader has lost its right since it began. */
  authorize(): void;
  opened(): void;
  explain(error: unknown): Failure;
}

/** Sends Server-Sent Events until the reader leaves. It takes the next event only when the socket has room. */
export async function sendEvents(
  feed: Feed,
  { outgoing, signal, authorize, opened, explain }: EventSink,
): Promise<void> {
  const ending = new AbortController();
  const ended = ending.signal;
  signal.throwIfAborted();
  signal.addEventListener("abort", () => ending.abort(signal.reason));
  const events = await feed(ended);
  opened();
  outgoing.writeHead(200, { "Content-Type": "text/event-stream", "X-Accel-Buffering": "no" });
  if (outgoing.req.method === "HEAD") return void outgoing.end();
  outgoing.write("retry: 1000\n\n");

  const keepAlive = setInterval(() => {
    try {
      authorize();
      if (!outgoing.writableNeedDrain) outgoing.write(": keep-alive\n\n");
    } catch (error) {
      ending.abort(error);
    }
  }, KEEP_ALIVE_MS);
  try {
    for await (const { id, data } of events) {
      authorize();
      const text = data ? `id: ${id}\ndata: ${JSON.stringify(data)}\n\n` : `id: ${id}\n\n`;
      if (!outgoing.write(text)) await once(outgoing, "drain", { signal: ended });
    }
    ended.throwIfAborted();
  } catch (error) {
    // Not "error", which EventSource also fires for a lost connection.
    if (!signal.aborted) outgoing.write(`event: failure\ndata: ${JSON.stringify(explain(ended.reason ?? error))}\n\n`);
  } finally {
    clearInterval(keepAlive);
    outgoing.end();
  }
}

/** Reads up to the first item, for the sake of the error that this may throw. */
export async function probe(items: AsyncIterable<unknown>): Promise<void> {
  for await (const _ of items) return;
}
