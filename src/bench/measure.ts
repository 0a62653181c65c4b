import { setTimeout as sleep } from "node:timers/promises";
import { UnavailableError } from "../client/errors.js";
import type { Client, SiteStatus } from "../client/types.js";
import { RoundTripSheet } from "./round-trips.js";

/** About how often the sites exchange what they have measured. */
const SAMPLE_MS = 400;
const SAMPLES = 4;

/** Takes the round trips that the speakers measure anyway. It writes nothing. */
export async function measureSheet(
  client: Client,
  timeoutMs: number,
  chosen?: readonly string[],
): Promise<RoundTripSheet> {
  const deadlineMs = performance.now() + timeoutMs;
  // The least of a few samples, since queues and busy processes only ever add to a round trip.
  const leastMs = new Map<string, number>();
  const keyOf = (a: string, b: string) => [a, b].sort().join(" and ");
  const note = ({ name, links }: SiteStatus) => {
    for (const { name: other, rttMs } of links.filter((link) => link.direct && link.rttMs > 0)) {
      leastMs.set(keyOf(name, other), Math.min(rttMs, leastMs.get(keyOf(name, other)) ?? Infinity));
    }
  };

  for (let sample = 1; ; sample++, await sleep(SAMPLE_MS)) {
    const { cluster, topology } = await client.status();
    topology.forEach(note);
    const sites = topology.map(({ name }) => name);
    const pairs = sites.flatMap((a, rank) => sites.slice(rank + 1).map((b) => [a, b] as const));
    const needed = pairs.filter((pair) => pair.every((site) => chosen?.includes(site) ?? true));
    const missing = needed.map(([a, b]) => keyOf(a, b)).filter((key) => !leastMs.has(key));
    if (missing.length === 0 && sample >= SAMPLES) {
      const sheet = new RoundTripSheet(`cluster ${cluster}`);
      for (const site of sites) sheet.addSite(site);
      for (const [a, b] of pairs) sheet.add(a, b, String(leastMs.get(keyOf(a, b)) ?? ""), `cluster ${cluster}`);
      return sheet;
    }
    if (missing.length > 0 && performance.now() > deadlineMs) {
      throw new UnavailableError(`No direct link between ${missing.join(", ")}; see mencius status, or choose --sites`);
    }
  }
}
