// Locks and elections. Joining and waiting are apart, so that each write is one command and can be repeated safely.

import { InvalidArgumentError, MenciusError } from "../../client/errors.js";
import { KvCalls } from "../../client/kv-calls.js";
import { leaderToJson } from "../../client/kv-json.js";
import type { Kv } from "../../client/kv-types.js";
import { submitLease } from "../../client/lease-wire.js";
import type { ClaimKind } from "../../client/lock-claim.js";
import { MachineCalls } from "../../client/machine-calls.js";
import { jsonBytes, quote } from "../../common/text.js";
import { Contender } from "../contender.js";
import type { Feed } from "../events.js";
import { LIMITS } from "../limits.js";
import type { HttpParts } from "../parts.js";
import { required } from "../query.js";
import { type Call, headerOf, type Route, readOptions, writeOptions } from "../route.js";
import { commandCallsFor, dataRoute, levelOptions, READ, writerFor } from "./kv-support.js";

const CONTENDER = ["name", "token", "timeoutMs"];
const DEFAULT_WAIT_MS = 30_000;

export function lockRoutes(parts: HttpParts): Route[] {
  const { kv } = parts.client;
  const calls = new KvCalls(new MachineCalls(parts.channel));
  const bodyOf = (call: Call) => call.body.entry(parts.config.limits.entryBytes);
  const contenderOf = (kind: ClaimKind, call: Call) =>
    new Contender(calls, kind, nameOf(call), required("token", call.query.whole("token", 1)));

  const queueRoutes = (kind: ClaimKind) => [
    dataRoute("POST", `/v1/kv/${kind}/join`, ["name", "lease", "timeoutMs"], async (call) => {
      const [name, lease] = [nameOf(call), required("lease", call.query.whole("lease", 1))];
      const enqueue = {
        name: Buffer.from(name),
        lease,
        value: kind === "lock" ? new Uint8Array() : await bodyOf(call),
      };
      const { revision } = await submitLease(commandCallsFor(parts, call), { enqueue }, writeOptions(call));
      return { json: { token: revision } };
    }),

    dataRoute("GET", `/v1/kv/${kind}/wait`, [...CONTENDER, "waitMs"], async (call) => {
      const contender = contenderOf(kind, call);
      await contender.waitForTurn(call.query.whole("waitMs", 0, LIMITS.callMs) ?? DEFAULT_WAIT_MS, readOptions(call));
      return { json: { token: contender.token, ...jsonBytes("key", contender.key) } };
    }),

    dataRoute("DELETE", `/v1/kv/${kind}`, CONTENDER, async (call) => ({
      json: await writerFor(parts, call).delete(contenderOf(kind, call).key, writeOptions(call)),
    })),
  ];

  return [
    ...queueRoutes("lock"),
    ...queueRoutes("election"),

    dataRoute("PUT", "/v1/kv/election", CONTENDER, async (call) => {
      const contender = contenderOf("election", call);
      return { json: await contender.proclaim(writerFor(parts, call), await bodyOf(call), writeOptions(call)) };
    }),

    dataRoute("GET", "/v1/kv/election", ["name", ...READ], async (call) => {
      const name = nameOf(call);
      const leader = await kv.leader(name, levelOptions(call));
      if (!leader) throw new MenciusError("NOT_FOUND", `The election ${quote(name)} has no candidate`);
      return { json: leaderToJson(leader) };
    }),

    dataRoute("GET", "/v1/kv/election/observe", ["name"], (call) => ({
      feed: leaderFeed(kv, nameOf(call), headerOf(call, "last-event-id")),
      isWatch: true,
    })),
  ];
}

function nameOf({ query }: Call): string {
  const name = required("name", query.text("name"));
  if (!name) throw new InvalidArgumentError("A lock or an election needs a name");
  return name;
}

/** An event's id is the revision of its value, so a reader that reconnects is not told again what it knows. */
function leaderFeed(kv: Kv, name: string, lastId: string | undefined): Feed {
  return async (signal) => ({
    async *[Symbol.asyncIterator]() {
      for await (const leader of kv.observe(name, { signal })) {
        const id = `${leader.revision}`;
        if (id !== lastId) yield { id, data: leaderToJson(leader) };
      }
    },
  });
}
