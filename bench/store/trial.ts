import { type ChildProcess, fork } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../src/common/text.js";
import { figure, type Target } from "../checks.js";
import { busiestCpuPercent, peakResidentMB, watchSteal } from "../machine.js";
import type { Resources } from "../resources.js";
import type { Waits } from "./bystander.js";
import { type Cluster, type ClusterOptions, loadSystem, type Session, type System, type SystemName } from "./system.js";

const MEMORY_SAMPLE_MS = 250;
const POLL_MS = 10;
const CLOSE_MS = 1000;
const BYSTANDER_TIMEOUT_MS = 30_000;

export interface Figure {
  readonly what: string;
  readonly target?: Target;
}

export interface Case {
  readonly title: string;
  /** How many leases, watches or keys, and the time that one system has for it. */
  readonly usual: { count: number; limitSeconds: number };
  readonly large?: { count: number; limitSeconds: number };
  /** For a case that etcd has nothing like. */
  readonly productOnly?: boolean;
  readonly figures: Record<string, Figure>;
  cluster?(count: number): ClusterOptions;
  /** Sets the trial's figures, and throws if the store's answers are wrong. */
  run(trial: Trial): Promise<void>;
}

export interface Outcome {
  end: "done" | "out of time" | "failed" | "not run";
  /** The error, or how far it had got. */
  note?: string;
  seconds?: number;
  figures: Record<string, number>;
  /** The second client's, while the case was set up and while it was measured. */
  waits: { setUp?: Waits; measured?: Waits };
  /** Of each node. */
  peakResidentMB: number[];
  stolenPercent?: number;
}

/** One case at one size, on a new cluster of one system. */
export class Trial {
  readonly count: number;
  readonly figures: Record<string, number> = {};
  cluster: Cluster;
  /** The load's client. */
  session: Session;
  /** Says how far the case has got, in case it runs out of time. */
  progress = () => "starting";

  readonly #resources: Resources;
  readonly #systemName: SystemName;
  readonly #ended = new AbortController();
  readonly #outcome: Outcome = { end: "done", figures: this.figures, waits: {}, peakResidentMB: [] };
  readonly #sessions: Session[] = [];
  #system: System;
  #bystander: ChildProcess | undefined;
  #phase: keyof Outcome["waits"] = "setUp";

  constructor(resources: Resources, systemName: SystemName, count: number) {
    this.#resources = resources;
    this.#systemName = systemName;
    this.count = count;
  }

  /** Never rejects, and leaves no process or folder behind. The limit starts once the cluster is up. */
  async run(testCase: Case, limitMs: number): Promise<Outcome> {
    const startMs = performance.now();
    const stolenPercent = watchSteal();
    const sampler = setInterval(() => this.#sampleMemory(), MEMORY_SAMPLE_MS);
    const ended = once(this.#ended.signal, "abort");
    try {
      await this.#start(testCase.cluster?.(this.count) ?? {});
      const timer = setTimeout(() => this.#end("out of time", this.progress()), limitMs);
      testCase.run(this).then(() => this.#end("done"), this.fail);
      await ended;
      clearTimeout(timer);
      await this.orderBystander();
      if (this.#sampleMemory() < this.cluster.pids.length && this.#outcome.end === "done")
        throw new Error("A node has stopped");
    } catch (error) {
      Object.assign(this.#outcome, { end: "failed", note: messageOf(error) });
    }
    clearInterval(sampler);
    const outcome = structuredClone({ ...this.#outcome, stolenPercent: stolenPercent() });
    await this.#resources.endStage();
    return { ...outcome, seconds: (performance.now() - startMs) / 1000 };
  }

  /** Ends the trial. For the errors of work that the case does not await. */
  readonly fail = (error: unknown): void => this.#end("failed", messageOf(error));

  /** Stops a case that is still at work after its trial has ended. */
  throwIfEnded(): void {
    this.#ended.signal.throwIfAborted();
  }

  /** A client of this node. The product's clients may move to another, as they do for users. */
  async connect(rank = 0): Promise<Session> {
    const { endpoints } = this.cluster;
    const session = await this.#system.openSession([...endpoints.slice(rank), ...endpoints.slice(0, rank)], this.fail);
    if (this.#ended.signal.aborted) await session.close();
    this.throwIfEnded();
    this.#sessions.push(session);
    return session;
  }

  /** Ends the set-up. */
  async beginMeasuring(): Promise<void> {
    await this.orderBystander();
    this.#phase = "measured";
    this.progress = () => "measuring";
  }

  /** Tells the second client what to do from now on, and collects its waits so far. */
  async orderBystander({ readsOnly = false } = {}): Promise<void> {
    this.#bystander.send({ readsOnly });
    const waits = await this.#hearBystander();
    const before = this.#outcome.waits[this.#phase] ?? { longestMs: 0, calls: 0, failed: 0 };
    this.#outcome.waits[this.#phase] = {
      longestMs: Math.max(before.longestMs, waits.longestMs),
      calls: before.calls + waits.calls,
      failed: before.failed + waits.failed,
      lastError: waits.lastError ?? before.lastError,
    };
  }

  sleep(ms: number): Promise<void> {
    return sleep(Math.max(ms, 0), undefined, { signal: this.#ended.signal });
  }

  /** Waits until a count that grows by itself has reached `wanted`. */
  async until(what: string, counted: () => number, wanted: number): Promise<void> {
    this.progress = () => `${figure(counted())} of ${figure(wanted)} ${what}`;
    while (counted() < wanted) await this.sleep(POLL_MS);
  }

  /** Works through the numbers below `count` in batches, so many at once. */
  async inBatches(
    what: string,
    { count, batch, atOnce }: { count: number; batch: number; atOnce: number },
    work: (numbers: number[]) => Promise<unknown>,
  ): Promise<void> {
    let [next, done] = [0, 0];
    this.progress = () => `${figure(done)} of ${figure(count)} ${what}`;
    const worker = async () => {
      while (next < count) {
        this.throwIfEnded();
        const numbers = Array.from({ length: Math.min(batch, count - next) }, () => next++);
        await work(numbers);
        done += numbers.length;
      }
    };
    await Promise.all(Array.from({ length: atOnce }, worker));
  }

  /** The share of a core that the busiest node uses over the coming time. */
  cpuPercent(durationMs: number): Promise<number> {
    return busiestCpuPercent(this.cluster.pids, durationMs);
  }

  kill(rank: number): Promise<unknown> {
    this.#sampleMemory();
    return this.cluster.kill(rank);
  }

  async #start(options: ClusterOptions): Promise<void> {
    this.#system = await loadSystem(this.#systemName);
    this.cluster = await this.#system.startCluster(this.#resources, options);
    const bystander = fork(new URL("bystander.ts", import.meta.url), [this.#systemName, ...this.cluster.endpoints]);
    const exited = new Promise((resolve) => bystander.once("exit", resolve));
    bystander.on("error", this.fail);
    this.#bystander = bystander;
    this.#resources.afterStage(async () => {
      bystander.kill("SIGKILL");
      // A client that holds thousands of locks releases them as it closes, which need not be waited for.
      const closed = Promise.allSettled(this.#sessions.map((session) => session.close()));
      await Promise.all([exited, Promise.race([closed, sleep(CLOSE_MS)])]);
    });
    await this.#hearBystander();
    this.session = await this.connect();
  }

  async #hearBystander(): Promise<Waits> {
    try {
      return (await once(this.#bystander, "message", { signal: AbortSignal.timeout(BYSTANDER_TIMEOUT_MS) }))[0];
    } catch (cause) {
      throw new Error("The second client's process does not answer", { cause });
    }
  }

  #end(end: Outcome["end"], note?: string): void {
    if (this.#ended.signal.aborted) return;
    Object.assign(this.#outcome, { end, note });
    this.#ended.abort();
  }

  /** Returns how many nodes run. A node that is started again keeps its earlier peak. */
  #sampleMemory(): number {
    const peaks = this.#outcome.peakResidentMB;
    let running = 0;
    for (const [rank, pid] of this.cluster?.pids.entries() ?? []) {
      try {
        peaks[rank] = Math.max(peaks[rank] ?? 0, peakResidentMB([pid]));
        running++;
      } catch {
        // The node is down.
      }
    }
    return running;
  }
}
