import { randomBytes } from "node:crypto";
import { closeSync, existsSync, fsyncSync, mkdirSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { isIP } from "node:net";
import { dirname } from "node:path";
import { curveKeyPair } from "zeromq";
import { ConfigError, InvalidArgumentError, MenciusError } from "../client/errors.js";
import { parseHost } from "../common/address.js";
import { messageOf, quote } from "../common/text.js";
import { name as nameFormat } from "../config/formats.js";
import type { Config, NodeConfig } from "../config/types.js";
import { type Authority, createAuthority } from "./certificates.js";
import {
  hashToken,
  KEY_FILE_VERSION,
  paths,
  type Right,
  readClientFile,
  readKeyText,
  readNodeFile,
  readTrust,
  type TrustedClient,
  type TrustFile,
} from "./files.js";

const SECRET = 0o600;
const PUBLIC = 0o644;
const FIRST_CLIENTS: readonly Pick<TrustedClient, "name" | "rights">[] = [
  { name: "app", rights: ["data"] },
  { name: "admin", rights: ["admin"] },
  { name: "monitor", rights: [] },
];

/** Nodes ignore `hosts`. It is kept so that later certificates have the same further names. */
interface Trust extends TrustFile {
  readonly hosts?: readonly string[] | undefined;
}

/** The folder of a cluster's keys. Each change is worked out in full before any file is written, the trust file first. */
export class KeyFolder {
  readonly #directory: string;
  readonly #files = new Map<string, { readonly text: string; readonly mode: number }>();

  constructor(directory: string) {
    this.#directory = directory;
  }

  /** Each method returns the files that it wrote. Every certificate is also valid for `hosts`. */
  async create(config: Config, hosts?: readonly string[]): Promise<string[]> {
    if (existsSync(paths.trust(this.#directory))) {
      throw new MenciusError(
        "KEYS_EXIST",
        `${this.#directory} already holds keys; use mencius keygen rotate to replace them`,
      );
    }
    return this.#issueAll(config, { nodes: [], clients: [], serverKeys: [], hosts }, FIRST_CLIENTS, "");
  }

  /** New keys for everyone. The old ones stay trusted until `retire`. `hosts` replaces the earlier list. */
  async rotate(config: Config, hosts?: readonly string[]): Promise<string[]> {
    const trust = this.#trust();
    if (trust.serverKeys.length > 1) throw rotating();
    const authorities = readKeyText(paths.authorities(this.#directory));
    return this.#issueAll(config, { ...trust, hosts: hosts ?? trust.hosts }, trust.clients, authorities);
  }

  retire(): string[] {
    const trust = this.#trust();
    const newest = <T extends { name: string }>(all: readonly T[]) =>
      all.filter((each) => all.find(({ name }) => name === each.name) === each);
    const [clients, serverKeys] = [newest(trust.clients), trust.serverKeys.slice(0, 1)];
    for (const file of clients.map(({ name }) => paths.client(this.#directory, name)).filter(existsSync)) {
      this.#json(file, { ...readClientFile(file), serverKeys }, SECRET);
    }
    const [authority = ""] = readKeyText(paths.authorities(this.#directory)).split(/(?<=-----END CERTIFICATE-----\n)/);
    // Outside a rotation, the other authorities are those of nodes that were added.
    if (trust.serverKeys.length > 1)
      this.#files.set(paths.authorities(this.#directory), { text: authority, mode: PUBLIC });
    return this.#commit({ ...trust, nodes: newest(trust.nodes), clients, serverKeys });
  }

  /** Keys for the nodes of the file that have none. The first authority's key was never stored, so they get another. */
  async addNodes(config: Config): Promise<string[]> {
    const directory = this.#directory;
    const trust = this.#trust();
    if (trust.serverKeys.length > 1) throw rotating();
    const fresh = nodesIn(config).filter(({ name }) => !trust.nodes.some((node) => node.name === name));
    const sibling = trust.nodes.map(({ name }) => paths.node(directory, name)).find(existsSync);
    if (fresh.length === 0)
      throw new InvalidArgumentError("Every node of the file has keys; add the new ones to it first");
    if (!sibling) throw new InvalidArgumentError(`${directory} holds no node's keys; use the folder that keygen made`);
    const authority = await createAuthority(config.cluster);
    const nodes = await this.#issueNodes(fresh, authority, readNodeFile(sibling).clientPortSecretKey, trust.hosts);
    const text = readKeyText(paths.authorities(directory)) + authority.certificate;
    this.#files.set(paths.authorities(directory), { text, mode: PUBLIC });
    return this.#commit({ ...trust, nodes: [...nodes, ...trust.nodes] });
  }

  addClient(name: string, rights: readonly Right[]): string[] {
    const trust = this.#trust();
    try {
      nameFormat(name);
    } catch (error) {
      throw new InvalidArgumentError(`A client's name ${messageOf(error)}`);
    }
    if (trust.clients.some((client) => client.name === name)) {
      throw new InvalidArgumentError(`There is a client named ${quote(name)} already; revoke it first`);
    }
    return this.#commit({
      ...trust,
      clients: [this.#issueClient({ name, rights }, trust.serverKeys), ...trust.clients],
    });
  }

  /** A client of that name, or else a node. */
  revoke(name: string): string[] {
    const trust = this.#trust();
    const clients = trust.clients.filter((client) => client.name !== name);
    const nodes = trust.nodes.filter((node) => node.name !== name);
    if (clients.length < trust.clients.length) return this.#commit({ ...trust, clients });
    if (nodes.length < trust.nodes.length) return this.#commit({ ...trust, nodes });
    throw new InvalidArgumentError(`No client or node is named ${quote(name)}`);
  }

  async #issueAll(
    config: Config,
    old: Trust,
    clients: typeof FIRST_CLIENTS,
    oldAuthorities: string,
  ): Promise<string[]> {
    const directory = this.#directory;
    const clientPort = curveKeyPair();
    const authority = await createAuthority(config.cluster);
    const nodes = await this.#issueNodes(nodesIn(config), authority, clientPort.secretKey, old.hosts);
    this.#files.set(paths.authorities(directory), { text: authority.certificate + oldAuthorities, mode: PUBLIC });
    const serverKeys = [clientPort.publicKey, ...old.serverKeys];
    const issued = clients.map((client) => this.#issueClient(client, serverKeys));
    return this.#commit({ ...old, nodes: [...nodes, ...old.nodes], clients: [...issued, ...old.clients], serverKeys });
  }

  async #issueNodes(
    nodes: readonly NodeConfig[],
    authority: Authority,
    clientPortSecretKey: string,
    furtherHosts: readonly string[] = [],
  ) {
    const shared = ["localhost", "127.0.0.1", "::1", ...furtherHosts.map(certificateHost)];
    const directory = this.#directory;
    const trusted = [];
    for (const { name, http, client } of nodes) {
      const pair = curveKeyPair();
      const hosts = new Set([(http ?? client).host, client.host, ...shared]);
      const { certificate, key } = await authority.issue(name, [...hosts]);
      this.#json(paths.node(directory, name), { ...pair, clientPortSecretKey }, SECRET);
      this.#files.set(paths.certificate(directory, name), { text: certificate, mode: PUBLIC });
      this.#files.set(paths.tlsKey(directory, name), { text: key, mode: SECRET });
      trusted.push({ name, publicKey: pair.publicKey });
    }
    return trusted;
  }

  #issueClient({ name, rights }: Pick<TrustedClient, "name" | "rights">, serverKeys: readonly string[]): TrustedClient {
    const pair = curveKeyPair();
    const token = randomBytes(24).toString("base64url");
    this.#json(paths.client(this.#directory, name), { ...pair, serverKeys, token }, SECRET);
    this.#files.set(paths.token(this.#directory, name), { text: token, mode: SECRET });
    return { name, rights, publicKey: pair.publicKey, tokenSha256: hashToken(token) };
  }

  #trust(): Trust {
    const file = paths.trust(this.#directory);
    const trust: Trust = readTrust(file);
    const { hosts = [] } = trust;
    if (Array.isArray(hosts) && hosts.every((host) => typeof host === "string")) return trust;
    throw new ConfigError(`${file}: "hosts" must be a list of host names`);
  }

  #json(file: string, content: object, mode: number): void {
    this.#files.set(file, { text: `${JSON.stringify({ version: KEY_FILE_VERSION, ...content }, null, 2)}\n`, mode });
  }

  #commit(trust: Trust): string[] {
    const others = [...this.#files];
    this.#files.clear();
    this.#json(paths.trust(this.#directory), trust, PUBLIC);
    const files = [...this.#files, ...others];
    this.#files.clear();
    for (const [file, { text, mode }] of files) {
      mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
      // A mode applies only to a new file, and a rename lets no reader see half of one.
      rmSync(`${file}.new`, { force: true });
      writeFileSync(`${file}.new`, text, { mode, flag: "wx", flush: true });
      renameSync(`${file}.new`, file);
    }
    // Otherwise a power cut could undo a revocation, or lose keys that were already handed out.
    const folders = new Set(files.map(([file]) => dirname(file)));
    if (process.platform !== "win32") for (const folder of folders) syncFolder(folder);
    return files.map(([file]) => file);
  }
}

function syncFolder(path: string): void {
  const descriptor = openSync(path, "r");
  try {
    fsyncSync(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

function nodesIn({ sites }: Config): NodeConfig[] {
  return sites.flatMap((site) => site.nodes);
}

/** An IP address, or a DNS name whose first label may be a wildcard. */
function certificateHost(text: string): string {
  const host = parseHost(text);
  if (host && isIP(host)) return host;
  const name = text.toLowerCase().replace(/\.$/, "");
  if (name.length <= 253 && /^(\*\.)?([\w-]{1,63}\.)*(?!\d+$)[\w-]{1,63}$/.test(name)) return name;
  throw new InvalidArgumentError(
    `${quote(text)} is not a host name or an IP address; write it in ASCII with no scheme or port, as in lb.example.com`,
  );
}

function rotating(): MenciusError {
  return new MenciusError("KEYS_ROTATING", "A rotation is under way; finish it with mencius keygen retire");
}
