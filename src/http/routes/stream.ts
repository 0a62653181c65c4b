import { appendOn } from "../../client/client.js";
import { earliestPlace } from "../../client/subscription.js";
import type { Client, Entry } from "../../client/types.js";
import { jsonBytes } from "../../common/text.js";
import { probe, type ServerEvent } from "../events.js";
import { LIMITS } from "../limits.js";
import type { HttpParts } from "../parts.js";
import { wholeNumber } from "../query.js";
import { type Call, headerOf, idempotencyKeyOf, type Reply, type Route, writeOptions } from "../route.js";

const DEFAULT_PAGE_ENTRIES = 1000;

export function streamRoutes(parts: HttpParts): Route[] {
  return [
    {
      method: "POST",
      path: "/v1/stream",
      need: "data",
      parameters: ["ack", "topic", "timeoutMs"],
      handle: (call) => append(parts, call),
    },
    {
      method: "GET",
      path: "/v1/stream",
      need: "data",
      parameters: ["from", "topic", "limit"],
      handle: (call) => readPage(parts.client, call),
    },
    {
      method: "GET",
      path: "/v1/stream/events",
      need: "data",
      parameters: ["from", "topic"],
      handle: (call) => follow(parts, call),
    },
  ];
}

async function append({ channel, config }: HttpParts, call: Call): Promise<Reply> {
  const ack = call.query.choice("ack", ["global", "site"]);
  const options = { ...writeOptions(call), ack, topics: call.query.texts("topic") };
  const key = idempotencyKeyOf(call);
  const data = await call.body.entry(config.limits.entryBytes);
  const json = await appendOn(channel, data, options, key);
  return { json, status: ack === "site" ? 202 : 200 };
}

async function readPage(client: Client, { query, signal }: Call): Promise<Reply> {
  const limit = query.whole("limit", 1, LIMITS.pageEntries) ?? DEFAULT_PAGE_ENTRIES;
  const from = query.whole("from", 1);
  const entries: object[] = [];
  let next = from;
  let bytes = 0;
  for await (const entry of client.subscribe({ from, topic: query.text("topic"), follow: false, signal })) {
    entries.push(entryToJson(entry));
    next = placeOf(entry) + 1;
    bytes += entry.topics.reduce((sum, topic) => sum + topic.length, entry.data.length);
    if (entries.length >= limit || bytes >= LIMITS.pageBytes) break;
  }
  return { json: { entries, next } };
}

function follow({ client, channel }: HttpParts, call: Call): Reply {
  const topic = call.query.text("topic");
  const first = call.query.whole("from", 1);
  // A reader that reconnects repeats its first URL, so the header counts for more.
  const lastId = headerOf(call, "last-event-id");
  const from = lastId ? wholeNumber("Last-Event-ID", lastId, 0) + 1 : first;
  return {
    async feed(signal) {
      const hasEntries = await probe(client.subscribe({ from, topic, signal, follow: false }));
      // Until its first event a reader has no place, and after a reconnect it would skip what was trimmed meanwhile.
      const start = from ?? (hasEntries ? undefined : await earliestPlace(channel, topic, { signal }));
      return eventsOf(client.subscribe({ from: start, topic, signal }), start);
    },
  };
}

async function* eventsOf(entries: AsyncIterable<Entry>, start: number | undefined): AsyncGenerator<ServerEvent> {
  if (start !== undefined) yield { id: `${start - 1}` };
  for await (const entry of entries) yield { id: `${placeOf(entry)}`, data: entryToJson(entry) };
}

function placeOf({ position, index }: Entry): number {
  return position ?? index;
}

function entryToJson({ data, ...rest }: Entry): object {
  return { ...rest, ...jsonBytes("data", data) };
}
