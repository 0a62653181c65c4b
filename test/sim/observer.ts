import { crc32 } from "node:zlib";
import { isBlank } from "../../src/membership/charter.js";
import type { Membership } from "../../src/membership/roster.js";
import type { Electorate } from "../../src/mencius/epoch.js";
import type { Turn } from "../../src/node/turn.js";
import { Outcome } from "../../src/site/requests.js";
import { codecs } from "../../src/transport/codecs.js";
import { decodeFrame } from "../../src/transport/envelope.js";
import type { Cluster } from "./cluster.js";
import { excludedBy } from "./evictions.js";
import type { SimNode } from "./node.js";

const RECEIPTS = { [Outcome.backlogFull]: "backlog refusal", [Outcome.expired]: "request expired, or leapt over" };

/**
 * Looks into one life of a node. It collects what the replica decides and computes, to compare with other replicas
 * once the turn is durable, and it notes the rare branches.
 */
export class Observer {
  readonly #cluster: Cluster;
  readonly #node: SimNode;
  readonly #facts: [subject: string, value: string | number][] = [];
  /** The epochs of the sites that the replica has left with a fence, since the last turn. */
  readonly #epochs: { electorate: Electorate; membership: Membership }[] = [];
  #awaitsFirstFetch = false;
  #isNewcomer = false;

  constructor(cluster: Cluster, node: SimNode) {
    this.#cluster = cluster;
    this.#node = node;
  }

  /** Must be called for each new replica, before its first turn. */
  attach(): void {
    const { lan, site, identity, gateway, intake } = this.#node.replica;
    const name = `${identity.site.name}.${identity.site.since}`;
    if (this.#node.hasForgotten) return;
    // Sites that have leapt count the WAN's values differently, so there each slot is compared by itself.
    this.#watchMember(lan, "site log", () => `the log of site ${name} at ${lan.position}`);
    this.#watchMember(site.wan, "WAN", (slot) => `the WAN's slot ${slot}`);
    after(site.merger, "push", (commits, { lane }) => {
      if (commits.length === 0 && site.merger.earlyBytes(lane) > 0) this.#note("early batch in the merger");
    });
    after(gateway.lease, "announce", (isAllowed) => isAllowed && this.#note("skip announced under a lease"));
    after(intake, "putBack", () => this.#note("forwarded requests taken back"));
    const apply = site.apply.bind(site);
    site.apply = (batch, position, slot) => {
      const { membership, leap } = site;
      const { electorate } = site.wan;
      const wasFenced = electorate.fenced.length > 0;
      const ignoredCount = electorate.ignored.length;
      if (site.lease && site.lease.to > site.wan.index && batch.lease?.holder !== site.lease.holder)
        this.#note("skip lease ended by another node");
      if (batch.tickets.length > 0) this.#note("forwarded requests logged");
      apply(batch, position, slot);
      if (electorate.ignored.length < ignoredCount && electorate.fenced.length === 0) this.#note("fence lapsed");
      if (site.leap !== leap) this.#noteLeap(membership, wasFenced);
      if (electorate.fenced.length > 0) this.#noteFence(electorate, membership, wasFenced);
      if (position % 16 !== 0) return;
      const state = codecs.checkpoint.encode({ cursor: { position, rounds: [] }, summary: site.save() });
      this.#facts.push([`the state of site ${name} at ${position}`, crc32(state)]);
    };
  }

  /** Reports the sites' membership as the replica now has it on disk. That can turn the node into an outcast. */
  reportMembership(): void {
    const { evictions } = this.#cluster;
    const { wan, membership } = this.#node.replica.site;
    if (this.#node.hasForgotten || this.#node.isOutcast) return;
    for (const past of this.#epochs.splice(0)) evictions.observe(this.#node, past.electorate, past.membership);
    evictions.observe(this.#node, wan.electorate, membership);
  }

  published(turn: Turn): void {
    for (const [subject, value] of this.#facts.splice(0)) this.#cluster.checker.agree(this.#node, subject, value);
    for (const { outcome } of turn.receipts) if (RECEIPTS[outcome]) this.#note(RECEIPTS[outcome]);
  }

  logged(message: string, donor: SimNode | undefined): void {
    if (message === "taking a snapshot")
      [this.#awaitsFirstFetch, this.#isNewcomer] = [true, isBlank(this.#node.replica.identity)];
    if (message === "a state machine has halted") this.#note("machine halted");
    if (message.startsWith("dropping copied state")) this.#note("copied state dropped");
    if (message !== "took a snapshot") return;
    this.#cluster.snapshots.push({ to: this.#node, from: donor });
    // A newcomer may join a site that has yet to learn that it has forgotten.
    this.#node.hasForgotten ||= donor.hasForgotten;
    this.#note(donor.site === this.#node.site ? "snapshot within a site" : "snapshot between sites");
    if (this.#isNewcomer && donor.site !== this.#node.site) this.#cluster.disaster.afterFounding(this.#node, donor);
  }

  sent(bytes: Uint8Array): void {
    if (bytes.length >= 65_536) this.#note("frame of 64 KiB or more");
    const fetch = this.#awaitsFirstFetch && decodeFrame(codecs.peerFrame, bytes).fetch;
    if (!fetch) return;
    this.#awaitsFirstFetch = false;
    if (fetch.after.length > 0) this.#note("snapshot resumed");
  }

  #watchMember(member, level: string, subjectOf: (slot: string) => string): void {
    after(member, "deliver", (value) => {
      const slot = value && `${value.lane}/${value.round}`;
      if (value) this.#facts.push([subjectOf(slot), `${slot}/${crc32(value.data)}`]);
    });
    after(member.own, "learn", (overruled) => {
      if (overruled.length > 0) this.#note(`overruled value suggested again in the ${level}`);
    });
  }

  #noteLeap(before: Membership, wasFenced: boolean): void {
    const epochs = this.#node.replica.site.leap.membership.sites.epoch - before.sites.epoch;
    this.#note(["leap within an epoch", "leap into the next epoch"][epochs] ?? "leap over several epochs");
    if (wasFenced && epochs > 0) this.#note("leap out of a fenced epoch");
  }

  #noteFence(electorate: Electorate, membership: Membership, wasFenced: boolean): void {
    const { wan } = this.#node.replica.site;
    const isStopSign = ({ data }) => codecs.streamBatch.decode(data).stopSign;
    if (!wasFenced) this.#note("fence raised");
    if (wan.electorate === electorate) {
      if (wan.lanes.some((lane) => lane.held.some(isStopSign))) this.#note("stop sign held behind a fence");
      return;
    }
    this.#epochs.push({ electorate, membership });
    if (excludedBy(wan.electorate).length > 0) this.#note("fence carried into a later epoch");
  }

  #note(name: string): void {
    if (!this.#node.isOutcast) this.#cluster.reached.note(name, this.#node);
  }
}

/** Shows `listener` the result and the first argument of each call of a method. */
function after(target, method: string, listener): void {
  const original = target[method];
  target[method] = (...args) => {
    const result = original.apply(target, args);
    listener(result, args[0]);
    return result;
  };
}
