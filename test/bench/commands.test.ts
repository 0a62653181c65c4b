import { expect, test } from "vitest";
import { connect } from "../../src/index.js";
import { endpoints, mencius, startCluster } from "../support/processes.js";

test("bench reports the writes that the stream got, and plan measures the same cluster", async () => {
  const { nodes } = await startCluster([1, 1], { rttMs: () => 40, settings: { limits: { entryBytes: 1000 } } });
  const target = endpoints(nodes[0]);
  const bench = (...args: string[]) => mencius(["bench", ...target, "--duration", "300ms", "--warm-up", "0", ...args]);
  const [appended, refused, planned] = await Promise.all([
    bench("--writers", "4", "--json"),
    bench("--size", "2000"),
    mencius(["plan", ...target, "--json", "--timeout", "60s"]),
  ]);

  const client = await connect({ endpoints: [nodes[0].endpoint] });
  const { commitIndex } = await client.status().finally(() => client.close());
  expect(commitIndex).toBeGreaterThan(0);
  expect(JSON.parse(appended.stdout)).toMatchObject({ writers: 4, acknowledgedInAll: commitIndex, failed: 0 });
  expect(refused).toMatchObject({ status: 1, stdout: expect.stringContaining("ENTRY_TOO_LARGE") });
  const { sites, majority } = JSON.parse(planned.stdout);
  expect(sites).toEqual(["ca", "va"]);
  expect(majority.latencyMs[0]).toBeGreaterThan(35);
});
