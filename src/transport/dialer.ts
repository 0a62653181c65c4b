import { isIP } from "node:net";
import { isDeepStrictEqual } from "node:util";
import { type Address, formatAddress } from "../common/address.js";
import { messageOf } from "../common/text.js";
import { requireSpareFiles, shortageIn } from "./context.js";
import { type DialKeys, ProbedSocket, type ProbeOptions } from "./probed-socket.js";
import { resolveAll } from "./sockets.js";
import { Ticker } from "./ticker.js";

export type { DialKeys, KeyPair } from "./probed-socket.js";

const TICK_MS = 500;
const TICKER = new Ticker(TICK_MS);
/** While a new socket is likely to connect at any moment. */
const QUICK_TICKER = new Ticker(100);
/** After this much silence a second socket is tried. */
const SILENCE_MS = 3000;
/** How long that socket gets to connect, and then to be answered. */
const TRIAL_MS = 2000;
/** One socket gets this long, for a link on which a handshake is slow. */
const LONG_TRIAL_MS = 15_000;
/** After this many sockets that connect and get no answer, the listener is taken to be of an earlier release. */
const MAX_UNANSWERED_TRIALS = 2;
/** How long a replaced socket stays open for a frame that may still be on its way. */
const DRAIN_MS = 600_000;

export interface DialOptions extends ProbeOptions {
  /** Without this, the connection is neither encrypted nor authenticated. */
  readonly keys?: (() => DialKeys) | undefined;
  /** Called, never from the constructor, when no socket can be opened. The dialer keeps trying. */
  readonly onError?: (message: string) => void;
}

/**
 * An outgoing connection that restores itself. When the intended listener is silent, it resolves the name again and
 * tries a second socket beside the first. The one that is answered first stays, so a full link loses nothing.
 * It resolves names on its own: ZeroMQ would do so on its one I/O thread, where a name server that does not answer
 * stops every socket of the process.
 */
export class Dialer {
  readonly #address: Address;
  readonly #options: DialOptions;
  #current: ProbedSocket | undefined;
  #trial: ProbedSocket | undefined;
  #draining: { readonly socket: ProbedSocket; readonly sinceMs: number; wasOutrun: boolean } | undefined;
  /** More patience, on a link where a replaced socket turned out to be only slow. */
  #slack = { extraMs: 0, untilMs: 0 };
  #hosts: readonly string[] = [];
  #isResolving = false;
  #resolvedAtMs = -Infinity;
  #dials = 0;
  #unansweredTrials = 0;
  /** Counted in ticks, so that a stall of this process is not taken for the listener's silence. */
  #nowMs = 0;
  #closed = false;

  constructor(address: Address, options: DialOptions) {
    this.#address = address;
    this.#options = options;
    void this.#redial();
    this.#schedule();
  }

  /** As of the last send. */
  get isConnected(): boolean {
    return this.#current?.isConnected ?? false;
  }

  /** Whether some socket would take a frame now. */
  get isWritable(): boolean {
    return this.#sockets.some((socket) => socket.isWritable);
  }

  /** Sends a frame, or drops it if the connection is down or full. */
  send(bytes: Uint8Array): void {
    this.#current?.send(bytes);
  }

  /** Closes the sockets that were opened for a server key that is no longer trusted. */
  dropRevoked(): void {
    const trusted = this.#options.keys?.().serverKeys ?? [];
    const isRevoked = ({ keys }: ProbedSocket) => keys?.serverKeys.some((key) => !trusted.includes(key));
    if (!this.#sockets.some(isRevoked)) return;
    this.#closeSockets();
    this.#dialIfDue();
  }

  close(): void {
    this.#closed = true;
    this.#closeSockets();
  }

  get #sockets(): ProbedSocket[] {
    return [this.#current, this.#trial, this.#draining?.socket].filter((socket) => socket !== undefined);
  }

  #closeSockets(): void {
    for (const socket of this.#sockets) socket.close();
    this.#current = this.#trial = this.#draining = undefined;
  }

  #schedule(): void {
    const isNew = this.#trial && this.#nowMs - this.#trial.dialledAtMs < TICK_MS;
    const ticker = isNew ? QUICK_TICKER : TICKER;
    ticker.next(() => void this.#tick(ticker.periodMs));
  }

  async #tick(elapsedMs: number): Promise<void> {
    this.#nowMs += elapsedMs;
    for (const socket of this.#sockets) await socket.poll();
    if (this.#closed) return;
    this.#current?.probe();
    this.#trial?.probe();
    this.#drain();
    if (this.#isAnswered(this.#current)) {
      this.#unansweredTrials = 0;
      this.#endTrial();
    } else {
      this.#judgeTrial();
    }
    const isDue = !this.#isResolving && this.#nowMs - this.#resolvedAtMs >= TICK_MS;
    if (isDue && this.#isInDoubt()) void this.#redial();
    this.#schedule();
  }

  #isAnswered(socket: ProbedSocket | undefined): boolean {
    if (!socket || socket.isMisdirected) return false;
    const { extraMs, untilMs } = this.#slack;
    return this.#nowMs - socket.heardAtMs < SILENCE_MS + (this.#nowMs < untilMs ? extraMs : 0);
  }

  /** Whether the socket is connected to what may be an earlier release, which is all that can be known of one. */
  #isMute(socket: ProbedSocket): boolean {
    return socket.isConnected && !socket.expectsAnswers && !socket.isMisdirected;
  }

  #isInDoubt(): boolean {
    const current = this.#current;
    if (!current?.isConnected || current.isMisdirected) return true;
    // The name of an earlier release is only looked up now and then.
    if (this.#isTakenOnTrust(current)) return this.#nowMs - this.#resolvedAtMs >= SILENCE_MS;
    return !this.#isAnswered(current) && this.#nowMs - current.connectedAtMs >= TRIAL_MS;
  }

  #isTakenOnTrust(socket: ProbedSocket): boolean {
    return this.#isMute(socket) && this.#unansweredTrials >= MAX_UNANSWERED_TRIALS && this.#hosts.includes(socket.host);
  }

  #judgeTrial(): void {
    const [current, trial, nowMs] = [this.#current, this.#trial, this.#nowMs];
    if (!current || !trial) return;
    const isMute = this.#isMute(trial);
    if (this.#isAnswered(trial) || (isMute && !current.isConnected)) {
      this.#promote(current, trial);
    } else if (isMute && nowMs - trial.connectedAtMs >= TRIAL_MS) {
      this.#unansweredTrials++;
      if (this.#isMute(current) && this.#hosts.includes(current.host)) this.#endTrial();
      else this.#promote(current, trial);
    } else if (!isMute && nowMs - trial.dialledAtMs >= TRIAL_MS) {
      const hasHadItsTime = nowMs - Math.max(current.heardAtMs, current.dialledAtMs) >= LONG_TRIAL_MS;
      if (hasHadItsTime && !this.#isMute(current)) this.#promote(current, trial);
      else this.#endTrial();
    }
  }

  #endTrial(): void {
    this.#trial?.close();
    this.#trial = undefined;
  }

  /** The oldest silent socket stays open. If it is only busy with a large frame, that frame does arrive. */
  #promote(current: ProbedSocket, trial: ProbedSocket): void {
    const draining = this.#draining;
    const isTaken = draining && draining.socket.heardAtMs < draining.sinceMs;
    if (isTaken || !current.isConnected || current.isMisdirected) {
      current.close();
    } else {
      draining?.socket.close();
      this.#draining = { socket: current, sinceMs: this.#nowMs, wasOutrun: trial.isConnected };
    }
    this.#current = trial;
    this.#trial = undefined;
  }

  #drain(): void {
    const draining = this.#draining;
    if (!draining) return;
    const { socket, sinceMs } = draining;
    if (draining.wasOutrun && socket.heardAtMs >= sinceMs) {
      const lateMs = socket.heardAtMs - sinceMs;
      this.#slack = { extraMs: 2 * lateMs, untilMs: this.#nowMs + 10 * lateMs };
      draining.wasOutrun = false;
    }
    if (this.#nowMs - sinceMs < DRAIN_MS) return;
    socket.close();
    this.#draining = undefined;
  }

  async #redial(): Promise<void> {
    const { host } = this.#address;
    this.#isResolving = true;
    this.#hosts = isIP(host) ? [host] : await resolveAll(host).catch(() => this.#hosts);
    this.#isResolving = false;
    this.#resolvedAtMs = this.#nowMs;
    this.#dialIfDue();
  }

  /** A host's addresses take turns. */
  #dialIfDue(): void {
    if (this.#closed) return;
    const [current, hosts] = [this.#current, this.#hosts];
    try {
      // A look-up fails too when there are no file descriptors, and does not say so.
      if (hosts.length === 0) requireSpareFiles();
      const keys = this.#options.keys?.();
      const latest = this.#trial ?? current;
      const isOutdated = !latest || !hosts.includes(latest.host) || !isDeepStrictEqual(keys, latest.keys);
      const host = hosts[this.#dials % hosts.length];
      if (!host || !(isOutdated || this.#needsTrial())) return;
      const onLost = () => socket === this.#current && this.#options.onLost?.();
      const address = { host, port: this.#address.port };
      const socket: ProbedSocket = new ProbedSocket(address, keys, { ...this.#options, onLost }, () => this.#nowMs);
      this.#dials++;
      this.#endTrial();
      if (current?.isConnected || !isOutdated) {
        this.#trial = socket;
      } else {
        current?.close();
        this.#current = socket;
      }
    } catch (error) {
      const message = `Cannot dial ${formatAddress(this.#address)}: ${shortageIn(error) ?? messageOf(error)}`;
      queueMicrotask(() => this.#closed || this.#options.onError?.(message));
    }
  }

  /** A socket that is not connected needs one too: ZeroMQ gives up on a server that refused its key. */
  #needsTrial(): boolean {
    const current = this.#current;
    if (!current || this.#trial || this.#isAnswered(current) || this.#isTakenOnTrust(current)) return false;
    return this.#nowMs - current.dialledAtMs >= TRIAL_MS;
  }
}
