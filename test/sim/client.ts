import { Appender } from "../../src/client/appender.js";
import type { Receipt } from "../../src/site/requests.js";
import type { Cluster } from "./cluster.js";
import type { SimNode } from "./node.js";

const PING_MS = 50;
const SILENCE_MS = 250;

/** The production `Appender`, attached to one node of its site at a time. */
export class SimClient {
  readonly name: string;
  readonly site: number;
  node: SimNode;
  timeoutMs = Infinity;
  /** Whether its entries are commands, and in a topic. */
  commanding = false;
  /** Whether it asks for its commands' results early, and how long each of those took. */
  hurried = false;
  readonly earlyMs = new Map<string, number>();
  /** The times at which its calls were acknowledged, and how long each took. */
  readonly acks: { atMs: number; latencyMs: number; id: string }[] = [];
  readonly failures: Error[] = [];

  readonly #cluster: Cluster;
  readonly #appender: Appender;
  #count = 0;
  #heardAtMs = 0;
  #gone = false;
  #hasPong = false;

  constructor(cluster: Cluster, name: string, node: SimNode) {
    this.name = name;
    this.site = node.site;
    this.node = node;
    this.#cluster = cluster;
    this.#appender = new Appender(name, Infinity);
    this.#heardAtMs = cluster.scheduler.nowMs;
    this.#tick();
  }

  get isDone(): boolean {
    return this.#gone || this.#appender.isIdle;
  }

  append(ack: "global" | "site" = "global", padding = 0): void {
    if (this.#gone) return;
    const { checker, scheduler } = this.#cluster;
    const call = checker.invoked(this, ++this.#count);
    const startMs = scheduler.nowMs;
    this.#appender.submit({
      entry: {
        data: Buffer.from(call.id + " ".repeat(padding)),
        ...(this.commanding && { machine: "fold", seed: call.order + 1, topics: ["t"] }),
      },
      ack,
      deadlineMs: startMs + this.timeoutMs,
      state: "queued",
      resolve: (index) => {
        checker.acknowledged(call, ack, index);
        this.acks.push({ atMs: scheduler.nowMs, latencyMs: scheduler.nowMs - startMs, id: call.id });
      },
      reject: (error) => {
        checker.failed(call, error);
        this.failures.push(error);
      },
    });
    scheduler.after(0, () => this.#send());
    if (!this.hurried || !this.commanding) return;
    const hear = (result) => {
      if (!result || this.#gone) return;
      checker.answeredEarly(call, `${result.data}`);
      this.earlyMs.set(call.id, scheduler.nowMs - startMs);
    };
    this.node.whenAwake(
      ({ previews }) =>
        void previews
          .resultOf("fold", call.order + 1)
          .then(hear)
          .catch((error) => this.node.isDamaged || scheduler.fail(error)),
    );
  }

  /** The client's process dies. */
  vanish(): void {
    this.#gone = true;
  }

  /** Moves to the next node and repeats everything, as a real client does when in doubt. */
  move(): void {
    const nodes = this.#cluster.sites[this.site];
    this.node = nodes[(this.node.seat.node + 1) % nodes.length];
    this.#heardAtMs = this.#cluster.scheduler.nowMs;
    this.#appender.restart();
    this.#send();
  }

  hear(from: SimNode, receipt: Receipt): void {
    const { network, scheduler } = this.#cluster;
    network.send(from, this, 0, () => {
      if (this.#gone) return;
      this.#appender.receive(receipt, scheduler.nowMs);
      this.#send();
    });
  }

  #tick(): void {
    if (this.#gone) return;
    const { network, scheduler } = this.#cluster;
    const { node } = this;
    if (this.timeoutMs < Infinity) this.#appender.expire(scheduler.nowMs, "TIMEOUT", "Timed out");
    if (scheduler.nowMs - this.#heardAtMs > SILENCE_MS) this.move();
    const pong = () => {
      if (!node.turn?.ready) return;
      this.#appender.observe(node.turn.position, node.replica.era);
      this.#heardAtMs = scheduler.nowMs;
      this.#hasPong = true;
      this.#send();
    };
    network.send(this, node, 0, () => node.whenAwake(pong));
    this.#send();
    scheduler.after(PING_MS, () => this.#tick());
  }

  #send(): void {
    if (this.#gone || !this.#hasPong) return;
    const { network, scheduler } = this.#cluster;
    const { node } = this;
    for (const request of this.#appender.poll(scheduler.nowMs)) {
      network.send(this, node, 0, () =>
        node.whenAwake((engine) => engine.request({ ...request, tagged: this.commanding })),
      );
    }
  }
}
