import type { IncomingMessage, ServerResponse } from "node:http";
import type { EventWriter } from "./event-writer.js";
import type { Failure } from "./failures.js";

const KEEP_ALIVE_MS = 5000;
const EVENT_STREAM = "text/event-stream";
const RETRY = "retry: 1000\n\n";

export interface ServerEvent {
  /** What the reader sends back as Last-Event-ID to go on after this event. */
  readonly id: string;
  /** Without data, the event only moves the reader's place. A `Buffer` is JSON that streams may share. */
  readonly data?: object;
}

export interface Events extends AsyncIterable<ServerEvent> {
  /** An id to move the reader's place to, if that has moved without an event. */
  progress?(): string | undefined;
}

/** Checks the request, while a refusal can still have a status of its own, and then gives the events. */
export type Feed = (signal: AbortSignal) => Promise<Events>;

export interface EventSink {
  readonly outgoing: ServerResponse;
  readonly writer: EventWriter;
  readonly signal: AbortSignal;
  /** Throws if the reader has lost its right since it began. */
  authorize(): void;
  opened(): void;
  explain(error: unknown): Failure;
}

/** Sends Server-Sent Events until the reader leaves. It takes the next event only when the socket has room. */
export async function sendEvents(
  feed: Feed,
  { outgoing, writer, signal, authorize, opened, explain }: EventSink,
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

  let isWriting = false;
  const keepAlive = setInterval(() => {
    try {
      authorize();
      if (isWriting || outgoing.writableNeedDrain) return;
      const id = events.progress?.();
      outgoing.write(id ? format({ id }, outgoing.req) : ": keep-alive\n\n");
    } catch (error) {
      ending.abort(error);
    }
  }, KEEP_ALIVE_MS);
  try {
    for await (const event of events) {
      authorize();
      isWriting = true;
      if (Buffer.isBuffer(event.data))
        await writer.writeShared(outgoing, `id: ${event.id}\ndata: `, event.data, "\n\n", ended);
      else await writer.write(outgoing, format(event, outgoing.req), ended);
      isWriting = false;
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
