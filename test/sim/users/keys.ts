import { SESSION_LIFETIME_MS } from "../../../src/site/sessions.js";
import { type Call, check } from "../checker.js";
import { reportFailure } from "./channel.js";
import type { Users } from "./users.js";

/** Logged time can run a little ahead of real time, so callers stop repeating before a key's life is quite over. */
const REPEAT_MS = SESSION_LIFETIME_MS - 60_000;

/**
 * An HTTP caller with one idempotency key. Each of its calls has its own body, so that the stream shows which of them
 * was appended.
 */
export class KeyedCaller {
  readonly #users: Users;
  readonly #name: string;
  readonly #site: number;
  readonly #bytes: number;
  readonly #calls: Call[] = [];
  /** The calls that were acknowledged at site level. */
  readonly #promised: Call[] = [];
  #enteredAtMs = Infinity;

  constructor(users: Users, site: number, bytes = 0) {
    this.#users = users;
    this.#name = users.placeAt(site, "key").name;
    this.#site = site;
    this.#bytes = bytes;
  }

  get unfinished(): string[] {
    const isOwed = this.#promised.some((call) => !call.isExcused) && this.#appended.length === 0;
    return isOwed ? [`the entry with ${this.#name}`] : [];
  }

  /** Calls some node of its site. If that does not succeed, and now and then if it does, it calls up to `repeats` more. */
  call(repeats: number): void {
    const users = this.#users;
    const { random } = users;
    const { checker, scheduler, sites } = users.cluster;
    if (users.isLost(this.#site) || users.elapsedMs - this.#enteredAtMs > REPEAT_MS) return;
    const node = random.pick(sites[this.#site]);
    const timeoutMs = random.pick([20, 300, 30_000, 30_000]);
    const ack = random.pick(["global", "global", "site"]);
    let isDone = false;
    if (repeats > 0) scheduler.after(random.between(0, 800), () => void (isDone || this.call(repeats - 1)));
    node.whenAwake(() => {
      const server = users.serverOf(node);
      if (!server) return;
      const client = { name: `${this.#name}.${this.#calls.length}`, site: this.#site, commanding: false };
      const call = Object.assign(checker.invoked(client, 1), { onEntry: () => this.#entered(call) });
      this.#calls.push(call);
      const succeeded = (index: number) => {
        isDone = random.chance(0.7);
        this.#acknowledged(call, ack, index);
      };
      server.channel
        .appendOnce(this.#name, { data: Buffer.from(call.id.padEnd(this.#bytes)) }, ack, { timeoutMs })
        .then(succeeded, (error) => reportFailure(users, call, error))
        .catch((error) => scheduler.fail(error));
    });
  }

  get #appended(): Call[] {
    return this.#calls.filter(({ index }) => index);
  }

  /** A site that loses its log loses its keys too. */
  #entered(call: Call): void {
    const [first, second] = this.#appended.filter(({ isExcused }) => !isExcused);
    check(!second, () => `exactly once: ${this.#name} is at ${first.index} and ${second.index}`);
    this.#enteredAtMs = Math.min(this.#enteredAtMs, this.#users.elapsedMs);
    if (this.#calls.some(({ outcome, order }) => outcome === "refused" && order < call.order))
      this.#users.reach("key: appended after a refusal");
  }

  #acknowledged(call: Call, ack: "global" | "site", index: number): void {
    if (ack === "site") return void this.#promised.push(call);
    const appended = this.#appended.find((each) => each.index === index);
    check(appended, () => `acknowledgement: ${call.id} was told ${index}, where no entry with its key is`);
    this.#users.cluster.checker.observed(index);
    this.#users.reach(appended === call ? "key: appended" : "key: repeat recognised");
  }
}
