import { once } from "node:events";
import { EventSource } from "eventsource";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

/** A reader whose first connection breaks once it is open. It reconnects only after `meanwhile`. */
async function interrupted(address: string, path: string, meanwhile: () => Promise<unknown>) {
  const statuses = [];
  const broken = new AbortController();
  let gate: Promise<unknown> | undefined;
  const source = new EventSource(`http://${address}${path}`, {
    async fetch(url, init) {
      await gate;
      const response = await fetch(url, init);
      if (statuses.push(response.status) > 1) return response;
      const body = response.body.pipeThrough(new TransformStream(), { signal: broken.signal });
      return new Response(body, response);
    },
  });
  onTestFinished(() => source.close());
  const heard = { message: [], failure: [] };
  for (const name of ["message", "failure"])
    source.addEventListener(name, ({ data }) => heard[name].push(JSON.parse(data)));
  await once(source, "position");
  broken.abort(new Error("the connection broke"));
  gate = meanwhile();
  await gate;
  return { heard, statuses };
}

test("a put during a reconnect before the first event is not lost", async () => {
  const { cluster, client } = await served();
  await client.kv.put("k", "before");
  const { heard } = await interrupted(cluster.member("a1").http, "/v1/kv/watch?key=k", () => client.kv.put("k", "1"));
  await client.kv.put("k", "2");
  await eventually(() => expect(heard.message).toMatchObject([{ value: "1" }, { value: "2" }]));
});

test.for(["", "?topic=t"])(
  "entries trimmed during a reconnect to /v1/stream/events%s are not skipped",
  async (query) => {
    const { cluster, client } = await served([1], { retention: { bytes: "64KiB" } });
    const { heard, statuses } = await interrupted(cluster.member("a1").http, `/v1/stream/events${query}`, () =>
      eventually(async () => {
        await client.append(Buffer.alloc(100_000), { topics: ["t"] });
        expect((await client.status()).firstIndex).toBeGreaterThan(1);
      }),
    );
    await eventually(() => expect(statuses).toEqual([200, 410]));
    expect(heard.message).toEqual([]);
  },
);

test("a reader that reconnects to a full node keeps trying", async () => {
  const { cluster, client, http } = await served([1], { limits: { subscriptions: 1 } });
  const others = [];
  const { heard } = await interrupted(cluster.member("a1").http, "/v1/kv/watch?key=k", async () => {
    await client.kv.put("other", "");
    await eventually(async () => {
      others.push(await http.events("/v1/kv/watch?key=another"));
      expect(others.at(-1).status).toBe(200);
    });
    await client.kv.put("k", "1");
  });
  await eventually(() => expect(heard.failure[0]).toMatchObject({ code: "OVERLOADED" }));
  others.at(-1).close();
  await eventually(() => expect(heard.message).toMatchObject([{ value: "1" }]));
});
