// The second client, which puts and gets one small key. It is a process of its own, so that a busy load generator does
// not count as the store's delay. It answers each message with its waits since the one before.
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../src/common/text.js";
import { loadSystem, type SystemName } from "./system.js";

const PAUSE_MS = 50;

export interface Waits {
  longestMs: number;
  calls: number;
  failed: number;
  lastError?: string;
}

process.once("disconnect", () => process.exit());
const [name, ...endpoints] = process.argv.slice(2);
const session = await (await loadSystem(name as SystemName)).openSession(endpoints, () => {});
let waits: Waits = { longestMs: 0, calls: 0, failed: 0 };
let openSinceMs: number | undefined;
let readsOnly = false;
let written = Buffer.from("0");

function noteOpenCall(): void {
  if (openSinceMs !== undefined) waits.longestMs = Math.max(waits.longestMs, performance.now() - openSinceMs);
}

async function timed(call: () => Promise<void>): Promise<void> {
  openSinceMs = performance.now();
  await call().catch((error) => {
    waits.failed++;
    waits.lastError = messageOf(error);
  });
  waits.calls++;
  noteOpenCall();
  openSinceMs = undefined;
}

async function put(): Promise<void> {
  const value = Buffer.from(`${Number(written) + 1}`);
  await session.put("bystander", value);
  written = value;
}

async function get(): Promise<void> {
  if (!written.equals(await session.get("bystander"))) throw new Error("A get missed the last put");
}

// The first calls also connect, and load code.
await put();
await get();
process.on("message", (order: { readsOnly: boolean }) => {
  noteOpenCall();
  process.send(waits);
  waits = { longestMs: 0, calls: 0, failed: 0 };
  readsOnly = order.readsOnly;
});
process.send("ready");
for (;;) {
  if (!readsOnly) await timed(put);
  await timed(get);
  await sleep(PAUSE_MS);
}
