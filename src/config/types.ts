import type { Address } from "../common/address.js";
import type { CommitMode } from "../mencius/epoch.js";

export const PORTS = ["lan", "wan", "client", "http"] as const;
export type Port = (typeof PORTS)[number];

export interface NodeConfig {
  readonly name: string;
  readonly lan: Address;
  readonly wan: Address;
  readonly client: Address;
  readonly http: Address | null;
  /** Where the node listens, if not on the addresses that others dial. */
  readonly bind: Readonly<Record<Port, Address | null>>;
}

export interface SiteConfig {
  readonly name: string;
  readonly nodes: readonly NodeConfig[];
}

/** A checked configuration, with defaults filled in. docs/configuration.md describes each setting. */
export interface Config {
  readonly cluster: string;
  readonly sites: readonly SiteConfig[];
  readonly lan: { readonly heartbeatMs: number; readonly timeoutMs: number };
  readonly wan: {
    readonly commit: CommitMode;
    readonly rounds: "clock" | "demand";
    readonly tickMs: number;
    readonly speakers: number;
    readonly heartbeatMs: number;
    readonly timeoutMs: number;
  };
  readonly adapt: Readonly<Record<"slowMembers" | "slowSpeaker" | "busySpeaker" | "idleSites", boolean>>;
  readonly retention: { readonly bytes: number };
  readonly limits: {
    readonly entryBytes: number;
    readonly backlogBytes: number;
    readonly connections: number;
    readonly subscriptions: number;
    readonly watches: number;
  };
  readonly security: { readonly directory: string | null; readonly allowInsecure: boolean };
  readonly log: { readonly level: string };
}
