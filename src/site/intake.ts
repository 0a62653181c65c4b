import { KiB, MiB } from "../common/units.js";
import type { Forward, Ticket } from "./batch.js";
import { type AddressedReceipt, Outcome, type Request } from "./requests.js";
import type { SiteState } from "./state.js";

const MAX_QUEUED_BYTES = 16 * MiB;
/** A batch crosses the WAN in one piece, and on a thin link a larger one would pass for silence. */
const BATCH_BYTES = 128 * KiB;
/** Makes the limits in bytes bound counts too. */
const ITEM_BYTES = 128;
const MAX_ATTACHED_CLIENTS = 65_536;
/** Longer than a failover, so that a full backlog fails calls only when the stream is really held up. */
const REFUSE_AFTER_MS = 5000;

/** One node's queue of client requests on their way into the site log, and the receipts on their way back. */
export class Intake {
  readonly #site: SiteState;
  readonly #era: number;
  readonly #backlogBytes: number;
  /** A ticket follows the requests that were forwarded with it. */
  #queue: (Request | Ticket)[] = [];
  #queuedBytes = 0;
  /** The clients that talk to this node, least recent first. */
  readonly #attached = new Set<string>();
  #receipts: AddressedReceipt[] = [];

  constructor(site: SiteState, era: number, backlogBytes: number) {
    this.#site = site;
    this.#era = era;
    this.#backlogBytes = backlogBytes;
  }

  get hasRequests(): boolean {
    return this.#queue.length > 0;
  }

  get hasReceipts(): boolean {
    return this.#receipts.length > 0;
  }

  get isBacklogFull(): boolean {
    return this.#site.backlogBytes >= this.#backlogBytes;
  }

  offer(request: Request): void {
    const { client, sequence } = request;
    // Another incarnation of the site may have put it in the stream. Its client gives up once it hears of this one.
    if (request.era && request.era !== this.#era) return;
    this.#attach(client);
    const known = this.#site.sessions.lookUp(request);
    if (known !== "new") {
      if (known !== "stale") this.#receipts.push(known);
    } else if (this.#queuedBytes >= MAX_QUEUED_BYTES) {
      this.#receipts.push({ client, sequence, outcome: Outcome.retry, index: 0 });
    } else if (!request.query) {
      this.#queue.push(request);
      this.#queuedBytes += sizeOf(request);
    }
  }

  /** Takes another node's requests. Past the limit they are lost like any frame, and that node orders them itself. */
  offerForward({ requests, ticket }: Forward): void {
    if (this.#queuedBytes >= MAX_QUEUED_BYTES) return;
    for (const request of requests) this.#queue.push(request);
    this.#queue.push(ticket);
    this.#queuedBytes += bytesOf(requests) + ITEM_BYTES;
  }

  /** Returns requests that were taken to the front of the queue. */
  putBack(requests: readonly Request[]): void {
    this.#queue = [...requests, ...this.#queue];
    this.#queuedBytes += bytesOf(requests);
  }

  /** The share of the next batch. `stalledMs` is how long the stream has been held up. */
  take(stalledMs: number): { requests: Request[]; tickets: Ticket[] } {
    const [requests, tickets]: [Request[], Ticket[]] = [[], []];
    const full = this.isBacklogFull;
    if (full && stalledMs < REFUSE_AFTER_MS) return { requests, tickets };
    let bytes = 0;
    for (const item of this.#queue) {
      if (bytes >= BATCH_BYTES) break;
      if ("client" in item) requests.push(full ? refuse(item, Outcome.backlogFull) : item);
      else tickets.push(item);
      bytes += "client" in item ? sizeOf(item) : ITEM_BYTES;
    }
    this.#queuedBytes -= bytes;
    this.#queue.splice(0, requests.length + tickets.length);
    return { requests, tickets };
  }

  /** The receipts that this node's clients are owed. */
  drain(): AddressedReceipt[] {
    const receipts = this.#receipts;
    this.#receipts = [];
    for (const receipt of this.#site.receipts.splice(0)) if (this.#attached.has(receipt.client)) receipts.push(receipt);
    return receipts;
  }

  #attach(client: string): void {
    this.#attached.delete(client);
    this.#attached.add(client);
    if (this.#attached.size <= MAX_ATTACHED_CLIENTS) return;
    const [oldest = client] = this.#attached;
    this.#attached.delete(oldest);
  }
}

export function refuse({ client, sequence, floor, since, era = 0, keyed }: Request, refusal: Outcome): Request {
  return { client, sequence, floor, since, era, keyed, count: 0, entries: new Uint8Array(), refusal };
}

export function bytesOf(requests: readonly Request[]): number {
  return requests.reduce((sum, request) => sum + sizeOf(request), 0);
}

function sizeOf(request: Request): number {
  return request.entries.length + ITEM_BYTES;
}
