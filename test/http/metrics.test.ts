import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually } from "../support/wait.js";
import { served } from "./support.js";

test("nodes in one process each report their own state, under the documented names", async () => {
  const { cluster, http, at } = await served([2, 1]);
  await http.post("/v1/stream", "x");
  await http.get("/no/such/route");
  const { text } = await http.get("/metrics");
  const documented = readFileSync("docs/metrics.md", "utf8").matchAll(/^\| `(\w+)[^|]*\| (\w+) +\|/gm);
  const named = (matches) => [...matches].map(([, name, type]) => `${name} ${type}`).sort();
  expect(named(text.matchAll(/^# TYPE (\w+) (\w+)$/gm))).toEqual(named(documented));
  for (const line of text.match(/^\w.*/gm)) expect(line).toContain('cluster="test",site="a",node="a1"');

  expect(await http.metric("mencius_commit_index")).toBe(1);
  expect(await http.metric("mencius_commit_latency_seconds_count")).toBeGreaterThan(0);
  expect(await http.metric("mencius_sync_duration_seconds_count")).toBeGreaterThan(0);
  expect(await http.metric("mencius_sent_bytes_total", 'level="lan"')).toBeGreaterThan(0);
  expect(await http.metric("mencius_http_requests_total", 'route="other"', 'status="404"')).toBe(1);
  expect(await at("b1").metric("mencius_http_requests_total", 'route="other"')).toBeUndefined();

  await eventually(async () => {
    expect((await http.post("/v1/speaker?node=a2")).status).toBe(200);
    expect([await http.metric("mencius_is_speaker"), await at("a2").metric("mencius_is_speaker")]).toEqual([0, 1]);
    expect(await http.metric("mencius_peer_up", 'level="wan"', 'peer="b"')).toBe(1);
    expect(await http.metric("mencius_waiting_on", 'member="b"')).toBe(0);
  });
  await cluster.stop("b1");
  await http.post("/v1/stream?ack=site", "held");
  await eventually(async () => {
    expect(await http.metric("mencius_waiting_on", 'member="b"')).toBe(1);
    expect(await http.metric("mencius_peer_up", 'peer="b"')).toBe(0);
  });
});

test("each node of a process reports the process, under its own labels", async () => {
  const { at } = await served([1, 1]);
  const starts = [];
  for (const node of ["a1", "b1"]) {
    expect(await at(node).metric("process_open_fds", `node="${node}"`)).toBeGreaterThan(10);
    expect(await at(node).metric("nodejs_heap_size_used_bytes", `node="${node}"`)).toBeGreaterThan(1e6);
    starts.push(await at(node).metric("process_start_time_seconds"));
  }
  expect(starts[1]).toBe(starts[0]);
  expect(starts[0]).toBeCloseTo(performance.timeOrigin / 1000, -1);
});

test("promtool finds no fault in the metrics", async ({ skip }) => {
  skip(Boolean(spawnSync("promtool", ["--version"]).error), "promtool is not installed");
  const { http } = await served([1, 1]);
  await http.post("/v1/stream", "x");
  const input = (await http.get("/metrics")).text;
  expect(spawnSync("promtool", ["check", "metrics"], { input, encoding: "utf8" })).toMatchObject({
    status: 0,
    stderr: "",
  });
});
