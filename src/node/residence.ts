import { type DataDirectory, explain } from "../storage/directory.js";
import type { Engine } from "./engine.js";

export interface ResidenceParts {
  readonly path: string;
  readonly directory: DataDirectory;
  /** Sets the closed directory's data aside, and opens it again, empty. */
  startAfresh(why: string): Promise<DataDirectory>;
  newEngine(directory: DataDirectory): Engine;
  /** Called before each engine starts. */
  onEngine(engine: Engine): void;
  fail(error: unknown): void;
}

/** A node's directory and the engine on it. A new incarnation replaces both, while the sockets and clients stay. */
export class Residence {
  engine: Engine;
  readonly #parts: ResidenceParts;
  #directory: DataDirectory;
  #renewing: Promise<void> | undefined;
  #isStopped = false;

  constructor(parts: ResidenceParts) {
    this.#parts = parts;
    this.#directory = parts.directory;
    this.engine = parts.newEngine(parts.directory);
  }

  async start(): Promise<void> {
    const fail = (error: unknown) => this.#parts.fail(explain(error, this.#parts.path));
    this.#parts.onEngine(this.engine);
    await this.engine.start().catch(fail);
    for (const disk of [this.#directory.log, this.#directory.state]) disk.scrub().catch(fail);
  }

  /** Call this once the engine has stopped by itself. */
  renew(why: string): void {
    this.#renewing = this.#renew(why).catch(this.#parts.fail);
  }

  stop(): void {
    this.#isStopped = true;
    this.engine.stop();
  }

  async close(): Promise<void> {
    await this.#renewing;
    await this.#closeDisks();
  }

  async #renew(why: string): Promise<void> {
    await this.engine.quiet();
    await this.#closeDisks();
    if (this.#isStopped) return;
    this.#directory = await this.#parts.startAfresh(why);
    if (this.#isStopped) return;
    this.engine = this.#parts.newEngine(this.#directory);
    await this.start();
  }

  async #closeDisks(): Promise<void> {
    await Promise.all([this.#directory.log.close(), this.#directory.state.close()]);
  }
}
