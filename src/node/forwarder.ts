import { KiB } from "../common/units.js";
import type { Forward } from "../site/batch.js";
import { bytesOf } from "../site/intake.js";
import type { Replica } from "./replica.js";

/** How much may have gone to the speaker and not be in the site log yet. */
const WINDOW_BYTES = 512 * KiB;
const MAX_OPEN = 64;
const MAX_PATIENCE_FACTOR = 4;
/** How long a node orders its requests itself after the speaker has left some of them waiting. */
const DISTRUST_MS = 5000;

interface Sent {
  readonly forward: Forward;
  readonly to: number;
  readonly bytes: number;
  readonly atMs: number;
}

/**
 * Passes a node's requests and read barriers to the speaker, so that one lane of the site log carries all batches.
 * What the speaker does not log in time goes back to the node's own queue. The site takes a request only once, so a
 * second copy does no harm.
 */
export class Forwarder {
  readonly #replica: Replica;
  /** Oldest first. */
  #sent: Sent[] = [];
  #sentBytes = 0;
  #nextTicket: number;
  #trustsAtMs = 0;
  /** How far the site log had come at the last turn, and when it last grew. */
  #position = 0;
  #batchAtMs = 0;
  #speaker: number | undefined;

  /** Tickets start at the node's `life`, so that another node's is never taken for one of these. */
  constructor(replica: Replica, life: number) {
    this.#replica = replica;
    this.#nextTicket = life;
  }

  /** Whether the node leaves its requests to the speaker. */
  get isActive(): boolean {
    return this.#speaker !== undefined;
  }

  get isWaiting(): boolean {
    return this.#sent.length > 0;
  }

  get dueAtMs(): number {
    const [oldest] = this.#sent;
    if (!oldest) return Infinity;
    // A speaker whose batches keep coming is only working through its queue.
    const { patienceMs } = this.#replica.peers.view;
    return Math.min(
      Math.max(oldest.atMs, this.#batchAtMs) + patienceMs,
      oldest.atMs + MAX_PATIENCE_FACTOR * patienceMs,
    );
  }

  /** Decides where requests go from now on. A node that is not `serving` keeps them. */
  tick(serving: boolean, nowMs: number): void {
    const { lan, site, intake, barriers } = this.#replica;
    if (lan.position > this.#position) [this.#position, this.#batchAtMs] = [lan.position, nowMs];
    for (const id of site.tickets.splice(0)) this.#drop(id);
    if (nowMs >= this.dueAtMs) this.#trustsAtMs = nowMs + DISTRUST_MS;
    this.#speaker = serving && nowMs >= this.#trustsAtMs ? this.#fitSpeaker() : undefined;
    if (!this.#sent[0] || this.#sent[0].to === this.#speaker) return;
    intake.putBack(this.#sent.flatMap(({ forward }) => forward.requests));
    for (const { forward } of this.#sent) barriers.putBack(forward.ticket.barrier);
    [this.#sent, this.#sentBytes] = [[], 0];
  }

  /** The next part of the node's queue, if there is room for it. */
  next(nowMs: number): { readonly to: number; readonly forward: Forward } | undefined {
    const { intake, barriers } = this.#replica;
    const to = this.#speaker;
    if (to === undefined || this.#sentBytes >= WINDOW_BYTES || this.#sent.length >= MAX_OPEN) return undefined;
    const [{ requests }, barrier] = [intake.take(0), barriers.take()];
    if (requests.length === 0 && !barrier) return undefined;
    const forward = { requests, ticket: { id: this.#nextTicket++, barrier } };
    const sent = { forward, to, bytes: bytesOf(requests), atMs: nowMs };
    this.#sent.push(sent);
    this.#sentBytes += sent.bytes;
    return sent;
  }

  #drop(id: number): void {
    const place = this.#sent.findIndex(({ forward }) => forward.ticket.id === id);
    if (place >= 0) this.#sentBytes -= this.#sent.splice(place, 1)[0]?.bytes ?? 0;
  }

  #fitSpeaker(): number | undefined {
    const { site, lan, gateway, peers, election, intake } = this.#replica;
    const { node, term } = site.speaker;
    // With a full backlog the speaker would hold requests, or refuse them.
    if (node === lan.self || !gateway.lease.isUseful || intake.isBacklogFull) return undefined;
    const report = election.reportOf(node);
    const isFit = report?.speaking && report.term === term && !report.leaving && !report.slow;
    return isFit && peers.mesh.isDirect(node) ? node : undefined;
  }
}
