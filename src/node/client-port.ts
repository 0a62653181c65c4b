import { failureOf, MenciusError, OverloadedError, PermissionDeniedError } from "../client/errors.js";
import type { Clock } from "../common/clock.js";
import type { Config } from "../config/types.js";
import { RIGHTS, type Right } from "../security/files.js";
import { type AddressedReceipt, MAX_OPEN_REQUESTS, Outcome, type Request } from "../site/requests.js";
import type { Call, ClientFrame, Pong, Question, Reply } from "../transport/client-frame.js";
import { codecs } from "../transport/codecs.js";
import { decodeFrame, demand, MalformedError } from "../transport/envelope.js";
import type { WatchHub } from "../watch/hub.js";
import type { WatchPoll } from "../watch/messages.js";
import type { WatchLimit } from "../watch/session.js";
import { Remote, Remotes } from "./remotes.js";
import type { Telemetry } from "./telemetry.js";
import { vet } from "./vet.js";

const MAX_CLIENTS = 65_536;
/** Besides subscriptions, which have their own limit. */
const MAX_OPEN_CALLS = 8192;

/** What the client port needs of its node. */
export interface Service {
  pong(): Omit<Pong, "mayAppend">;
  /** Empty while the node is not ready. */
  clusterId(): string;
  request(request: Request): void;
  /** Resolves with nothing if the answer is not to be had for now. The client asks again. */
  answer(question: Question): Promise<Reply | undefined>;
  watches(): WatchHub;
  /** Undefined for a token that is not known. */
  rightsOf(token: string): readonly Right[] | undefined;
  fail(error: unknown): void;
}

interface Writer {
  readonly remote: Remote;
  /** One request at a time is timed. */
  timed?: { readonly sequence: number; readonly count: number; readonly sinceMs: number } | undefined;
}

/** The node's end of the client protocol. Clients are not trusted to be well formed. */
export class ClientPort {
  readonly #service: Service;
  readonly #limits: Config["limits"];
  readonly #telemetry: Telemetry;
  readonly #clock: Clock;
  readonly #remotes: Remotes;
  /** By client name, least recent first. */
  readonly #writers = new Map<string, Writer>();
  readonly #watchLimit: WatchLimit;
  #openCalls = 0;

  constructor(service: Service, limits: Config["limits"], telemetry: Telemetry, clock: Clock) {
    this.#clock = clock;
    this.#service = service;
    this.#limits = limits;
    this.#telemetry = telemetry;
    this.#remotes = new Remotes(limits.connections);
    this.#watchLimit = {
      open: telemetry.watches,
      max: limits.watches,
      onRefusal: () => telemetry.refusals.overloaded++,
    };
  }

  get connections(): number {
    return this.#remotes.count(this.#clock.nowMs());
  }

  /** Takes a frame from a socket. Throws `MalformedError`, after telling the sender, if it is not fit for use. */
  receive(bytes: Uint8Array, connection: string, transmit: (bytes: Uint8Array) => void, isMisdirected = false): void {
    try {
      const frame = decodeFrame(codecs.clientFrame, bytes);
      if (frame.bye) {
        this.#remotes.forget(connection);
        return;
      }
      const rights = this.#service.rightsOf(frame.token ?? "");
      if (!rights) throw new PermissionDeniedError("The client's token is unknown, or was revoked");
      const clusterId = this.#service.clusterId();
      // Its indexes and its place in the site log would mean other things here.
      if (clusterId && frame.clusterId && frame.clusterId !== clusterId)
        throw new MenciusError("CLUSTER_REPLACED", "Another cluster now has these endpoints; connect a new client");
      // Only the client's own site can tell that a request is a repeat.
      if (isMisdirected) return;
      this.handle(frame, this.#remotes.find(connection, transmit, this.#clock.nowMs()), rights);
    } catch (error) {
      if (error instanceof MenciusError) new Remote(transmit).send({ failure: this.#refusal(error) });
      else if (error instanceof MalformedError)
        new Remote(transmit).send({ failure: { code: "MALFORMED", message: error.message } });
      if (!(error instanceof MenciusError)) throw error;
    }
  }

  handle({ ping, requests = [], calls = [] }: ClientFrame, remote: Remote, rights: readonly Right[] = RIGHTS): void {
    demand(requests.length <= MAX_OPEN_REQUESTS && calls.length <= MAX_OPEN_CALLS, "too many parts");
    if (requests.length > 0) needRight("data", rights);
    for (const request of requests.map((each) => vet(each, this.#limits.entryBytes))) {
      this.#remember(request, remote);
      this.#service.request(request);
    }
    for (const call of calls)
      void (call.watch ? this.#poll(call.id, call.watch, remote, rights) : this.#answer(call, remote, rights));
    if (ping) remote.send({ pong: { ...this.#service.pong(), mayAppend: rights.includes("data") } });
  }

  deliver(receipts: readonly AddressedReceipt[]): void {
    const owed = new Map<Remote, AddressedReceipt[]>();
    for (const receipt of receipts) {
      const writer = this.#writers.get(receipt.client);
      if (!writer) continue;
      const own = owed.get(writer.remote);
      if (own) own.push(receipt);
      else owed.set(writer.remote, [receipt]);
      if (receipt.outcome === Outcome.logged || !writer.timed || writer.timed.sequence > receipt.sequence) continue;
      const { sinceMs, count } = writer.timed;
      if (receipt.outcome === Outcome.committed) this.#telemetry.onCommit(this.#clock.nowMs() - sinceMs, count);
      writer.timed = undefined;
    }
    for (const [remote, own] of owed) remote.sendReceipts(own);
  }

  async #answer(call: Call, remote: Remote, rights: readonly Right[]): Promise<void> {
    // A client in doubt asks again, and that must not count against a limit twice.
    if (remote.openCalls.has(call.id)) return;
    remote.openCalls.add(call.id);
    const follows = Boolean(call.read?.wait || call.query?.waitFrom);
    const telemetry = this.#telemetry;
    const [open, limit] = follows
      ? [++telemetry.subscriptions, this.#limits.subscriptions]
      : [++this.#openCalls, MAX_OPEN_CALLS];
    try {
      if (call.read || call.query || call.resultsOf || call.previewOf) needRight("data", rights);
      if (call.transferTo || call.hashAt || call.digestAt || call.order || call.backup) needRight("admin", rights);
      if (open > limit) {
        throw new OverloadedError(
          `The node has ${limit} ${follows ? "subscriptions, its limits.subscriptions" : "calls open, its limit"}`,
        );
      }
      const reply = await this.#service.answer(call);
      if (reply) remote.answer({ id: call.id, ...reply });
    } catch (error) {
      if (error instanceof MenciusError) remote.answer({ id: call.id, failure: this.#refusal(error) });
      else this.#service.fail(error);
    } finally {
      remote.openCalls.delete(call.id);
      if (follows) telemetry.subscriptions--;
      else this.#openCalls--;
    }
  }

  /** A connection has one poll open at most, so polls need no limit of their own. */
  async #poll(id: number, poll: WatchPoll, remote: Remote, rights: readonly Right[]): Promise<void> {
    try {
      needRight("data", rights);
      const data = await this.#service.watches().poll(remote, poll, this.#watchLimit);
      if (data) remote.answer({ id, data });
    } catch (error) {
      if (error instanceof MenciusError) remote.answer({ id, failure: this.#refusal(error) });
      else this.#service.fail(error);
    }
  }

  #refusal(error: MenciusError) {
    if (error instanceof OverloadedError) this.#telemetry.refusals.overloaded++;
    if (error instanceof PermissionDeniedError) this.#telemetry.refusals.denied++;
    return failureOf(error);
  }

  #remember({ client, sequence, count, query }: Request, remote: Remote): void {
    const timed =
      this.#writers.get(client)?.timed ?? (query ? undefined : { sequence, count, sinceMs: this.#clock.nowMs() });
    this.#writers.delete(client);
    this.#writers.set(client, { remote, timed });
    if (this.#writers.size <= MAX_CLIENTS) return;
    const [oldest = client] = this.#writers.keys();
    this.#writers.delete(oldest);
  }
}

function needRight(right: Right, rights: readonly Right[]): void {
  if (!rights.includes(right)) throw new PermissionDeniedError(`These credentials lack the right "${right}"`);
}
