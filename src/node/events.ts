import type { Status } from "../client/types.js";
import type { Logger } from "./types.js";

const DROP_LOG_INTERVAL_MS = 5000;

/** Logs what an operator would want to know, by comparing one status with the last. */
export class EventLog {
  droppedFrames = 0;

  readonly #logger: Logger;
  #last: Status | undefined;
  #dropLoggedAtMs = -Infinity;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  dropped(port: string, reason: string, nowMs: number): void {
    this.droppedFrames++;
    if (nowMs - this.#dropLoggedAtMs < DROP_LOG_INTERVAL_MS) return;
    this.#dropLoggedAtMs = nowMs;
    this.#logger.warn({ port, reason, droppedFrames: this.droppedFrames }, "dropped a frame");
  }

  observe(status: Status, { stopping, isRemoved }: { stopping: boolean; isRemoved: boolean }): void {
    const logger = this.#logger;
    const last = this.#last;
    this.#last = status;
    const { ready, speaker, term, waitingOn, commitIndex } = status;
    if (ready !== (last?.ready ?? false))
      logger[ready || stopping ? "info" : "warn"]({ commitIndex }, ready ? "ready" : "not ready");
    if (status.joining !== (last?.joining ?? "")) logger.info({ commitIndex }, status.joining || "joined");
    if (last && membersIn(status) !== membersIn(last))
      logger.info({ members: membersIn(status) }, "the membership has changed");
    const { rules, outdated } = status;
    if (last && rules !== last.rules) logger.info({ rules }, "the cluster has moved to new rules");
    if (last && outdated.length > 0 && outdated.join() !== last.outdated.join())
      logger.info({ rules, outdated }, "these nodes are not known to run this release");
    if (term !== last?.term) logger.info({ speaker, term, cause: status.speakerCause }, "speaker chosen");
    if (last && waitingOn.join() !== last.waitingOn.join()) {
      if (waitingOn.length > 0) logger.warn({ waitingOn }, "the stream is held up");
      else logger.info("the stream flows");
    }
    const slow = slowIn(status);
    if (last && slow.join() !== slowIn(last).join())
      logger.info({ slow }, slow.length > 0 ? "working around slow members" : "no member is slow");
    for (const kind of ["nodes", "sites"] as const) {
      if (!last || isRemoved || (kind === "sites" && speaker !== status.node)) continue;
      for (const { name, up } of status[kind]) {
        if (up !== (last[kind].find((member) => member.name === name)?.up ?? false))
          logger[up ? "info" : "warn"]({ peer: name }, up ? "peer is up" : "peer is down");
      }
    }
  }
}

function slowIn({ workedAround }: Status): string[] {
  return workedAround.filter(({ why }) => why === "slow").map(({ name }) => name);
}

function membersIn({ commit, topology }: Status): string {
  const named = ({ name, role }: { name: string; role: string }) => (role === "voter" ? name : `${name} (${role})`);
  return `${topology.map((site) => `${named(site)}: ${site.nodes.map(named).join(", ")}`).join("; ")}; ${commit} commit`;
}
