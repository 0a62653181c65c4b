import type { Report } from "../peers/frame.js";
import type { GroupView } from "../peers/view.js";
import type { Speakership } from "./batch.js";

/** How long a speaker that is up may go without speaking, as it does for a moment after a restart. */
const MUTE_MS = 1000;
/** How long another node must reach the WAN better before it takes over. */
const OUTREACHED_MS = 300;
/** If a hand-over did not help, sites try again one after another, or two could swap speakers in step for ever. */
const STAGGER_MS = 1500;
const RECENT_MS = 10_000;

/**
 * Decides when this node claims to be speaker. The site log settles the claim, so a wrong one costs only
 * a hand-over. Nodes claim in rank order after the current speaker, and a working speaker is left alone.
 */
export class Election {
  readonly #view: GroupView;
  readonly #siteRank: number;
  readonly #reports = new Map<number, Report>();
  #trouble: { readonly term: number; readonly cause: Cause; dueAtMs: number } | undefined;
  #term: number;
  #changedAtMs = -Infinity;

  constructor(view: GroupView, siteRank: number, term: number) {
    this.#view = view;
    this.#siteRank = siteRank;
    this.#term = term;
  }

  observe(node: number, report: Report): void {
    this.#reports.set(node, report);
  }

  reportOf(node: number): Report | undefined {
    return this.#view.mesh.isUp(node) ? this.#reports.get(node) : undefined;
  }

  /** The first node after this one in rank that could speak. */
  successor(): number | undefined {
    const { self, size, electorate } = this.#view.member;
    for (let node = (self + 1) % size; node !== self; node = (node + 1) % size) {
      if (electorate.isVoter(node) && this.reportOf(node)?.leaving === false) return node;
    }
    return undefined;
  }

  tick(speaker: Speakership, reach: number, leaving: boolean, nowMs: number): Speakership | undefined {
    const { member, hasQuorum, patienceMs } = this.#view;
    if (speaker.term !== this.#term) [this.#term, this.#changedAtMs] = [speaker.term, nowMs];
    const eligible = speaker.node !== member.self && member.isVoter && hasQuorum && !leaving;
    const cause = eligible ? this.#causeToReplace(speaker, reach) : undefined;
    if (!cause) {
      this.#trouble = undefined;
      return undefined;
    }
    if (this.#trouble?.term !== speaker.term || this.#trouble.cause !== cause) {
      const turn = this.#view.turnAfter(speaker.node, (node) => this.#couldDoAsWell(node, cause, reach));
      const again = cause === "outreached" && nowMs - this.#changedAtMs < RECENT_MS;
      const delayMs = DELAY_MS[cause] + 2 * turn * patienceMs + (again ? this.#siteRank * STAGGER_MS : 0);
      this.#trouble = { term: speaker.term, cause, dueAtMs: nowMs + delayMs };
    }
    if (nowMs < this.#trouble.dueAtMs) return undefined;
    this.#trouble.dueAtMs = nowMs + MUTE_MS;
    return { node: member.self, term: speaker.term + 1 };
  }

  #causeToReplace(speaker: Speakership, reach: number): Cause | undefined {
    if (!this.#view.mesh.isUp(speaker.node)) return "down";
    const report = this.#reports.get(speaker.node);
    // A later term means that this node is the one that is behind.
    if (!report || report.term > speaker.term) return undefined;
    if (!report.speaking || report.term < speaker.term) return "mute";
    return report.reach > 0 && reach > report.reach ? "outreached" : undefined;
  }

  #couldDoAsWell(node: number, cause: Cause, reach: number): boolean {
    const report = this.#reports.get(node);
    return !report?.leaving && (cause !== "outreached" || (report?.reach ?? 0) >= reach);
  }
}

const DELAY_MS = { down: 0, mute: MUTE_MS, outreached: OUTREACHED_MS };
type Cause = keyof typeof DELAY_MS;
