import type { InitOptions, Node, NodeOptions, RestoreOptions } from "./node/types.js";

export type * from "./client/admin-types.js";
export { connect } from "./client/client.js";
export {
  ClosedError,
  ConfigError,
  EntryTooLargeError,
  InvalidArgumentError,
  MenciusError,
  NodeError,
  NotAppendedError,
  OutcomeUnknownError,
  OverloadedError,
  PermissionDeniedError,
  RejectedError,
  TrimmedError,
  UnavailableError,
} from "./client/errors.js";
export type * from "./client/kv-types.js";
export type * from "./client/types.js";
export type * from "./node/types.js";
export type { CommandContext, PreviewContext, StateMachine } from "./state/types.js";

// The server is loaded on first use, so that a client pays nothing for it.

/** Prepares a founding node's data directory, once, offline. */
export async function initNode(options: InitOptions): Promise<void> {
  return (await import("./node/init.js")).initNode(options);
}

/** Like `initNode`, but the new cluster starts with the stream and state of a backup. Resolves with its last index. */
export async function restoreNode(options: RestoreOptions): Promise<{ index: number }> {
  return (await import("./node/init.js")).restoreNode(options);
}

/** Runs a node in this process. Resolves when it listens, which may be before its site has a majority. */
export async function startNode(options: NodeOptions): Promise<Node> {
  return (await import("./node/start.js")).startNode(options);
}
