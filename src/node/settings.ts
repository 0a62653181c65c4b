import { GiB, KiB, MiB } from "../common/units.js";
import type { Config } from "../config/types.js";
import type { Timing } from "../peers/frame.js";
import type { RevokerOptions } from "../peers/revoker.js";
import type { ElectionOptions } from "../site/election.js";
import type { JournalOptions } from "../storage/journal.js";
import type { LeadOptions } from "../wan/lead.js";

/** What a node may choose for itself. None of it changes what the site log means, so nodes may differ. */
export interface Settings extends JournalOptions, ElectionOptions, LeadOptions {
  readonly lan: Timing & Pick<RevokerOptions, "slowMs">;
  readonly wan: Timing & Pick<RevokerOptions, "slowMs">;
  readonly hasDeputy: boolean;
  /** How much a site takes from its clients ahead of the stream. */
  readonly backlogBytes: number;
  /** How much of one lane a peer may have in flight or undelivered. */
  readonly windowBytes: number;
  /** How much of each lane's past stays in memory. */
  readonly cacheBytes: number;
  /** How many of its own batches a node may have on their way into the site log. */
  readonly pipelineDepth: number;
  /** How much of a snapshot is sent at a time. */
  readonly chunkBytes: number;
  /** How long a node that has started waits to hear what each node of its site remembers of it. Sites get twice as long. */
  readonly cautionMs: number;
  readonly lanRevokeAheadRounds: number;
  readonly wanRevokeAheadRounds: number;
}

export const DEFAULT_SETTINGS: Settings = {
  lan: { heartbeatMs: 50, timeoutMs: 160, slowMs: 25 },
  wan: { heartbeatMs: 100, timeoutMs: 500, slowMs: 100 },
  hasDeputy: false,
  replacesSlow: true,
  replacesBusy: true,
  idleMs: 2000,
  leadsWhenSlow: true,
  tickMs: 10,
  backlogBytes: 64 * MiB,
  windowBytes: 8 * MiB,
  cacheBytes: 1 * MiB,
  pipelineDepth: 1,
  retentionBytes: 1 * GiB,
  checkpointMs: 250,
  checkpointBytes: 2 * MiB,
  chunkBytes: 512 * KiB,
  cautionMs: 1000,
  // Hundreds of a slow node's strides.
  lanRevokeAheadRounds: 2 ** 26,
  // One minute of the site clock.
  wanRevokeAheadRounds: 60_000_000,
};

/** A deputy can do nothing while the site log waits for a frozen speaker's lane. */
const HASTY_SLOW_MS = 10;

export function settingsOf({ lan, wan, adapt, limits, retention }: Config): Settings {
  const hasDeputy = wan.speakers === 2;
  const ifAdapting = (slowMs: number | undefined) => (adapt.slowMembers ? slowMs : undefined);
  return {
    ...DEFAULT_SETTINGS,
    lan: { ...lan, slowMs: ifAdapting(hasDeputy ? HASTY_SLOW_MS : DEFAULT_SETTINGS.lan.slowMs) },
    wan: { ...wan, slowMs: ifAdapting(DEFAULT_SETTINGS.wan.slowMs) },
    tickMs: wan.rounds === "clock" ? wan.tickMs : undefined,
    hasDeputy,
    replacesSlow: adapt.slowSpeaker,
    replacesBusy: adapt.busySpeaker,
    idleMs: adapt.idleSites ? DEFAULT_SETTINGS.idleMs : undefined,
    leadsWhenSlow: adapt.slowMembers,
    backlogBytes: limits.backlogBytes,
    retentionBytes: retention.bytes,
  };
}
