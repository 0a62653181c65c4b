import { refuse } from "../site/intake.js";
import { MAX_OPEN_REQUESTS, Outcome, type Request } from "../site/requests.js";
import { KV, MACHINE_NAME } from "../state/records.js";
import { isTopic, MAX_TOPICS, REQUEST_BYTES } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { decodeOrRefuse, demand } from "../transport/envelope.js";

/** Room for one entry's topics and framing. */
const ENTRY_SLACK_BYTES = 32 * 1024;

/** A client's request as it may enter the site log. Throws `MalformedError`: every node will rely on these checks. */
export function vet(given: Request, maxEntryBytes: number): Request {
  const { client, sequence, floor, since, era = 0, count, entries, query = false, keyed = false } = given;
  demand(/^[\w-]{1,64}$/.test(client), "a bad client name");
  demand(floor >= 1 && floor <= sequence && sequence - floor < MAX_OPEN_REQUESTS, "a bad sequence number");
  demand(sequence < Number.MAX_SAFE_INTEGER, "a bad sequence number");
  const request = { client, sequence, floor, since, era, count, entries, query, keyed, tagged: false };
  if (query) return request;

  const parsed = decodeOrRefuse(codecs.requestEntries, entries).entries;
  demand(count >= 1 && parsed.length === count, "a wrong count of entries");
  demand(
    entries.length <= Math.max(REQUEST_BYTES, (parsed[0]?.data.length ?? 0) + ENTRY_SLACK_BYTES),
    "too large a batch",
  );
  for (const { data, topics = [], machine } of parsed) {
    if (data.length > maxEntryBytes) return refuse(request, Outcome.tooLarge);
    if (topics.length === 0 && !machine) continue;
    demand(topics.length <= MAX_TOPICS && topics.every(isTopic), "a bad topic");
    demand(!machine || machine === KV || MACHINE_NAME.test(machine), "a bad machine name");
    request.tagged = true;
  }
  return request;
}
