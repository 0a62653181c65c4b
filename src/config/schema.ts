import { GiB, KiB, MiB } from "../common/units.js";
import { MAX_MEMBERS } from "../membership/roster.js";
import { DEFAULT_SETTINGS as defaults } from "../node/settings.js";
import { MAX_ENTRY_BYTES } from "../transport/client-frame.js";
import { address, bytes, count, type Format, flag, list, milliseconds, name, oneOf, path } from "./formats.js";

export class Setting {
  readonly format: Format<unknown>;
  /** Null for a setting that may be left out; undefined for one that may not. */
  readonly fallback: unknown;

  constructor(format: Format<unknown>, fallback?: unknown) {
    this.format = format;
    this.fallback = fallback;
  }
}

export interface Schema {
  readonly [key: string]: Setting | Schema;
}

const heartbeat = milliseconds(5, 1000);
const timeout = milliseconds(20, 60_000);

export const ROOT: Schema = {
  cluster: new Setting(name),
  sites: new Setting(list("sites", MAX_MEMBERS)),
  lan: {
    heartbeatMs: new Setting(heartbeat, defaults.lan.heartbeatMs),
    timeoutMs: new Setting(timeout, defaults.lan.timeoutMs),
  },
  wan: {
    commit: new Setting(oneOf("majority", "origin"), "majority"),
    rounds: new Setting(oneOf("clock", "demand"), "clock"),
    tickMs: new Setting(milliseconds(1, 1000), defaults.tickMs),
    speakers: new Setting(count(1, 2), 1),
    heartbeatMs: new Setting(heartbeat, defaults.wan.heartbeatMs),
    timeoutMs: new Setting(timeout, defaults.wan.timeoutMs),
  },
  adapt: {
    slowMembers: new Setting(flag, true),
    slowSpeaker: new Setting(flag, true),
    busySpeaker: new Setting(flag, true),
    idleSites: new Setting(flag, true),
  },
  retention: {
    bytes: new Setting(bytes(64 * KiB, Number.MAX_SAFE_INTEGER), defaults.retentionBytes),
  },
  limits: {
    entryBytes: new Setting(bytes(1, MAX_ENTRY_BYTES), 1 * MiB),
    backlogBytes: new Setting(bytes(64 * KiB, 4 * GiB), defaults.backlogBytes),
    connections: new Setting(count(1, 65_536), 4096),
    subscriptions: new Setting(count(1, 65_536), 1024),
    watches: new Setting(count(1, 1_048_576), 65_536),
  },
  security: {
    directory: new Setting(path, null),
    allowInsecure: new Setting(flag, false),
  },
  log: {
    level: new Setting(oneOf("debug", "info", "warn", "error", "silent"), "info"),
  },
};

export const SITE: Schema = {
  name: new Setting(name),
  nodes: new Setting(list("nodes", MAX_MEMBERS)),
};

export const NODE: Schema = {
  name: new Setting(name),
  lan: new Setting(address),
  wan: new Setting(address),
  client: new Setting(address),
  http: new Setting(address, null),
  bind: {
    lan: new Setting(address, null),
    wan: new Setting(address, null),
    client: new Setting(address, null),
    http: new Setting(address, null),
  },
};
