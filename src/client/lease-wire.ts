import { type LeaseAnswer, type LeaseCommand, type LeaseQuery, leaseCodecs } from "../kv/lease-messages.js";
import type { AskOptions } from "./caller.js";
import type { KvCalls } from "./kv-calls.js";
import type { CallOptions, MachineAnswer, ReadOptions } from "./types.js";

export type IndexedLeaseAnswer = LeaseAnswer & { readonly index: number };

export async function submitLease(
  calls: KvCalls,
  command: LeaseCommand,
  options: CallOptions,
  urgent = false,
): Promise<IndexedLeaseAnswer> {
  return decode(calls, await calls.submitExtended({ lease: leaseCodecs.command.encode(command) }, options, urgent));
}

export async function queryLease(
  calls: KvCalls,
  query: LeaseQuery,
  options: ReadOptions & AskOptions,
): Promise<IndexedLeaseAnswer> {
  return decode(calls, await calls.queryExtended({ lease: leaseCodecs.query.encode(query) }, options));
}

function decode(calls: KvCalls, { data, index }: MachineAnswer): IndexedLeaseAnswer {
  const answer = leaseCodecs.answer.decode(data);
  calls.noteRevision(answer.revision);
  return { ...answer, index };
}
