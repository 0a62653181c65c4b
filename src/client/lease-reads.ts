import { chunks } from "../common/collections.js";
import { decodeAlias, encodeAlias, MAX_LEASES_PER_CALL, type WireStatus } from "../kv/lease-messages.js";
import { checkWhole, optionalWhole, toBytes } from "./arguments.js";
import { InvalidArgumentError } from "./errors.js";
import type { KvCalls } from "./kv-calls.js";
import type { KvLeases, LeaseStatus } from "./lease-types.js";
import { queryLease } from "./lease-wire.js";
import { checked, READ } from "./options.js";

const TIME_TO_LIVE = { ...READ, keys: true, from: true } as const;
const LIST = { ...READ, from: true, limit: true } as const;

export function leaseReads(calls: KvCalls): Pick<KvLeases, "timeToLive" | "leases" | "aliases"> {
  return {
    async timeToLive(lease, options = {}) {
      const { keys = false, from = "" } = checked(options, TIME_TO_LIVE);
      if (typeof keys !== "boolean") throw new InvalidArgumentError("keys must be true or false");
      const named = typeof lease === "bigint" ? { alias: checkAlias(lease) } : { id: checkWhole(lease, "A lease", 1) };
      const answer = await queryLease(calls, { timeToLive: { ...named, keys, from: toBytes(from, "from") } }, options);
      const status = answer.leases?.[0];
      if (!status || !keys) return status && statusOf(status);
      const last = answer.more ? answer.keys?.at(-1) : undefined;
      return { ...statusOf(status), keys: answer.keys ?? [], next: last && Buffer.concat([last, Buffer.of(0)]) };
    },

    async leases(options = {}) {
      const { from, limit } = checked(options, LIST);
      const list = {
        from: optionalWhole(from, "from"),
        limit: Math.min(optionalWhole(limit, "limit"), MAX_LEASES_PER_CALL),
      };
      const { leases = [], more } = await queryLease(calls, { list }, options);
      const last = more ? leases.at(-1) : undefined;
      return { items: leases.map(statusOf), next: last && last.id + 1 };
    },

    async aliases(leases, options = {}) {
      checked(options, READ);
      if (!Array.isArray(leases)) throw new InvalidArgumentError("leases must be a list of ids");
      const ids = leases.map((id) => checkWhole(id, "A lease", 1));
      const found: bigint[] = [];
      for (const aliasesOf of chunks(ids, MAX_LEASES_PER_CALL)) {
        const { aliases = [] } = await queryLease(calls, { aliasesOf }, options);
        found.push(...aliases.map(decodeAlias));
      }
      return found;
    },
  };
}

export function checkAlias(alias: unknown): Uint8Array {
  if (typeof alias === "bigint" && alias !== 0n && BigInt.asIntN(64, alias) === alias) return encodeAlias(alias);
  throw new InvalidArgumentError("An alias must be a bigint that fits 64 signed bits, and not 0");
}

function statusOf({ id, alias, ttlMs, remainingMs, keyCount }: WireStatus): LeaseStatus {
  return { id, alias: decodeAlias(alias), ttlMs, remainingMs, keyCount };
}
