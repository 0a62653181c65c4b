import { once } from "node:events";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Failure } from "./failures.js";

const KEEP_ALIVE_MS = 5000;
const EVENT_STREAM = "text/event-stream";
const RETRY = "retry: 1000\n\n";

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
  outgoing.writeHead(200, { "Content-Type": EVENT_STREAM, "X-Accel-Buffering": "no" });
  if (outgoing.req.method === "HEAD") return void outgoing.end();
  outgoing.write(RETRY);

  const keepAlive = setInterval(() => {
    try {
      authorize();
      if (!outgoing.writableNeedDrain) outgoing.write(": keep-alive\n\n");
    } catch (error) {
      ending.abort(error);
    }
  }, KEEP_ALIVE_MS);
  try {
    for await (const event of events) {
      authorize();
      if (!outgoing.write(format(event, outgoing.req))) await once(outgoing, "drain", { signal: ended });
    }
    ended.throwIfAborted();
  } catch (error) {
    if (!signal.aborted) outgoing.write(failureEvent(explain(ended.reason ?? error)));
  } finally {
    clearInterval(keepAlive);
    outgoing.end();
  }
}

/** `EventSource` gives up for good on any status but 200, so a refusal that will pass is sent to it as a stream. */
export function refusalAsEvents(failure: Failure): { type: string; content: string } {
  return { type: EVENT_STREAM, content: RETRY + failureEvent(failure) };
}

export function isReconnecting(request: IncomingMessage): boolean {
  return request.method === "GET" && Boolean(request.headers["last-event-id"]) && isEventSource(request);
}

/** Other readers, such as scripts around curl, may take every line of data for a message. */
function isEventSource({ headers }: IncomingMessage): boolean {
  return headers.accept?.includes(EVENT_STREAM) ?? false;
}

/** Not "error", which EventSource also fires for a lost connection. */
function failureEvent(failure: Failure): string {
  return `event: failure\ndata: ${JSON.stringify(failure)}\n\n`;
}

function format({ id, data }: ServerEvent, request: IncomingMessage): string {
  if (data) return `id: ${id}\ndata: ${JSON.stringify(data)}\n\n`;
  // npm's EventSource drops an id that comes without data. The name keeps this from those that listen for messages.
  return isEventSource(request) ? `event: position\nid: ${id}\ndata:\n\n` : `id: ${id}\n\n`;
}

/** Reads up to the first item, for the sake of the error that this may throw. Resolves with whether there is one. */
export async function probe(items: AsyncIterable<unknown>): Promise<boolean> {
  for await (const _ of items) return true;
  return false;
}
