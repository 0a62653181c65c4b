import type { IncomingHttpHeaders } from "node:http";
import { isIP } from "node:net";
import { MenciusError, PermissionDeniedError } from "../client/errors.js";
import { parseHost } from "../common/address.js";
import { quote } from "../common/text.js";
import type { Right } from "../security/files.js";
import type { Guard } from "../security/guard.js";
import type { HttpParts } from "./parts.js";

/** What a route asks of its caller in a secured cluster: nothing, any known token, or a token with a right. */
export type Need = "nothing" | "token" | Right;

/** Throws unless a request with these headers may go on. */
export type Access = (headers: IncomingHttpHeaders, need: Need) => void;

export function accessFor({ guard, config, node, address }: HttpParts): Access {
  // A browser never adds a bearer token by itself, so with tokens a foreign page has nothing to borrow.
  if (guard) return (headers, need) => checkToken(guard, headers, need);
  const addresses = [address, node.client, ...config.sites.flatMap((site) => site.nodes.map(({ http }) => http))];
  const names = new Set(["localhost", ...addresses.flatMap((each) => each?.host ?? [])]);
  return (headers, need) => {
    checkHost(names, headers);
    checkOrigin(headers, need);
  };
}

function checkToken(guard: Guard, { authorization = "" }: IncomingHttpHeaders, need: Need): void {
  if (need === "nothing") return;
  const [, token] = /^bearer +(\S+)$/i.exec(authorization) ?? [];
  if (!token) throw new MenciusError("UNAUTHENTICATED", "Send a token in the header Authorization: Bearer TOKEN");
  const rights = guard.rightsOf(token);
  if (!rights) throw new MenciusError("UNAUTHENTICATED", "The token is unknown, or was revoked");
  if (need !== "token" && !rights.includes(need))
    throw new PermissionDeniedError(`The token lacks the right "${need}"`);
}

/** A foreign page can point its own name at this port (DNS rebinding), but its requests then carry that name. */
function checkHost(names: ReadonlySet<string>, { host }: IncomingHttpHeaders): void {
  if (host === undefined) return;
  const name = parseHost(host.replace(/:\d*$/, "")) ?? "";
  if (isIP(name) || names.has(name)) return;
  throw new PermissionDeniedError(
    `Without security, the node answers only to IP addresses, localhost and the names in its configuration, not ${quote(host)}`,
  );
}

/** Images, scripts and frames are fetched with no Origin, so Sec-Fetch-Site counts too. A link to the page is harmless. */
function checkOrigin(headers: IncomingHttpHeaders, need: Need): void {
  const { origin, host = "", "sec-fetch-site": site = "none" } = headers;
  const isOwnOrigin = origin === undefined || origin.replace(/^https?:\/\//, "") === host.toLowerCase();
  if (isOwnOrigin && (need === "nothing" || site === "none" || site === "same-origin")) return;
  throw new PermissionDeniedError("Without security, the node refuses requests from other web pages");
}
