import { NotAppendedError } from "../../src/client/errors.js";
import type { Turn } from "../../src/node/replica.js";
import { TOPICS } from "../../src/state/records.js";
import type { Commit } from "../../src/stream/merger.js";
import { codecs } from "../../src/transport/codecs.js";
import { fold } from "./fold.js";
import type { SimNode } from "./node.js";

export class Violation extends Error {}

export function check(condition: unknown, broken: () => string): asserts condition {
  if (!condition) throw new Violation(broken());
}

type Call = {
  id: string;
  client: { name: string; site: number; commanding: boolean };
  number: number;
  /** The highest index acknowledged to anyone before the call began. */
  after: number;
  index?: number;
  outcome?: "global" | "site" | "refused" | "unknown";
};

/** Checks the promises of docs/guarantees.md against everything that any node or client ever sees. */
export class Checker {
  /** Entry ids, by index less one. */
  readonly stream: string[] = [];
  readonly #calls = new Map<string, Call>();
  readonly #facts = new Map<string, string | number>();
  readonly #lastNumbers = new Map<string, number>();
  #highestAcknowledged = 0;

  agree(node: SimNode, subject: string, value: string | number): void {
    const first = this.#facts.get(subject) ?? value;
    check(first === value, () => `agreement: ${node.name} has ${value} for ${subject}, but it was ${first}`);
    this.#facts.set(subject, value);
  }

  invoked(client: Call["client"], number: number): Call {
    const call = { id: `${client.name}#${number}`, client, number, after: this.#highestAcknowledged };
    this.#calls.set(call.id, call);
    return call;
  }

  acknowledged(call: Call, ack: "global" | "site", index: number): void {
    call.outcome = ack;
    if (ack === "site") return;
    check(call.index === index, () => `acknowledgement: ${call.id} was told ${index}, but is at ${call.index}`);
    this.#highestAcknowledged = Math.max(this.#highestAcknowledged, index);
  }

  failed(call: Call, error: Error): void {
    call.outcome = error instanceof NotAppendedError ? "refused" : "unknown";
    check(call.outcome === "unknown" || !call.index, () => `refusal: ${call.id} is at ${call.index}`);
  }

  /** Returns the check for the answer to a barrier that is raised now. */
  barrier(): (index: number | undefined) => void {
    const acknowledged = this.#highestAcknowledged;
    return (index = acknowledged) =>
      check(index >= acknowledged, () => `linearizability: a barrier gave ${index} after ${acknowledged}`);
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
        if (index > this.stream.length) this.#extend(id, commit.site);
        const first = this.stream[index - 1];
        check(first === id, () => `agreement: ${node.name} has ${id} at ${index}, but it was ${first}`);
      }
    }
    if (commits.length === 0 && head.lastIndex === node.commitIndex) return;
    goOnAt(head.lastIndex + 1);
    this.agree(node, `the hash at ${node.commitIndex}`, Buffer.from(head.hash).toString("hex"));
  }

  /** The acknowledged entries that are not in the stream, though their site still exists. */
  missing(siteExists: (site: number) => boolean): string[] {
    const owed = (call: Call) => call.outcome === "site" && !call.index && siteExists(call.client.site);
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
      node.fold.state === commands.reduce(fold, 1),
      () => `agreement: the machine of ${node.name} has another state`,
    );
    const inTopic = node.engine.machines.named(TOPICS).space.count("nt");
    check(
      inTopic === commands.length,
      () => `agreement: ${node.name} has ${inTopic} of ${commands.length} in the topic`,
    );
  }

  #extend(id: string, site: number): void {
    const call = this.#calls.get(id);
    const index = this.stream.push(id);
    check(call?.client.site === site, () => `validity: nobody appended ${id} at site ${site}`);
    check(!call.index, () => `exactly once: ${id} is at ${call.index} and ${index}`);
    check(call.outcome !== "refused", () => `refusal: ${id} is at ${index}`);
    check(index > call.after, () => `linearizability: ${id} at ${index} began after ${call.after} was acknowledged`);
    const last = this.#lastNumbers.get(call.client.name) ?? 0;
    check(call.number > last, () => `client order: ${id} at ${index} follows call ${last}`);
    this.#lastNumbers.set(call.client.name, call.number);
    call.index = index;
  }
}

function idsOf({ batch }: Commit): string[] {
  return codecs.entries.decode(batch.entries).entries.map(({ data }) => data.toString().trimEnd());
}
