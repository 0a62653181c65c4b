import { createHash } from "node:crypto";
import { join } from "node:path";
import { ConfigError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import { readTextFile } from "../common/text-file.js";
import type { KeyPair } from "../transport/dialer.js";

export const KEY_FILE_VERSION = 1;
export const RIGHTS = ["data", "admin"] as const;
export type Right = (typeof RIGHTS)[number];

export interface TrustedClient {
  readonly name: string;
  readonly rights: readonly Right[];
  readonly publicKey: string;
  readonly tokenSha256: string;
}

/** Who may do what. It holds no secret. While keys rotate, a name appears twice. */
export interface TrustFile {
  readonly nodes: readonly { readonly name: string; readonly publicKey: string }[];
  readonly clients: readonly TrustedClient[];
  /** The public keys of the client ports, newest first. All nodes share one, so a client need not know who is who. */
  readonly serverKeys: readonly string[];
}

export interface NodeFile extends KeyPair {
  readonly clientPortSecretKey: string;
}

export interface ClientFile extends KeyPair {
  readonly serverKeys: readonly string[];
  /** Names the client's rights, here and as an HTTP bearer token. ZeroMQ does not tell a node which key sent a frame. */
  readonly token: string;
}

export const paths = {
  trust: (directory: string) => join(directory, "trust.json"),
  node: (directory: string, name: string) => join(directory, "nodes", `${name}.json`),
  certificate: (directory: string, name: string) => join(directory, "nodes", `${name}.crt`),
  tlsKey: (directory: string, name: string) => join(directory, "nodes", `${name}.key`),
  client: (directory: string, name: string) => join(directory, "clients", `${name}.json`),
  token: (directory: string, name: string) => join(directory, "clients", `${name}.token`),
  authorities: (directory: string) => join(directory, "ca.crt"),
};

export function hashToken(token: string): string {
  return createHash("sha256").update(token).digest("hex");
}

type Rule = (value: unknown) => boolean;
const isText: Rule = (value) => typeof value === "string" && value !== "";
const isKey: Rule = (value) => typeof value === "string" && /^[0-9a-zA-Z.\-:+=^!/*?&<>()[\]{}@%$#]{40}$/.test(value);
const listOf =
  (rule: Rule): Rule =>
  (value) =>
    Array.isArray(value) && value.every(rule);
const shaped =
  (rules: Record<string, Rule>): Rule =>
  (value) =>
    firstFault(value, rules) === undefined;
const PAIR = { publicKey: isKey, secretKey: isKey };

export function readTrust(file: string): TrustFile {
  const rights = listOf((right) => RIGHTS.includes(right as Right));
  return read(file, {
    nodes: listOf(shaped({ name: isText, publicKey: isKey })),
    clients: listOf(shaped({ name: isText, rights, publicKey: isKey, tokenSha256: isText })),
    serverKeys: listOf(isKey),
  });
}

export function readNodeFile(file: string): NodeFile {
  return read(file, { ...PAIR, clientPortSecretKey: isKey });
}

export function readClientFile(file: string): ClientFile {
  return read(file, { ...PAIR, serverKeys: listOf(isKey), token: isText });
}

export function readKeyText(file: string): string {
  try {
    return readTextFile(file);
  } catch (error) {
    const cause = (error as NodeJS.ErrnoException).code ?? messageOf(error);
    throw new ConfigError(`Cannot read ${file} (${cause}); mencius keygen makes it`);
  }
}

/** No message quotes the file, as it may hold secrets. */
function read<T>(file: string, rules: Record<string, Rule>): T {
  const text = readKeyText(file);
  if (text.includes("\ufffd"))
    throw new ConfigError(`${file} is not in UTF-8; copy it again from where mencius keygen made it`);
  let content: unknown;
  try {
    content = JSON.parse(text);
  } catch {
    throw new ConfigError(`${file} is not valid JSON; copy it again from where mencius keygen made it`);
  }
  const fault = firstFault(content, { version: (version) => version === KEY_FILE_VERSION, ...rules });
  if (fault)
    throw new ConfigError(`${file}: "${fault}" is missing or wrong; is this the right file from mencius keygen?`);
  return content as T;
}

function firstFault(value: unknown, rules: Record<string, Rule>): string | undefined {
  return Object.entries(rules).find(([field, rule]) => !rule((value as Record<string, unknown> | null)?.[field]))?.[0];
}
