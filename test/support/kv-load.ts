import { setTimeout as sleep } from "node:timers/promises";
import type { LocalCluster } from "../../src/dev/local-cluster.js";
import * as current from "../../src/index.js";
import { Random } from "../sim/random.js";
import type { RegisterCall } from "./registers.js";

/** Two clients at each site that read, put and swap a few shared keys, and append filler. Calling the result stops them. */
export async function startKvLoad(
  cluster: LocalCluster,
  fillerBytes = 0,
  { connect, NotAppendedError } = current,
): Promise<() => Promise<RegisterCall[]>> {
  const history: RegisterCall[] = [];
  const lastRead = new Map<string, string>();
  const random = new Random(1);
  let [running, values] = [true, 0];

  async function perform(kv, call: RegisterCall) {
    const { key, kind, value, expected } = call;
    if (kind === "put") return kv.put(key, value);
    if (kind === "swap")
      call.swapped = (await kv.txn({ compare: [{ key, value: expected }], success: [{ put: key, value }] })).succeeded;
    else call.value = (await kv.get(key))?.value.toString();
    if (kind === "get" && call.value) lastRead.set(key, call.value);
  }

  const workers = [...cluster.siteNames.keys(), ...cluster.siteNames.keys()].map(async (site) => {
    const client = await connect({ endpoints: cluster.nodesOf(site).map(({ endpoint }) => endpoint) });
    while (running) {
      const [key, kind] = [random.pick(["x", "y", "z"]), random.pick(["get", "get", "put", "swap"] as const)];
      const call = {
        key,
        kind,
        value: `${++values}`,
        expected: lastRead.get(key) ?? "",
        startMs: performance.now(),
        endMs: Infinity,
      };
      try {
        await perform(client.kv, call);
        history.push({ ...call, endMs: performance.now() });
      } catch (error) {
        if (kind !== "get" && !(error instanceof NotAppendedError)) history.push(call);
      }
      if (fillerBytes > 0) await client.append(Buffer.alloc(fillerBytes)).catch(() => {});
      await sleep(random.between(10, 60));
    }
    await client.close();
  });
  return async () => {
    running = false;
    await Promise.all(workers);
    return history;
  };
}
