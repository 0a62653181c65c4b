import { NotAppendedError } from "../../src/client/errors.js";
import { type Rules, rulesAt } from "../../src/membership/rules.js";
import type { Turn } from "../../src/node/turn.js";
import { KV, TOPICS } from "../../src/state/records.js";
import type { Commit } from "../../src/stream/merger.js";
import { codecs } from "../../src/transport/codecs.js";
import { Fold } from "./fold.js";
import { type SimNode, siteName } from "./node.js";

export class Violation extends Error {}

export function check(condition: unknown, broken: () => string): asserts condition {
  if (!condition) throw new Violation(broken());
}

export type Call = {
  id: string;
  client: { name: string; site: number; commanding: boolean };
  number: number;
  /** The highest index acknowledged to anyone before the call began. */
  after: number;
  index?: number;
  /** Those under which it got its index. */
  rules?: Rules;
  isExcused?: boolean;
  result?: string;
  /** The result that it was given early, and how many calls had been made by then. */
  early?: { result: string; calls: number };
  order: number;
  outcome?: "global" | "site" | "refused" | "unknown";
  /** Set if the entry is a command for the key-value store. */
  command?: Uint8Array;
  /** Called when the entry is first seen in the stream. */
  onEntry?: () => void;
};

/** Checks the promises of docs/guarantees.md against everything that any node or client ever sees. */
export class Checker {
  /** Entry ids, by index less one. */
  readonly stream: string[] = [];
  readonly #calls = new Map<string, Call>();
  /** With the sites that have stated each, as bits. */
  readonly #facts = new Map<string, { value: string | number; sites: number }>();
  /** For each site, how far any of its nodes has delivered. */
  readonly #reached: number[] = [];
  readonly #barriers = new Set<{ after: number }>();
  readonly #lastNumbers = new Map<string, number>();
  #highestAcknowledged = 0;
  /** The machine, run serially on the stream. */
  #serial = new Fold();
  #wasCut = false;
  earlyCount = 0;
  /** Called just before a disaster shortens the stream to that length. */
  onCut = (_length: number) => {};

  get callCount(): number {
    return this.#calls.size;
  }

  callAt(index: number): Call | undefined {
    return this.#calls.get(this.stream[index - 1]);
  }

  agree(node: SimNode, subject: string, value: string | number): void {
    const fact = this.#facts.get(subject) ?? { value, sites: 0 };
    check(fact.value === value, () => `agreement: ${node.name} has ${value} for ${subject}, but it was ${fact.value}`);
    fact.sites |= 1 << node.site;
    this.#facts.set(subject, fact);
  }

  /** A site has lost its log, and with it the promise for the calls so far that it acknowledged at site level. */
  excuse(site: number): void {
    for (const call of this.#calls.values()) call.isExcused ||= call.client.site === site;
  }

  /** After a disaster, only what one of these sites has seen must stay. */
  keepWhatIsAt(survivors: number[]): void {
    const bits = survivors.reduce((sum, site) => sum | (1 << site), 0);
    for (const [subject, { sites }] of this.#facts) if (!(sites & bits)) this.#facts.delete(subject);
    this.#cut(Math.max(...survivors.map((site) => this.#reached[site] ?? 0)));
  }

  /** The checker of a new cluster, whose stream starts with the first `length` entries of this one. */
  restored(length: number): Checker {
    const checker = new Checker();
    for (const id of this.stream.slice(0, length)) checker.#calls.set(id, { ...this.#calls.get(id), isExcused: true });
    checker.stream.push(...this.stream.slice(0, length));
    checker.#replay();
    return checker;
  }

  /** An entry's data is its call's id. A `command` for the store has no room for that, so its seed is `order` + 1. */
  invoked(client: Call["client"], number: number, command?: Uint8Array): Call {
    const call = {
      id: command ? commandId(this.#calls.size + 1) : `${client.name}#${number}`,
      command,
      client,
      number,
      after: this.#highestAcknowledged,
      order: this.#calls.size,
    };
    this.#calls.set(call.id, call);
    return call;
  }

  acknowledged(call: Call, ack: "global" | "site", index: number): void {
    call.outcome = ack;
    if (ack === "site") return;
    check(call.index === index, () => `acknowledgement: ${call.id} was told ${index}, but is at ${call.index}`);
    this.observed(index);
  }

  /** A linearizable call has shown the stream up to `index`, so every later call must take effect after it. */
  observed(index: number): void {
    this.#highestAcknowledged = Math.max(this.#highestAcknowledged, index);
  }

  answeredEarly(call: Call, result: string): void {
    this.earlyCount++;
    call.early = { result, calls: this.#calls.size };
    call.outcome ??= "site";
    if (call.index) this.#checkEarly(call);
  }

  failed(call: Call, error: Error): void {
    call.outcome = error instanceof NotAppendedError ? "refused" : "unknown";
    check(
      call.outcome === "unknown" || !call.index,
      () => `refusal: ${call.id} got ${error.name}, but is at ${call.index}`,
    );
  }

  /** The least index that a linearizable read which begins now may show. A disaster can lower it. */
  floor(): { after: number } {
    const floor = { after: this.#highestAcknowledged };
    this.#barriers.add(floor);
    return floor;
  }

  /** Returns the check for the answer to a barrier that is raised now. */
  barrier(): (index: number | undefined) => void {
    const barrier = this.floor();
    return (index = barrier.after) =>
      check(index >= barrier.after, () => `linearizability: a barrier gave ${index} after ${barrier.after}`);
  }

  published(node: SimNode, { commits, head }: Turn): void {
    const goOnAt = (index: number) => {
      // Only a snapshot may make a node skip entries, and it then retains none from before.
      const leapt = index > node.commitIndex && index === head.firstIndex && index <= this.stream.length + 1;
      check(
        index === node.commitIndex + 1 || leapt,
        () => `density: ${node.name} went from ${node.commitIndex} to ${index}`,
      );
      node.commitIndex = index - 1;
    };
    for (const commit of commits) {
      goOnAt(commit.index);
      for (const id of idsOf(commit)) {
        const index = ++node.commitIndex;
        if (index > this.stream.length)
          this.#extend(id, node.engine.siteNamed(commit.site), rulesAt(node.replica.site.membership, index));
        const first = this.stream[index - 1];
        check(first === id, () => `agreement: ${node.name} has ${id} at ${index}, but it was ${first}`);
      }
    }
    if (commits.length === 0 && head.lastIndex === node.commitIndex) return;
    goOnAt(head.lastIndex + 1);
    this.#reached[node.site] = Math.max(this.#reached[node.site] ?? 0, node.commitIndex);
    this.agree(node, `the hash at ${node.commitIndex}`, Buffer.from(head.hash).toString("hex"));
  }

  /** The acknowledged entries that are not in the stream, though their site has kept its log. */
  missing(): string[] {
    const owed = (call: Call) => call.outcome === "site" && !call.index && !call.isExcused;
    return [...this.#calls.values()].filter(owed).map((call) => call.id);
  }

  /** Reads the stream back from a node's disk, and compares its machines with the whole stream. */
  async checkNode(node: SimNode): Promise<void> {
    const { site, retained } = await node.store.load();
    const [after, last] = [retained.wan.marks[0].index, site.summary.merger.lastIndex];
    const stored = last > after ? (await node.store.readStream(after + 1, Infinity)).flatMap(idsOf) : [];
    check(
      stored.join() === this.stream.slice(after, last).join(),
      () => `durability: ${node.name} stores another stream`,
    );

    const commands = this.stream.filter((id) => this.#calls.get(id).client.commanding);
    check(
      node.fold.snapshot() === this.#serial.snapshot(),
      () => `agreement: the machine of ${node.name} has another state`,
    );
    const inTopic = node.engine.machines.named(TOPICS).space.count("nt");
    check(
      inTopic === commands.length,
      () => `agreement: ${node.name} has ${inTopic} of ${commands.length} in the topic`,
    );
  }

  #replay(): void {
    this.#serial = new Fold();
    for (const id of this.stream) if (this.#calls.get(id).client.commanding) this.#serial.apply(Buffer.from(id));
  }

  #checkEarly({ id, index, result, early, isExcused }: Call): void {
    if (!early || (isExcused && this.#wasCut)) return;
    check(early.result === result, () => `early result: ${id} was told ${early.result}, but got ${result} in its turn`);
    const later = this.stream.slice(0, index).find((other) => this.#calls.get(other).order >= early.calls);
    check(!later, () => `linearizability: ${later} began after ${id} had its result, and is before it`);
  }

  #cut(length: number): void {
    this.onCut(length);
    this.#wasCut = true;
    for (const id of this.stream.splice(length)) {
      const call = this.#calls.get(id);
      call.index = undefined;
      this.#lastNumbers.set(call.client.name, Math.min(this.#lastNumbers.get(call.client.name), call.number - 1));
    }
    for (const each of [...this.#calls.values(), ...this.#barriers]) each.after = Math.min(each.after, length);
    this.#highestAcknowledged = Math.min(this.#highestAcknowledged, length);
    this.#replay();
  }

  #extend(id: string, site: string, rules: Rules): void {
    const call = this.#calls.get(id);
    const index = this.stream.push(id);
    check(call && siteName(call.client.site) === site, () => `validity: nobody appended ${id} at site ${site}`);
    check(!call.index, () => `exactly once: ${id} is at ${call.index} and ${index}`);
    check(call.outcome !== "refused", () => `refusal: ${id} was told that it is not appended, and is at ${index}`);
    check(index > call.after, () => `linearizability: ${id} at ${index} began after ${call.after} was acknowledged`);
    const last = this.#lastNumbers.get(call.client.name) ?? 0;
    check(call.number > last, () => `client order: ${id} at ${index} follows call ${last}`);
    this.#lastNumbers.set(call.client.name, call.number);
    call.index = index;
    call.rules = rules;
    if (call.client.commanding) call.result = this.#serial.apply(Buffer.from(id));
    this.#checkEarly(call);
    call.onEntry?.();
  }
}

const commandId = (seed: number) => `${KV}#${seed}`;

function idsOf({ batch }: Commit): string[] {
  const { entries } = codecs.entries.decode(batch.entries);
  return entries.map(({ data, machine, seed }) => (machine === KV ? commandId(seed) : data.toString().trimEnd()));
}
