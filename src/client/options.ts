// The options that each call knows. A misspelt one is refused, since ignoring `topic` or `leaseId` would lose data.
import { onlyFields } from "./arguments.js";

export const SIGNAL = { signal: true } as const;
const CALL = { ...SIGNAL, timeoutMs: true } as const;
export const READ = { ...CALL, consistency: true } as const;
const JOIN = { ...CALL, onProgress: true } as const;

export const OPTIONS = {
  connect: { ...CALL, endpoints: true, maxQueuedBytes: true, credentials: true },
  call: CALL,
  append: { ...CALL, ack: true, topics: true },
  subscribe: { ...SIGNAL, from: true, topic: true, follow: true },
  submit: { ...CALL, early: true },
  read: READ,
  joined: { ...JOIN, kind: true },
  replace: { ...JOIN, wait: true },
  evict: { ...CALL, acceptLoss: true },
  backup: { ...JOIN, local: true },
  /** One object may serve `initNode`, `restoreNode` and `startNode`. */
  node: { config: true, node: true, data: true, backup: true, rebuild: true, logger: true, machines: true },
} as const;

/** The type of `known` keeps the table above complete. */
export function checked<T extends object>(options: T, known: Record<keyof T, true>): T {
  // Every append comes through here, so the usual case builds no list.
  let isPlain = typeof options === "object" && options !== null;
  for (const field in options) isPlain &&= Object.hasOwn(known, field);
  if (!isPlain) onlyFields(options, Object.keys(known), "The options object");
  return options;
}
