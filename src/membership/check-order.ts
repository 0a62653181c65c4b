import { InvalidArgumentError } from "../client/errors.js";
import { parseAddress } from "../common/address.js";
import { messageOf, quote } from "../common/text.js";
import { name as nameFormat } from "../config/formats.js";
import type { NodeOrder, Order } from "./orders.js";
import { MAX_MEMBERS } from "./roster.js";

/** Throws `InvalidArgumentError` unless an order is well formed. Its names and addresses will be in every node's log. */
export function checkOrder({ addNode, removeNode, addSite, removeSite, evict = [], commit }: Order): void {
  const parts = [addNode, removeNode, addSite, removeSite, evict.length, commit].filter(Boolean);
  if (parts.length !== 1) throw new InvalidArgumentError("Name one change");
  if (commit && commit !== "majority" && commit !== "origin") {
    throw new InvalidArgumentError(`The commit mode is "majority" or "origin", not ${quote(commit)}`);
  }
  for (const name of [removeNode || [], removeSite || [], evict].flat()) checkName(name);
  if (addNode) checkNode(addNode);
  if (!addSite) return;
  const { name, nodes } = addSite;
  checkName(name);
  nodes.forEach(checkNode);
  if (nodes.length < 1 || nodes.length > MAX_MEMBERS || new Set(nodes.map((node) => node.name)).size < nodes.length) {
    throw new InvalidArgumentError(`A site has 1 to ${MAX_MEMBERS} nodes, each with a name of its own`);
  }
}

function checkName(name: unknown): void {
  try {
    if (nameFormat(name) !== name) throw new Error("must be a string in Unicode's form NFC, with no space around it");
  } catch (error) {
    throw new InvalidArgumentError(`A name ${messageOf(error)}`);
  }
}

function checkNode({ name, addresses }: NodeOrder): void {
  checkName(name);
  for (const port of ["lan", "wan", "client"] as const) {
    const address: unknown = addresses?.[port];
    if (typeof address === "string" && address.length <= 260 && parseAddress(address)) continue;
    throw new InvalidArgumentError(`The ${port} address of ${name} must be host:port, not ${quote(address)}`);
  }
  if (new Set([addresses.lan, addresses.wan, addresses.client]).size < 3)
    throw new InvalidArgumentError(`The lan, wan and client addresses of ${name} must differ`);
}
