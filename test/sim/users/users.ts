/** The programs that use a simulated cluster through the real client. */
export class Users {
  readonly cluster;

  constructor(cluster) {
    this.cluster = cluster;
  }

  /** What is still open, in words. */
  get unfinished(): string[] {
    return [];
  }

  /** A node has begun a new life. `clock` is that life's, and its timers end with it. */
  started(_node, _engine, _clock): void {}

  published(_node, _turn): void {}

  /** Schedules the load of the time in which faults strike. */
  begin(_durationMs: number): void {}

  /** Runs once the cluster has healed and settled. It may disturb the cluster again. */
  async finish(): Promise<void> {}
}
