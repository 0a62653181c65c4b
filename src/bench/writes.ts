import type { Client } from "../client/types.js";
import type { Write } from "./load.js";

export const KEY_PREFIX = "mencius-bench/";
export const DEFAULT_KEYS = 100_000;

export function keyOf(number: number, keys = DEFAULT_KEYS): string {
  return `${KEY_PREFIX}${number % keys}`;
}

export function appends(client: Client, ack: "global" | "site" = "global"): Write {
  const options = { ack };
  return (payload) => client.append(payload, options);
}

export function puts(client: Client, keys = DEFAULT_KEYS): Write {
  return (payload, number) => client.kv.put(keyOf(number, keys), payload);
}
