import { type MaintenanceAnswer, type MaintenanceCommand, maintenanceCodecs } from "../kv/maintenance-messages.js";
import { checkWhole } from "./arguments.js";
import type { KvCalls } from "./kv-calls.js";
import type { KvMaintenance, StoreUsage } from "./maintenance-types.js";
import { checked, OPTIONS } from "./options.js";
import type { CallOptions, MachineAnswer } from "./types.js";

type Answer = MaintenanceAnswer & { readonly index: number };

export function maintenanceCalls(calls: KvCalls): KvMaintenance {
  return {
    async compact(revision, options = {}) {
      const command = { compact: checkWhole(revision, "revision", 1) };
      const answer = await submitMaintenance(calls, command, checked(options, OPTIONS.call));
      return { revision: answer.revision, index: answer.index };
    },

    async setQuota(bytes, options = {}) {
      const command = { quota: { bytes: checkWhole(bytes, "bytes", 0) } };
      await countedUsage(calls, checked(options, OPTIONS.call));
      return usageOf(await submitMaintenance(calls, command, options));
    },

    usage: async (options = {}) => usageOf(await countedUsage(calls, checked(options, OPTIONS.call))),
  };
}

export async function submitMaintenance(calls: KvCalls, command: MaintenanceCommand, options: CallOptions) {
  return decode(calls, await calls.submitExtended({ maintenance: maintenanceCodecs.command.encode(command) }, options));
}

/** Each command counts a little more, so that other clients' commands get their turns in between. */
async function countedUsage(calls: KvCalls, options: CallOptions): Promise<Answer> {
  const query = { maintenance: maintenanceCodecs.query.encode({ usage: true }) };
  let answer = decode(calls, await calls.queryExtended(query, options));
  while (!answer.counted) answer = await submitMaintenance(calls, { count: true }, options);
  return answer;
}

function decode(calls: KvCalls, { data, index }: MachineAnswer): Answer {
  const answer = maintenanceCodecs.answer.decode(data);
  calls.noteRevision(answer.revision);
  return { ...answer, index };
}

function usageOf({ bytes, quotaBytes, compactedRevision, revision }: Answer): StoreUsage {
  return { bytes, quotaBytes, compactedRevision, revision };
}
