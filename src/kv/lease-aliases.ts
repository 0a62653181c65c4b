// Besides its id, each lease has an alias: the signed 64-bit number by which etcd's API knows it. No two live leases
// have the same. Unless the client chooses one, it follows from the id and needs no record.

import { keyOf, numberKey } from "../state/keys.js";
import { stateCodecs } from "../state/records.js";
import type { Draft, Space } from "../state/space.js";
import { leaseKey } from "./layout.js";
import { decodeAlias, defaultAlias, encodeAlias } from "./lease-messages.js";

/** How many live leases have a record of their alias. While none has, grants and ends need not look for one. */
const ALIAS_COUNT = "j";
const idKey = (alias: bigint) => `m${keyOf(encodeAlias(alias))}`;
const aliasKey = (id: number) => `i${numberKey(id)}`;

/** It is known for as long as past versions of keys can name the lease. */
export function aliasOf(space: Space, id: number): bigint {
  const body = space.get(aliasKey(id));
  return body ? decodeAlias(body) : defaultAlias(id);
}

/** The id of the live lease that has this alias, or 0. */
export function idOf(space: Space, alias: bigint): number {
  const body = space.get(idKey(alias));
  if (body) return stateCodecs.count.decode(body).value;
  const id = Number(alias - defaultAlias(0));
  const isLive = Number.isSafeInteger(id) && id > 0 && space.get(leaseKey(id)) !== undefined;
  return isLive && aliasOf(space, id) === alias ? id : 0;
}

export function setAlias(draft: Draft, id: number, alias: bigint): void {
  draft.set(idKey(alias), stateCodecs.count.encode({ value: id }));
  draft.set(aliasKey(id), encodeAlias(alias));
  draft.setCount(ALIAS_COUNT, draft.count(ALIAS_COUNT) + 1);
}

/** Gives a new lease another alias if a client has chosen its default one before. */
export function avoidChosenAlias(draft: Draft, id: number): void {
  if (draft.count(ALIAS_COUNT) === 0 || !draft.get(idKey(defaultAlias(id)))) return;
  let alias = defaultAlias(-id);
  while (draft.get(idKey(alias))) alias--;
  setAlias(draft, id, alias);
}

/** Frees the alias of a lease that ends. */
export function releaseAlias(draft: Draft, id: number): void {
  const body = draft.count(ALIAS_COUNT) > 0 && draft.get(aliasKey(id));
  if (!body) return;
  draft.setCount(ALIAS_COUNT, draft.count(ALIAS_COUNT) - 1);
  draft.set(idKey(decodeAlias(body)), undefined);
  draft.expiring.push(aliasKey(id));
}
