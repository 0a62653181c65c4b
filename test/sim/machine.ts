import { isBlank } from "../../src/membership/charter.js";
import { check, Violation } from "./checker.js";
import type { Cluster } from "./cluster.js";
import { Fold } from "./fold.js";
import type { SimNode } from "./node.js";

/** A command with this much padding has a result of 1 MiB. */
export const LARGE_RESULT_PADDING = 77;
const LARGE_RESULT_MARK = Buffer.alloc(LARGE_RESULT_PADDING, " ");

function hasLargeResult(command: Buffer): boolean {
  const start = command.length - LARGE_RESULT_PADDING;
  return start > 0 && command[start - 1] !== 32 && LARGE_RESULT_MARK.equals(command.subarray(start));
}

/** `Fold` as one life of a node runs it: it can be slow, it can fail, and some of its results are large. */
export class SimMachine extends Fold {
  readonly #cluster: Cluster;
  readonly #node: SimNode;
  readonly #clock;
  #checkedIndex = 0;

  constructor(cluster: Cluster, node: SimNode, clock) {
    super();
    this.#cluster = cluster;
    this.#node = node;
    this.#clock = clock;
  }

  apply(command: Buffer) {
    const { applyMs } = this.#node;
    if (applyMs === 0) return this.#applyNow(command);
    this.#cluster.reached.note("slow command");
    return new Promise((resolve) => this.#clock.after(applyMs, resolve)).then(() => this.#applyNow(command));
  }

  restore(snapshot: Uint8Array): void {
    super.restore(snapshot);
    const { engine } = this.#node;
    if (engine?.recovery.donor && !isBlank(engine.replica.identity))
      this.#cluster.reached.note("state copied before a leap", this.#node);
  }

  /** Compares the state that a query would see with that of the stream, if the node takes it for part of its stream. */
  checkState(): void {
    const node = this.#node;
    const { engine } = node;
    const { serialStates, scheduler } = this.#cluster;
    const runner = engine.machines.named("fold");
    const isServed = (applied: number) =>
      node.engine === engine && !node.isOutcast && engine.machines.isConfirmed && applied <= node.commitIndex;
    if (runner.applied === this.#checkedIndex || runner.halted || !isServed(runner.applied)) return;
    this.#checkedIndex = runner.applied;
    const compare = async (_, applied: number) => {
      if (!isServed(applied)) return;
      check(
        this.snapshot() === serialStates.at(applied),
        () => `agreement: the machine of ${node.name} has a state at ${applied} that is not the stream's`,
      );
    };
    // A machine that has halted meanwhile refuses the read.
    runner.read(compare).catch((error) => error instanceof Violation && scheduler.fail(error));
  }

  #applyNow(command: Buffer) {
    if (this.#node.failsCommands) throw new Error("a fault of this node's machine");
    const result = super.apply(command);
    if (!hasLargeResult(command)) return result;
    this.#cluster.reached.note("result of 1 MiB");
    return Buffer.alloc(2 ** 20, result);
  }
}

/** The state of `Fold` after each entry of the stream. */
export class SerialStates {
  readonly #cluster: Cluster;
  readonly #snapshots = [new Fold().snapshot()];

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
  }

  /** Forgets what a disaster has cut from the stream. Must be called before the stream grows again. */
  follow(): void {
    const { length } = this.#cluster.checker.stream;
    if (this.#snapshots.length > length + 1) this.#snapshots.length = length + 1;
  }

  at(index: number): string {
    const snapshots = this.#snapshots;
    const fold = new Fold();
    if (index >= snapshots.length) fold.restore(Buffer.from(snapshots.at(-1)));
    while (index >= snapshots.length) {
      const { id, client } = this.#cluster.checker.callAt(snapshots.length);
      if (client.commanding) fold.apply(Buffer.from(id));
      snapshots.push(client.commanding ? fold.snapshot() : snapshots.at(-1));
    }
    return snapshots[index];
  }
}
