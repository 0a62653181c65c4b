import type { KvKeys } from "./key-types.js";
import type { KvLeases } from "./lease-types.js";
import type { KvMaintenance } from "./maintenance-types.js";
import type { KvWatches } from "./watch-types.js";

export type * from "./key-types.js";
export type * from "./lease-types.js";
export type * from "./maintenance-types.js";
export type * from "./watch-types.js";

/** The built-in key-value store. Its data model is etcd's. */
export interface Kv extends KvKeys, KvWatches, KvLeases, KvMaintenance {}
