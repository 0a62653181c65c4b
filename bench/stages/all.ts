import type { Stage } from "../run.js";
import { BANDWIDTH_STAGES } from "./bandwidth.js";
import { BASELINE_THROUGHPUT } from "./baseline.js";
import { IDLE_STAGES } from "./idle.js";
import { LATENCY_STAGES } from "./latency.js";
import { ONE_SITE_STAGES } from "./one-site.js";
import { PEER_STAGES } from "./peers.js";
import { SITE_LOSS_STAGES } from "./site-loss.js";
import { SLOW_MEMBER_STAGES } from "./slow-members.js";
import { SPEAKER_STAGES } from "./speakers.js";
import { START_UP_STAGES } from "./start-up.js";
import { THREE_SITE_STAGES } from "./three-sites.js";
import { THROUGHPUT_STAGES } from "./throughput.js";
import { WAITING_STAGES } from "./waiting.js";

/** In the order in which they run. A stage comes after those whose figures it is held against. */
export const STAGES: readonly Stage[] = [
  ...PEER_STAGES,
  ...ONE_SITE_STAGES,
  BASELINE_THROUGHPUT,
  ...THROUGHPUT_STAGES,
  ...THREE_SITE_STAGES,
  ...SITE_LOSS_STAGES,
  ...IDLE_STAGES,
  ...START_UP_STAGES,
  ...BANDWIDTH_STAGES,
  ...LATENCY_STAGES,
  ...SLOW_MEMBER_STAGES,
  ...SPEAKER_STAGES,
  ...WAITING_STAGES,
];
