import { failureOf, MenciusError, OverloadedError } from "../client/errors.js";
import { refuse } from "../site/intake.js";
import { type AddressedReceipt, MAX_OPEN_REQUESTS, Outcome, type Request } from "../site/requests.js";
import { KV, MACHINE_NAME } from "../state/records.js";
import {
  type Call,
  isTopic,
  MAX_TOPICS,
  type NodeFrame,
  type Pong,
  type Question,
  REQUEST_BYTES,
  type Reply,
} from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { decodeFrame, decodeOrRefuse, demand, encodeFrame, MalformedError } from "../transport/envelope.js";

const MAX_CLIENTS = 65_536;
const MAX_OPEN_CALLS = 4096;

/** Sends a frame back to where a client's frame came from. */
export type Replier = (bytes: Uint8Array) => void;

/** What the client port needs of its node. */
export interface Service {
  pong(): Pong;
  request(request: Request): void;
  /** Resolves with nothing if the answer is not to be had for now. The client asks again. */
  answer(question: Question): Promise<Reply | undefined>;
  fail(error: unknown): void;
}

/** The node's end of the client protocol. Clients are not trusted to be well formed. */
export class ClientPort {
  readonly #service: Service;
  readonly #maxEntryBytes: number;
  /** Each client's latest connection, least recent first. */
  readonly #connections = new Map<string, Replier>();
  #openCalls = 0;

  constructor(service: Service, maxEntryBytes: number) {
    this.#service = service;
    this.#maxEntryBytes = maxEntryBytes;
  }

  /** Throws `MalformedError`, after telling the sender, if the frame is not fit for use. */
  receive(bytes: Uint8Array, connection: Replier): void {
    try {
      const { ping, requests = [], calls = [] } = decodeFrame(codecs.clientFrame, bytes);
      demand(requests.length <= MAX_OPEN_REQUESTS && calls.length <= MAX_OPEN_CALLS, "too many parts");
      for (const request of requests.map((each) => this.#vet(each))) {
        this.#remember(request.client, connection);
        this.#service.request(request);
      }
      for (const call of calls) void this.#answer(call, connection);
      if (ping) this.#send(connection, { pong: this.#service.pong() });
    } catch (error) {
      if (error instanceof MalformedError) {
        this.#send(connection, { failure: { code: "MALFORMED", message: error.message } });
      }
      throw error;
    }
  }

  deliver(receipts: readonly AddressedReceipt[]): void {
    const byClient = new Map<string, AddressedReceipt[]>();
    for (const receipt of receipts) {
      const own = byClient.get(receipt.client);
      if (own) own.push(receipt);
      else byClient.set(receipt.client, [receipt]);
    }
    for (const [client, own] of byClient) {
      const connection = this.#connections.get(client);
      if (connection) this.#send(connection, { receipts: own });
    }
  }

  /** This is the only place where entries are parsed before a reader gets them. */
  #vet({ client, sequence, floor, since, count, entries, query = false }: Request): Request {
    demand(/^[\w-]{1,64}$/.test(client), "a bad client name");
    demand(
      sequence < Number.MAX_SAFE_INTEGER && floor >= 1 && sequence >= floor && sequence - floor < MAX_OPEN_REQUESTS,
      "a bad sequence number",
    );
    const request = { client, sequence, floor, since, count, entries, query };
    if (query) return request;
    const parsed = decodeOrRefuse(codecs.entries, entries).entries;
    demand(count >= 1 && parsed.length === count, "a wrong count of entries");
    demand(count === 1 || entries.length <= REQUEST_BYTES, "too large a batch");
    let tagged = false;
    for (const { data, topics = [], machine } of parsed) {
      if (data.length > this.#maxEntryBytes) return refuse(request, Outcome.tooLarge);
      if (topics.length === 0 && !machine) continue;
      demand(topics.length <= MAX_TOPICS && topics.every(isTopic), "a bad topic");
      demand(!machine || machine === KV || MACHINE_NAME.test(machine), "a bad machine name");
      tagged = true;
    }
    return { ...request, tagged };
  }

  async #answer(call: Call, connection: Replier): Promise<void> {
    try {
      if (++this.#openCalls > MAX_OPEN_CALLS) {
        throw new OverloadedError(`The node has ${MAX_OPEN_CALLS} reads and calls open, which is its limit`);
      }
      const reply = await this.#service.answer(call);
      if (reply) this.#send(connection, { answers: [{ id: call.id, ...reply }] });
    } catch (error) {
      if (!(error instanceof MenciusError)) return this.#service.fail(error);
      this.#send(connection, { answers: [{ id: call.id, failure: failureOf(error) }] });
    } finally {
      this.#openCalls--;
    }
  }

  #remember(client: string, connection: Replier): void {
    this.#connections.delete(client);
    this.#connections.set(client, connection);
    if (this.#connections.size <= MAX_CLIENTS) return;
    const [oldest = client] = this.#connections.keys();
    this.#connections.delete(oldest);
  }

  #send(connection: Replier, frame: NodeFrame): void {
    connection(encodeFrame(codecs.nodeFrame, frame));
  }
}
