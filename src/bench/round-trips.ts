import { ConfigError, InvalidArgumentError } from "../client/errors.js";
import { quote } from "../common/text.js";
import { MAX_MEMBERS } from "../membership/roster.js";
import { mean } from "./floors.js";

const BLANK = /^(|[-–—x]|n\/?a|null)$/i;
const TIME = /^\+?(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?|[.,]\d+)\s*(ms|msec|s|us|μs)?$/;
const UNIT_MS: Record<string, number> = { s: 1000, us: 0.001, μs: 0.001 };
const MAX_RTT_MS = 60_000;

/** A full, symmetric table. */
export interface RoundTrips {
  readonly sites: readonly string[];
  readonly rttMs: readonly (readonly number[])[];
}

/** Gathers round trips as people write them: for either direction of a pair, or for both. */
export class RoundTripSheet {
  readonly #source: string;
  /** Each site as it was first spelled, by its key. */
  readonly #names = new Map<string, string>();
  readonly #rttMs = new Map<string, number>();

  constructor(source: string) {
    this.#source = source;
  }

  addSite(name: string): void {
    if (!this.#names.has(siteKey(name))) this.#names.set(siteKey(name), name.trim());
  }

  add(from: string, to: string, text: string, place: string): void {
    this.addSite(from);
    this.addSite(to);
    // Published tables put the delay inside a region on the diagonal. It plays no part.
    if (isBlank(text) || siteKey(from) === siteKey(to)) return;
    const rttMs = parseTime(text, place);
    const earlier = this.#rttMs.get(pairKey(from, to)) ?? rttMs;
    if (earlier !== rttMs) throw new ConfigError(`${place}: ${from} to ${to} was already given, as ${earlier} ms`);
    this.#rttMs.set(pairKey(from, to), rttMs);
  }

  /** The table of all sites, or of those in `chosen`. Where the two directions differ, their mean counts. */
  table(chosen?: readonly string[]): RoundTrips {
    const sites = chosen ? [...new Set(chosen.map((name) => this.#find(name)))] : [...this.#names.values()];
    if (sites.length === 0) throw new ConfigError(`${this.#source}: no sites; see mencius plan --help for the format`);
    if (sites.length > MAX_MEMBERS) {
      throw new ConfigError(`${this.#source}: ${sites.length} sites; choose up to ${MAX_MEMBERS} with --sites`);
    }
    return { sites, rttMs: sites.map((from) => sites.map((to) => (from === to ? 0 : this.#between(from, to)))) };
  }

  #between(a: string, b: string): number {
    const given = [pairKey(a, b), pairKey(b, a)].flatMap((pair) => this.#rttMs.get(pair) ?? []);
    if (given.length === 0) throw new ConfigError(`${this.#source}: no round trip between ${quote(a)} and ${quote(b)}`);
    // Spreadsheets fill the unused half of a triangle with zeros.
    return given.includes(0) ? Math.max(...given) : mean(given);
  }

  #find(name: string): string {
    const found = this.#names.get(siteKey(name));
    if (found !== undefined) return found;
    throw new InvalidArgumentError(
      `No site is named ${quote(name)}; the sites are ${[...this.#names.values()].join(", ")}`,
    );
  }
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
