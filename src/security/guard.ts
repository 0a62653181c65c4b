import { statSync } from "node:fs";
import { isDeepStrictEqual } from "node:util";
import { Context, Reply } from "zeromq";
import { ConfigError, NodeError } from "../client/errors.js";
import { messageOf } from "../common/text.js";
import type { Logger } from "../node/types.js";
import { requireSpareFiles, shortageIn } from "../transport/context.js";
import type { DialKeys } from "../transport/dialer.js";
import type { ListenOptions } from "../transport/listener.js";
import { hashToken, type NodeFile, paths, type Right, readNodeFile, readTrust, type TrustFile } from "./files.js";

const RELOAD_MS = 1000;
const LOG_INTERVAL_MS = 5000;
const Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#";

/** Decides who gets in: it answers ZeroMQ's authentication requests (ZAP), and knows each token's rights. */
export class Guard {
  readonly directory: string;
  /** Handshakes refused since the node started. */
  deniedKeys = 0;
  /** Called when a key has left the trust file. A key is checked only when it connects. */
  onRevoked: (kind: "nodes" | "clients") => void = () => {};

  readonly #own: NodeFile;
  readonly #logger: Logger;
  /** A context has one ZAP handler, so each node in a process needs its own. */
  readonly #context: Context;
  readonly #handler: Reply;
  readonly #timer: NodeJS.Timeout;
  #trust: TrustFile;
  readonly #rights = new Map<string, readonly Right[]>();
  #complaint = "";
  #loggedAtMs = -Infinity;

  static async open(directory: string, node: string, logger: Logger): Promise<Guard> {
    try {
      requireSpareFiles();
    } catch (cause) {
      throw new NodeError("ADDRESS_UNAVAILABLE", `Cannot listen: ${shortageIn(cause)}`, { cause });
    }
    const guard = new Guard(directory, node, logger);
    await guard.#handler.bind("inproc://zeromq.zap.01");
    return guard;
  }

  private constructor(directory: string, node: string, logger: Logger) {
    const file = paths.node(directory, node);
    this.directory = directory;
    this.#own = readNodeFile(file);
    this.#trust = readTrust(paths.trust(directory));
    if (process.platform !== "win32" && statSync(file).mode & 0o007) {
      throw new ConfigError(`${file} holds secret keys, but every user can open it; run chmod 600 on it`);
    }
    if (!this.#trust.nodes.some(({ name, publicKey }) => name === node && publicKey === this.#own.publicKey)) {
      throw new ConfigError(`${paths.trust(directory)} does not list the key in ${file}; copy both again`);
    }
    this.#logger = logger;
    this.#context = new Context();
    this.#handler = new Reply({ context: this.#context, linger: 0 });
    this.#timer = setInterval(() => this.#reload(), RELOAD_MS).unref();
  }

  /** Resolves when the guard is closed. */
  async serve(): Promise<void> {
    for await (const [version = "", id = "", domain, address, , mechanism, key] of this.#handler) {
      const trusted = domain?.toString() === "client" ? this.#trust.clients : this.#trust.nodes;
      const publicKey = mechanism?.toString() === "CURVE" && key?.length === 32 ? toZ85(key) : undefined;
      const known = trusted.some((each) => each.publicKey === publicKey);
      if (!known) this.#deny(`${domain}`, `${address}`);
      await this.#handler.send([version, id, known ? "200" : "400", "", "", ""]);
    }
  }

  /** Undefined for a token that is unknown or revoked. */
  rightsOf(token: string): readonly Right[] | undefined {
    const cached = this.#rights.get(token);
    if (cached) return cached;
    const hash = hashToken(token);
    const rights = this.#trust.clients.find(({ tokenSha256 }) => tokenSha256 === hash)?.rights;
    if (rights) this.#rights.set(token, rights);
    return rights;
  }

  listening(port: "lan" | "wan" | "client"): ListenOptions["curve"] {
    const secretKey = port === "client" ? this.#own.clientPortSecretKey : this.#own.secretKey;
    return { context: this.#context, secretKey, domain: port };
  }

  dialling(node: string): DialKeys {
    const serverKeys = this.#trust.nodes.filter(({ name }) => name === node).map(({ publicKey }) => publicKey);
    return { publicKey: this.#own.publicKey, secretKey: this.#own.secretKey, serverKeys };
  }

  /** Only after the listeners: without a handler, ZeroMQ admits every key. */
  close(): void {
    clearInterval(this.#timer);
    this.#handler.close();
  }

  #reload(): void {
    try {
      const trust = readTrust(paths.trust(this.directory));
      this.#complaint = "";
      if (isDeepStrictEqual(trust, this.#trust)) return;
      const before = this.#trust;
      this.#trust = trust;
      this.#rights.clear();
      this.#logger.info({ nodes: trust.nodes.length, clients: trust.clients.length }, "reloaded the trust file");
      for (const kind of ["nodes", "clients"] as const) {
        const kept = new Set(trust[kind].map(({ publicKey }) => publicKey));
        if (before[kind].some(({ publicKey }) => !kept.has(publicKey))) this.onRevoked(kind);
      }
    } catch (error) {
      if (messageOf(error) !== this.#complaint)
        this.#logger.error({ reason: messageOf(error) }, "keeping the old trust file");
      this.#complaint = messageOf(error);
    }
  }

  #deny(port: string, address: string): void {
    this.deniedKeys++;
    if (performance.now() - this.#loggedAtMs < LOG_INTERVAL_MS) return;
    this.#loggedAtMs = performance.now();
    this.#logger.warn({ port, address, deniedKeys: this.deniedKeys }, "refused a key that is not in the trust file");
  }
}

function toZ85(bytes: Buffer): string {
  let text = "";
  for (let offset = 0; offset < bytes.length; offset += 4) {
    for (let power = 4; power >= 0; power--) text += Z85[Math.floor(bytes.readUInt32BE(offset) / 85 ** power) % 85];
  }
  return text;
}
