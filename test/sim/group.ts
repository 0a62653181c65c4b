import { Member } from "../../src/mencius/member.js";
import type { Message } from "../../src/mencius/messages.js";
import { foundingMember } from "../../src/mencius/stored.js";
import { Feed } from "../../src/peers/feed.js";
import { check } from "./checker.js";
import { Random } from "./random.js";

type Kind = keyof Message;

/**
 * One Mencius group with no policy and no time, where the caller moves every message. Members are named
 * A, B, C. It checks that they all deliver one order, with each value once.
 */
export class Group {
  readonly members: Member[] = [];
  readonly inFlight: { from: number; to: number; message: Message }[] = [];
  /** What has been delivered, as text. */
  readonly order: string[] = [];
  readonly #slots: string[] = [];
  readonly #disks;
  readonly #feeds: Feed[][] = [];

  constructor(size: number) {
    const { state } = foundingMember(size);
    this.#disks = Array.from({ length: size }, () => ({ state, values: state.lanes.map(() => new Map()) }));
    for (let rank = 0; rank < size; rank++) this.restart(rank);
  }

  /** Forgets all that the member had not synced. */
  restart(self: number): void {
    const { state, values } = this.#disks[self];
    const size = values.length;
    const stored = {
      ...foundingMember(size),
      state,
      values: values.map((lane) => [...lane].sort(([a], [b]) => a - b).map(([round, data]) => ({ round, data }))),
    };
    const epoch = { number: 0, commit: "majority", roles: values.map(() => "voter"), ends: [] };
    const member = new Member({ self, epoch, cacheBytes: Infinity }, stored);
    this.members[self] = member;
    this.#feeds[self] = values.map((_, peer) => new Feed(member, Infinity, member.progressOf(peer).lanes[self]));
  }

  /** Runs an input on a member, then syncs, sends and delivers as `Member` demands. */
  act(self: number, input: (member: Member) => void): void {
    const member = this.members[self];
    input(member);
    if (member.mustSync) {
      const disk = this.#disks[self];
      for (const { lane, round, data } of member.writes.splice(0)) {
        if (data) disk.values[lane].set(round, data);
        else disk.values[lane].delete(round);
      }
      disk.state = member.save();
      member.mustSync = false;
    }
    for (const { to, message } of member.outbox.splice(0)) this.inFlight.push({ from: self, to, message });
    for (let value = member.deliver(); value; value = member.deliver()) {
      const text = value.data.toString();
      const slot = `${text} in ${value.lane}/${value.round}`;
      if (member.position > this.order.length) {
        check(!this.order.includes(text), () => `exactly once: ${text} is delivered twice`);
        this.order.push(text);
        this.#slots.push(slot);
      }
      const first = this.#slots[member.position - 1];
      check(slot === first, () => `agreement: member ${self} has ${slot} at ${member.position}, but it was ${first}`);
    }
  }

  /** Sends a peer the member's progress, and what is new in its lane. */
  announce(from: number, to: number): void {
    const feed = this.#feeds[from][to];
    for (const message of [{ epoch: 0, progress: this.members[from].progress() }, feed.next() ?? feed.reminder()]) {
      this.inFlight.push({ from, to, message });
    }
  }

  teach(from: number, to: number, lane: number): void {
    const taught = this.members[from].lanes[lane];
    const start = this.members[to].lanes[lane].decided;
    if (start >= taught.decided) return;
    this.inFlight.push({
      from,
      to,
      message: { epoch: 0, learn: { lane, span: taught.read(start, taught.decided, Infinity) } },
    });
  }

  deliver({ from, to, message }): void {
    if (message.resend) this.#feeds[to][from].onResend(message.resend);
    this.act(to, (member) => member.receive(from, message));
  }

  /** Takes out of flight every message of a kind on one link. */
  take(kind: Kind, from: number, to: number) {
    const taken = this.inFlight.filter((sent) => sent.from === from && sent.to === to && sent.message[kind]);
    for (const sent of taken) this.inFlight.splice(this.inFlight.indexOf(sent), 1);
    return taken;
  }

  /** Delivers everything, and finishes abandoned revocations, until nothing is left undecided. */
  heal(): void {
    const ranks = [...this.members.keys()];
    for (let pass = 0; pass < 20; pass++) {
      for (const from of ranks) {
        for (const to of ranks.filter((rank) => rank !== from)) {
          this.announce(from, to);
          for (const lane of ranks) this.teach(from, to, lane);
        }
      }
      while (this.inFlight.length > 0) this.deliver(this.inFlight.shift());
      const done = (member) => member.position === this.order.length && member.lanes.every((lane) => !lane.heldCount);
      if (pass > 0 && this.members.every(done)) return;
      for (const lane of pass % 3 === 2 ? ranks : []) {
        const contested = Math.max(...this.members.map((member) => member.lanes[lane].contested));
        this.act(0, (member) => member.revoke(lane, contested));
      }
    }
    check(false, () => "progress: the group does not settle");
  }
}

/** Drives a group through a random schedule, far more hostile than any network, and then demands every value. */
export function scrambleGroup(seed: number): void {
  const random = new Random(seed);
  const size = random.pick([2, 3, 3, 3, 4, 5]);
  const [loss, revoking, crashing] = [random.pick([0, 0.2, 0.4]), random.pick([0.02, 0.08]), random.pick([0, 0.03])];
  const group = new Group(size);
  const suspect = random.below(size);
  let suggested = 0;
  for (let step = 0; step < 600; step++) {
    const self = random.below(size);
    const peer = (self + 1 + random.below(size - 1)) % size;
    const lane = random.chance(0.7) ? suspect : random.below(size);
    if (random.chance(revoking)) group.act(self, (member) => member.revoke(lane, member.horizon + random.below(4)));
    else if (random.chance(crashing)) group.restart(self);
    else if (random.chance(0.06)) group.act(lane, (member) => member.suggest(Buffer.from(`v${++suggested}`)));
    else if (random.chance(0.15)) group.announce(self, peer);
    else if (random.chance(0.01)) group.teach(self, peer, lane);
    else if (group.inFlight.length > 0) {
      const [sent] = group.inFlight.splice(random.below(group.inFlight.length), 1);
      if (random.chance(0.05)) group.inFlight.push(sent);
      if (!random.chance(loss)) group.deliver(sent);
    }
  }
  group.heal();
  check(group.order.length === suggested, () => `durability: ${group.order.length} of ${suggested} values came out`);
}
