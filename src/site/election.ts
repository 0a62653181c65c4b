import type { Report } from "../peers/frame.js";
import type { GroupView } from "../peers/view.js";
import type { Cause, Speakership } from "./batch.js";
import { Traffic } from "./traffic.js";

/** How long each cause must last before a node claims. A speaker may be mute for a moment after a restart. */
const DELAY_MS = { down: 0, mute: 1000, outreached: 300, slow: 1500, busy: 5000 };
/** If a hand-over did not help, sites try again one after another, or two could swap speakers in step for ever. */
const STAGGER_MS = 1500;
const RECENT_MS = 10_000;
/** A speaker is slow if a standby's path to every other site is shorter by this much. */
const SLOWER_MS = 40;
/** While traffic may be to blame, that must last this many times as long. */
const FULL_LINK_FACTOR = 32;
/** It is busy at this share of a core, if a standby has this much less. The job itself accounts for less than that. */
const BUSY_PERCENT = 85;
const RELIEF_PERCENT = 40;
/** Each hand-over for speed within this time doubles the delay of the next, in case the trouble moves with the job. */
const BACK_OFF_MS = 600_000;
const MAX_DOUBLINGS = 6;

type Trouble = Cause & keyof typeof DELAY_MS;

/** How this node would do as the speaker. */
export interface Fitness extends Pick<Report, "reach" | "leaving" | "slow" | "loadPercent"> {
  /** Like `Report.pathsMs`, but Infinity where it is not known. */
  readonly pathMs: (site: number) => number;
}

export interface ElectionOptions {
  readonly replacesSlow: boolean;
  readonly replacesBusy: boolean;
}

/** Whether a speaker's path to every other site is clearly longer than a standby's. */
export function isOutpaced({ pathsMs }: Report, standbyMs: (site: number) => number): boolean {
  return pathsMs.some(Boolean) && pathsMs.every((pathMs, site) => pathMs === 0 || pathMs > standbyMs(site) + SLOWER_MS);
}

/**
 * Decides when this node claims to be speaker. The site log settles the claim, so a wrong one costs only
 * a hand-over. Nodes claim in rank order after the current speaker, and a working speaker is left alone.
 */
export class Election {
  readonly traffic = new Traffic();

  readonly #view: GroupView;
  readonly #siteRank: number;
  readonly #options: ElectionOptions;
  readonly #reports = new Map<number, Report>();
  #trouble: { readonly term: number; readonly cause: Trouble; readonly sinceMs: number; dueAtMs: number } | undefined;
  #term: number;
  #changedAtMs = -Infinity;
  #speedChangesAtMs: number[] = [];
  /** How many speakers in a row were outreached soon after they took the job. */
  #outreachedInARow = 0;

  constructor(view: GroupView, siteRank: number, term: number, options: ElectionOptions) {
    this.#view = view;
    this.#siteRank = siteRank;
    this.#term = term;
    this.#options = options;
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

  /** The last node in line to succeed the speaker, so that a hand-over leaves it in place; the speaker if it is alone. */
  deputy(speaker: number): number {
    const { member, mesh } = this.#view;
    for (let step = member.size - 1; step > 0; step--) {
      const node = (speaker + step) % member.size;
      if (member.electorate.isVoter(node) && mesh.isUp(node) && !this.#reports.get(node)?.leaving) return node;
    }
    return speaker;
  }

  tick(speaker: Speakership, own: Fitness, nowMs: number): Speakership | undefined {
    const { member, hasQuorum, quorumPatienceMs } = this.#view;
    if (speaker.term !== this.#term) this.#noteChange(speaker, nowMs);
    const eligible = speaker.node !== member.self && member.isVoter && hasQuorum && !own.leaving;
    const cause = eligible ? this.#causeToReplace(speaker, own) : undefined;
    this.traffic.observe(cause !== "slow", nowMs);
    if (!cause) {
      this.#trouble = undefined;
      return undefined;
    }
    if (this.#trouble?.term !== speaker.term || this.#trouble.cause !== cause) {
      const turn = this.#turn(speaker.node, cause, own);
      const delayMs = this.#delayMs(cause, nowMs) + 2 * turn * quorumPatienceMs;
      this.#trouble = { term: speaker.term, cause, sinceMs: nowMs, dueAtMs: nowMs + delayMs };
    }
    if (nowMs < this.#trouble.dueAtMs) return undefined;
    const isInDoubt = cause === "slow" && this.traffic.mayFillLinks(nowMs);
    if (isInDoubt && nowMs < this.#trouble.sinceMs + FULL_LINK_FACTOR * this.#delayMs(cause, nowMs)) return undefined;
    this.#trouble.dueAtMs = nowMs + DELAY_MS.mute;
    return { node: cause === "busy" ? this.#leastLoaded(own) : member.self, term: speaker.term + 1, cause };
  }

  #noteChange({ term, cause }: Speakership, nowMs: number): void {
    const isRepeat = cause === "outreached" && nowMs - this.#changedAtMs < RECENT_MS + this.#retryMs;
    this.#outreachedInARow = isRepeat ? this.#outreachedInARow + 1 : 0;
    [this.#term, this.#changedAtMs] = [term, nowMs];
    this.traffic.forget(nowMs);
    if (cause === "slow" || cause === "busy")
      this.#speedChangesAtMs = [...this.#speedChangesAtMs, nowMs].slice(-MAX_DOUBLINGS - 1);
  }

  /** A large frame on a thin link makes any speaker look cut off, and each new one has that frame sent again. */
  get #retryMs(): number {
    return DELAY_MS.outreached * 2 ** Math.min(this.#outreachedInARow, MAX_DOUBLINGS) + this.#siteRank * STAGGER_MS;
  }

  #delayMs(cause: Trouble, nowMs: number): number {
    if (cause === "outreached" && nowMs - this.#changedAtMs < RECENT_MS) return this.#retryMs;
    if (cause !== "slow" && cause !== "busy") return DELAY_MS[cause];
    const recent = this.#speedChangesAtMs.filter((atMs) => nowMs - atMs < BACK_OFF_MS).length;
    return DELAY_MS[cause] * 2 ** Math.max(0, recent - 1);
  }

  #causeToReplace(speaker: Speakership, own: Fitness): Trouble | undefined {
    if (!this.#view.mesh.isUp(speaker.node)) return "down";
    const report = this.#reports.get(speaker.node);
    // A later term means that this node is the one that is behind.
    if (!report || report.term > speaker.term) return undefined;
    if (!report.speaking || report.term < speaker.term) return "mute";
    if (report.reach > 0 && own.reach > report.reach) return "outreached";

    const { pathsMs, loadPercent } = report;
    // A speaker with no other site to talk to has no work to hand over.
    if (!pathsMs.some(Boolean)) return undefined;
    if (this.#options.replacesSlow && isOutpaced(report, own.pathMs)) return "slow";
    const isBusy = !own.slow && loadPercent >= BUSY_PERCENT && own.loadPercent <= loadPercent - RELIEF_PERCENT;
    return isBusy && this.#options.replacesBusy ? "busy" : undefined;
  }

  #turn(speaker: number, cause: Trouble, own: Fitness): number {
    return this.#view.turnAfter(speaker, (node) => {
      const report = this.#reports.get(node);
      return !report?.leaving && (cause !== "outreached" || (report?.reach ?? 0) >= own.reach);
    });
  }

  #leastLoaded(own: Fitness): number {
    const { self, electorate } = this.#view.member;
    const loadOf = (node: number) => {
      const report = node === self ? own : this.reportOf(node);
      return report && !report.leaving && !report.slow ? report.loadPercent : Infinity;
    };
    return electorate.voters.reduce((best, node) => (loadOf(node) < loadOf(best) ? node : best), self);
  }
}
