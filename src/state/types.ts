/** What every replica knows about a command, and knows alike. */
export interface CommandContext {
  /** The command's place in the stream. */
  readonly index: number;
  /** The site where it was submitted. */
  readonly site: string;
  /** The wall clock of the node that took it. Use this instead of `Date.now()`. It can go back between commands. */
  readonly timeMs: number;
  /** A random whole number below 2^48, recorded with the command. Use this instead of `Math.random()`. */
  readonly seed: number;
}

/** A command has no index until all before it is decided. */
export type PreviewContext = Omit<CommandContext, "index">;

export type Awaitable<T> = T | Promise<T>;

/**
 * An application that every node runs on the stream. Given the same commands, it must reach the same state
 * and return the same results. No other method but `keys` is called while an `apply` is running.
 */
export interface StateMachine {
  /**
   * Applies one command, and returns its result for whoever submitted it.
   *
   * To refuse a command, leave the state as it was and throw `RejectedError`. Any other error halts this machine
   * on this node, since other replicas may not have met it. The command is tried again when the node restarts.
   */
  apply(command: Uint8Array, context: CommandContext): Awaitable<Uint8Array | string | undefined> | Awaitable<void>;
  /** The whole state. */
  snapshot(): Awaitable<Uint8Array | string>;
  /** Replaces the whole state with an earlier result of `snapshot`, perhaps another node's. */
  restore(snapshot: Uint8Array): Awaitable<void>;
  /** Answers a read. It must not change the state. */
  query?(request: Uint8Array): Awaitable<Uint8Array | string>;
  /**
   * Opts in to parallel apply: names everything that a command reads or changes. Commands that share no key may
   * run at the same time. Without keys, a command runs alone. It must depend on the command only.
   */
  keys?(command: Uint8Array): readonly string[] | undefined;
  /**
   * With `keys`, opts in to early results: returns or throws what `apply` would now, and changes nothing.
   * The result must depend only on the command's keys, and not on its index.
   */
  preview?(command: Uint8Array, context: PreviewContext): Awaitable<Uint8Array | string | undefined>;
  /** How many commands may run at once, if `keys` is given. Default: 16. */
  readonly parallelism?: number;
  /** What `mencius verify` compares, if equal states can have different snapshots. Default: the snapshot. */
  digest?(): Awaitable<Uint8Array | string>;
}
