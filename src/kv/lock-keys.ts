// The keys of the contenders for a lock or an election. They are served in the order of their create revisions.
import type { Key } from "../state/keys.js";
import { defaultAlias } from "./lease-messages.js";

const REVISION_DIGITS = 16;
/** No stream gets this long. The bound keeps nearly all other keys under `name/` out of the range of etcd's keys. */
export const MAX_ETCD_LEASE = 2 ** 44;

/** Where the keys of this library's contenders start. The zero byte keeps those for "a" apart from those for "a/b". */
export const queuePrefix = (name: Key) => `${name}/\0`;

/** A key that the store makes. It holds its create revision, so these keys sort in the order of the queue. */
export const orderedKey = (name: Key, revision: number) =>
  `${queuePrefix(name)}r${String(revision).padStart(REVISION_DIGITS, "0")}`;

/** The key of a client of the first release, and of any client under version 1 of the rules. */
export const unorderedKey = (name: Key, lease: number) => `${queuePrefix(name)}${lease}`;

/** The key that a client of etcd makes, if it has not chosen its lease's alias. */
export const etcdKey = (name: Key, lease: number) => `${name}/${defaultAlias(lease).toString(16)}`;

/** One range that holds all these keys. */
export const contenderKeys = (name: string) => ({ start: queuePrefix(name), end: etcdKey(name, MAX_ETCD_LEASE) });
