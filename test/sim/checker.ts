import { NotAppendedError } from "../../src/client/errors.js";
import type { Commit } from "../../src/stream/merger.js";
import { codecs } from "../../src/transport/codecs.js";
import type { SimNode } from "./node.js";

export class Violation extends Error {}

export function check(condition: unknown, broken: () => string): asserts condition {
  if (!condition) throw new Violation(broken());
}

type Call = {
  id: string;
  client: { name: string; site: number };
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

  committed(node: SimNode, commit: Commit): void {
    check(
      commit.index === node.commitIndex + 1,
      () => `density: ${node.name} went from ${node.commitIndex} to ${commit.index}`,
    );
    for (const id of idsOf(commit)) {
      const index = ++node.commitIndex;
      if (index > this.stream.length) this.#extend(id, commit.site);
      const first = this.stream[index - 1];
      check(first === id, () => `agreement: ${node.name} has ${id} at ${index}, but it was ${first}`);
    }
    this.agree(node, `the hash at ${node.commitIndex}`, Buffer.from(commit.hash).toString("hex"));
  }

  /** The acknowledged entries that are not in the stream, though their site still exists. */
  missing(siteExists: (site: number) => boolean): string[] {
    const owed = (call: Call) => call.outcome === "site" && !call.index && siteExists(call.client.site);
    return [...this.#calls.values()].filter(owed).map((call) => call.id);
  }

  /** Reads the stream back from a node's disk. */
  async checkDisk(node: SimNode): Promise<void> {
    const { lastIndex } = (await node.store.load()).site.summary.merger;
    if (lastIndex === 0) return;
    const stored = (await node.store.readStream(1, Infinity)).flatMap(idsOf);
    const whole = stored.length === lastIndex && stored.every((id, offset) => id === this.stream[offset]);
    check(whole, () => `durability: the disk of ${node.name} holds another stream`);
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
