import type { Channel } from "../../../src/client/channel.js";
import { kvOn } from "../../../src/client/kv.js";
import { MachineCalls } from "../../../src/client/machine-calls.js";
import { SESSION_LIFETIME_MS } from "../../../src/site/sessions.js";
import type { WireEntry } from "../../../src/transport/client-frame.js";
import { type Call, check } from "../checker.js";
import { isAppendError, reportFailure } from "./channel.js";
import type { Users } from "./users.js";
import { KEYS } from "./writes.js";

/** Logged time can run a little ahead of real time, so callers stop repeating before a key's life is quite over. */
const REPEAT_MS = SESSION_LIFETIME_MS - 60_000;

/**
 * An HTTP caller with one idempotency key. Each of its calls has its own label, so that the stream shows which of them
 * was appended.
 */
export class KeyedCaller {
  readonly #users: Users;
  readonly #name: string;
  readonly #site: number;
  readonly #bytes: number;
  /** Whether it writes to the store, and not a plain entry. */
  readonly #isPut: boolean;
  readonly #calls: Call[] = [];
  /** The calls that were acknowledged at site level. */
  readonly #promised: Call[] = [];
  #enteredAtMs = Infinity;

  constructor(users: Users, site: number, bytes = 0) {
    this.#users = users;
    this.#name = users.placeAt(site, "key").name;
    this.#site = site;
    this.#bytes = bytes;
    this.#isPut = bytes === 0 && users.random.chance(0.25);
  }

  get unfinished(): string[] {
    const isOwed = this.#promised.some((call) => !call.isExcused) && this.#appended.length === 0;
    return isOwed ? [`the entry with ${this.#name}`] : [];
  }

  /** Calls some node of its site. If that does not succeed, and now and then if it does, it calls up to `repeats` more. */
  call(repeats: number): void {
    const users = this.#users;
    const { random } = users;
    const { scheduler, sites } = users.cluster;
    if (users.isLost(this.#site) || users.elapsedMs - this.#enteredAtMs > REPEAT_MS) return;
    const node = random.pick(sites[this.#site]);
    const timeoutMs = random.pick([20, 300, 30_000, 30_000]);
    const ack = random.pick(["global", "global", "site"]);
    let isDone = false;
    if (repeats > 0) scheduler.after(random.between(0, 800), () => void (isDone || this.call(repeats - 1)));
    const succeeded = () => {
      isDone = random.chance(0.7);
    };
    node.whenAwake(() => {
      const channel = users.serverOf(node)?.channel;
      if (!channel) return;
      const calling = this.#isPut ? this.#put(channel, timeoutMs) : this.#append(channel, {}, ack, { timeoutMs });
      calling.then(succeeded, (error) => isAppendError(error) || scheduler.fail(error));
    });
  }

  async #append(channel: Channel, command: Partial<WireEntry>, ack: "global" | "site", options): Promise<number> {
    const users = this.#users;
    const client = { name: `${this.#name}.${this.#calls.length}`, site: this.#site, commanding: false };
    const call = users.cluster.checker.invoked(client, 1, command.data);
    call.onEntry = () => this.#entered();
    this.#calls.push(call);
    const entry = { data: Buffer.from(call.id.padEnd(this.#bytes)), ...command, seed: call.order + 1 };
    const index = await channel.appendOnce(this.#name, entry, ack, options).catch((error) => {
      reportFailure(users, call, error);
      throw error;
    });
    this.#acknowledged(call, ack, index);
    return index;
  }

  /** Every repeat must get the result of the one put that ran. */
  async #put(channel: Channel, timeoutMs: number): Promise<void> {
    const labelling = {
      runtime: channel.runtime,
      ask: (question, options) => channel.ask(question, options),
      appendOnce: (_key, entry, ack, options) => this.#append(channel, entry, ack, options),
    };
    const { kv } = kvOn(new MachineCalls(labelling, this.#name));
    const written = await kv.put(KEYS[0], this.#name, { timeoutMs }).catch((error) => {
      if (error.code !== "QUOTA_EXCEEDED") throw error;
      const isRight = this.#appended.some(({ index }) => this.#users.history.states[index].rejection === error.code);
      check(isRight, () => `store: the put with ${this.#name} was refused within the quota`);
    });
    if (!written) return;
    const { index, revision } = written;
    const right = this.#users.history.states[index].revision;
    check(revision === right, () => `store: the put with ${this.#name} gave revision ${revision}, not ${right}`);
    this.#users.reach("key: put");
  }

  get #appended(): Call[] {
    return this.#calls.filter(({ index }) => index);
  }

  /** A site that loses its log loses its keys too. */
  #entered(): void {
    const [first, second] = this.#appended.filter(({ isExcused }) => !isExcused);
    check(!second, () => `exactly once: ${this.#name} is at ${first.index} and ${second.index}`);
    this.#enteredAtMs = Math.min(this.#enteredAtMs, this.#users.elapsedMs);
    if (this.#calls.some(({ outcome }) => outcome === "refused"))
      this.#users.reach("key: one call refused, another appended");
  }

  #acknowledged(call: Call, ack: "global" | "site", index: number): void {
    if (ack === "site") return void this.#promised.push(call);
    const appended = this.#appended.find((each) => each.index === index);
    check(appended, () => `acknowledgement: ${call.id} was told ${index}, where no entry with its key is`);
    this.#users.cluster.checker.observed(index);
    this.#users.reach(appended === call ? "key: appended" : "key: repeat recognised");
  }
}
