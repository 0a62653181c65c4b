import { InvalidArgumentError } from "../client/errors.js";
import { bytesOf, keyOf, numberAtEnd } from "../state/keys.js";
import type { Space } from "../state/space.js";
import { leaseKey, leaseOf, REVISION } from "./layout.js";
import { aliasOf, idOf } from "./lease-aliases.js";
import {
  decodeAlias,
  encodeAlias,
  type LeaseAnswer,
  type LeaseQuery,
  type ListQuery,
  MAX_LEASES_PER_CALL,
  type TimeToLiveQuery,
  type WireStatus,
} from "./lease-messages.js";
import { readQueue } from "./lock-queue.js";
import { kvCodecs, type LeaseRecord, MAX_PAGE_PAIRS } from "./messages.js";
import { attachedTo, PAGE_BYTES } from "./reads.js";

/** How long a lease has left, by this node's count. */
type RemainingMs = (id: number) => number;
type Findings = Omit<LeaseAnswer, "revision">;

export async function readLeases(space: Space, query: LeaseQuery, remainingMs: RemainingMs): Promise<LeaseAnswer> {
  return { revision: space.count(REVISION), ...(await find(space, query, remainingMs)) };
}

async function find(space: Space, query: LeaseQuery, remainingMs: RemainingMs): Promise<Findings> {
  const { timeToLive, list, queue, aliasesOf = [] } = query;
  if (timeToLive) return describe(space, timeToLive, remainingMs);
  if (list) return listLeases(space, list, remainingMs);
  if (queue) return readQueue(space, keyOf(queue.name), keyOf(queue.key));
  if (aliasesOf.length > MAX_LEASES_PER_CALL)
    throw new InvalidArgumentError(`Ask for at most ${MAX_LEASES_PER_CALL} aliases at a time`);
  return { aliases: aliasesOf.map((id) => encodeAlias(aliasOf(space, id))) };
}

async function describe(space: Space, query: TimeToLiveQuery, remainingMs: RemainingMs): Promise<Findings> {
  const id = query.id || idOf(space, decodeAlias(query.alias ?? new Uint8Array()));
  const lease = leaseOf(space, id);
  if (!lease) return {};
  const leases = [statusOf(space, id, lease, remainingMs)];
  if (!query.keys) return { leases };
  const keys: Uint8Array[] = [];
  let bytes = 0;
  for await (const some of attachedTo(space, id, keyOf(query.from))) {
    for (const key of some) {
      if (keys.length === MAX_PAGE_PAIRS || bytes >= PAGE_BYTES) return { leases, keys, more: true };
      keys.push(bytesOf(key));
      bytes += key.length;
    }
  }
  return { leases, keys };
}

async function listLeases(space: Space, { from, limit }: ListQuery, remainingMs: RemainingMs): Promise<Findings> {
  const leases: WireStatus[] = [];
  for await (const [key, body] of space.scan(leaseKey(from), "m")) {
    if (leases.length === Math.min(limit || Infinity, MAX_LEASES_PER_CALL)) return { leases, more: true };
    leases.push(statusOf(space, numberAtEnd(key), kvCodecs.lease.decode(body), remainingMs));
  }
  return { leases };
}

function statusOf(space: Space, id: number, { ttlMs, keyCount }: LeaseRecord, remainingMs: RemainingMs): WireStatus {
  const alias = encodeAlias(aliasOf(space, id));
  return { id, alias, ttlMs, keyCount, remainingMs: Math.min(Math.floor(remainingMs(id)), ttlMs) };
}
