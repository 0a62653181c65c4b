import { ConfigError, InvalidArgumentError } from "../client/errors.js";
import { quote } from "../common/text.js";
import { MAX_MEMBERS } from "../membership/roster.js";
import { mean } from "./floors.js";

const BLANK = /^(|[-–—x]|n\/?a|null)$/i;
const TIME = /^\+?(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|[.,]\d+)\s*(ms|msec|s|us|μs)?$/;
const UNIT_MS: Record<string, number> = { s: 1000, us: 0.001, μs: 0.001 };
const MAX_RTT_MS = 60_000;
/** The two directions of a pair measure one round trip. If they differ by more than both of these, one is a mistake. */
const TOLERANCE = { share: 0.25, ms: 5 };
const SUMMARY =
  /^((grand |sub-?)?totals?|sum|summe|gesamt|average|avg|mean|median|min(imum)?|max(imum)?)( \(.*\))?[.:]?$/;

interface Site {
  /** As it was first spelled. */
  readonly name: string;
  readonly place: string;
}

interface Measurement {
  readonly from: string;
  readonly to: string;
  readonly rttMs: number;
  readonly place: string;
}

/** A full, symmetric table. */
export interface RoundTrips {
  readonly sites: readonly string[];
  readonly rttMs: readonly (readonly number[])[];
}

/** Gathers round trips as people write them: for either direction of a pair, or for both. */
export class RoundTripSheet {
  readonly #source: string;
  /** By site key. */
  readonly #sites = new Map<string, Site>();
  /** By pair key. */
  readonly #measurements = new Map<string, Measurement>();
  /** Why a name may not be a site, by site key. */
  readonly #doubts = new Map<string, string>();

  constructor(source: string) {
    this.#source = source;
  }

  get hasBothDirections(): boolean {
    return [...this.#measurements.values()].some(({ from, to }) => this.#measured(from, to).length === 2);
  }

  addSite(name: string, place = this.#source): void {
    if (!this.#sites.has(siteKey(name))) this.#sites.set(siteKey(name), { name: name.trim(), place });
  }

  add(from: string, to: string, text: string, place: string): void {
    this.addSite(from, place);
    this.addSite(to, place);
    // Published tables put the delay inside a region on the diagonal. It plays no part.
    if (isBlank(text) || siteKey(from) === siteKey(to)) return;
    const rttMs = parseTime(text, place);
    const earlier = this.#measurements.get(pairKey(from, to))?.rttMs ?? rttMs;
    if (earlier !== rttMs) throw new ConfigError(`${place}: ${from} to ${to} was already given, as ${earlier} ms`);
    this.#measurements.set(pairKey(from, to), { from, to, rttMs, place });
  }

  /** Makes `table` refuse to take this name for a site, unless the user chooses it. */
  doubt(name: string, place: string, why: string): void {
    const key = siteKey(name);
    if (this.#sites.has(key) && !this.#doubts.has(key)) this.#doubts.set(key, `${place}: ${quote(name)} ${why}`);
  }

  /** Doubts the names that are probably a spreadsheet's totals, or a second spelling of a site. */
  doubtNames(): void {
    for (const [key, { name, place }] of this.#sites) {
      if (SUMMARY.test(key)) this.#doubts.set(key, `${place}: ${quote(name)} looks like a summary, not a site`);
    }
    const all = [...this.#measurements.values()];
    const [origins, targets] = [
      new Set(all.map(({ from }) => siteKey(from))),
      new Set(all.map(({ to }) => siteKey(to))),
    ];
    for (const { from, to, rttMs, place } of this.#sites.size > 2 ? all : []) {
      if (rttMs === 0 && !targets.has(siteKey(from)) && !origins.has(siteKey(to)))
        this.doubt(from, place, `is 0 ms from ${quote(to)}, so the two look like one site`);
    }
  }

  /** The table of all sites, or of those in `chosen`. Where the two directions differ a little, their mean counts. */
  table(chosen?: readonly string[]): RoundTrips {
    const [doubt] = chosen ? [] : this.#doubts.values();
    if (doubt) throw new ConfigError(`${doubt}; correct or remove it, or name the sites with --sites`);
    const sites = chosen ? [...new Set(chosen.map((name) => this.#find(name)))] : this.#names();
    if (sites.length === 0) throw new ConfigError(`${this.#source}: no sites; see mencius plan --help for the format`);
    if (sites.length > MAX_MEMBERS) {
      throw new ConfigError(`${this.#source}: ${sites.length} sites; choose up to ${MAX_MEMBERS} with --sites`);
    }
    return { sites, rttMs: sites.map((from) => sites.map((to) => (from === to ? 0 : this.#between(from, to)))) };
  }

  #between(a: string, b: string): number {
    const [there, back] = this.#measured(a, b);
    if (there && back) return meanOf(there, back);
    if (there) return there.rttMs;
    if (this.#measurements.has(pairKey(a, b)) || this.#measurements.has(pairKey(b, a))) return 0;
    // A misspelt name has fewer round trips than a real one.
    const count = (site: string) => this.#names().filter((other) => this.#measured(site, other).length > 0).length;
    const rarer = count(a) < count(b) ? a : b;
    const place = this.#sites.get(siteKey(rarer))?.place;
    throw new ConfigError(
      `${place}: no round trip between ${quote(a)} and ${quote(b)}; add it, or correct a misspelt name`,
    );
  }

  /** Spreadsheets fill the unused half of a triangle with zeros, so those are left out. */
  #measured(a: string, b: string): Measurement[] {
    const given = [pairKey(a, b), pairKey(b, a)].flatMap((pair) => this.#measurements.get(pair) ?? []);
    return given.filter(({ rttMs }) => rttMs > 0);
  }

  #names(): string[] {
    return [...this.#sites.values()].map(({ name }) => name);
  }

  #find(name: string): string {
    const found = this.#sites.get(siteKey(name));
    if (found) return found.name;
    throw new InvalidArgumentError(`No site is named ${quote(name)}; the sites are ${this.#names().join(", ")}`);
  }
}

function meanOf(there: Measurement, back: Measurement): number {
  const allowedMs = Math.max(TOLERANCE.ms, TOLERANCE.share * Math.min(there.rttMs, back.rttMs));
  if (Math.abs(there.rttMs - back.rttMs) <= allowedMs) return mean([there.rttMs, back.rttMs]);
  throw new ConfigError(
    `${back.place}: ${back.from} to ${back.to} is ${back.rttMs} ms, but the other direction is ${there.rttMs} ms ` +
      `(${there.place}); correct or remove one`,
  );
}

export const siteKey = (name: string) => name.normalize("NFKC").trim().toLowerCase();
export const isBlank = (text: string) => BLANK.test(text.trim());
export const isTime = (text: string) => TIME.test(siteKey(text));
const pairKey = (from: string, to: string) => `${siteKey(from)}\n${siteKey(to)}`;

function parseTime(text: string, place: string): number {
  const [, digits, unit = "ms"] = TIME.exec(text.normalize("NFKC").trim().toLowerCase()) ?? [];
  if (!digits) throw new ConfigError(`${place}: ${quote(text)} is not a round trip; write one such as 83 or 83.5 ms`);
  if (/^[1-9]\d{0,2},\d{3}$/.test(digits)) {
    throw new ConfigError(
      `${place}: ${quote(text)} is ambiguous; write ${digits.replace(",", "")} or ${digits.replace(",", ".")}`,
    );
  }
  const rttMs = Number(digits.replace(",", ".")) * (UNIT_MS[unit] ?? 1);
  if (rttMs > MAX_RTT_MS) throw new ConfigError(`${place}: ${quote(text)} is over a minute; a bare number means ms`);
  return rttMs;
}
