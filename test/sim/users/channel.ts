import { Channel, type ChannelOptions } from "../../../src/client/channel.js";
import { NotAppendedError, OutcomeUnknownError, UnavailableError } from "../../../src/client/errors.js";
import type { Runtime } from "../../../src/client/runtime.js";
import type { Clock } from "../../../src/common/clock.js";
import { kvCodecs } from "../../../src/kv/messages.js";
import { KV } from "../../../src/state/records.js";
import { type Call, check } from "../checker.js";
import type { Place } from "../network.js";
import type { Random } from "../random.js";
import { checkLeaseTiming } from "./lease-timing.js";
import type { Users } from "./users.js";

export function runtimeOn(clock: Clock, random: Random): Runtime {
  return { ...clock, soon: (action) => clock.after(0, action), random: () => 1 + random.below(2 ** 32) };
}

export const isAppendError = (error) => error instanceof NotAppendedError || error instanceof OutcomeUnknownError;

/** An append may fail in only two ways, and the checker holds each to what it claims. */
export function reportFailure(users: Users, call: Call, error): void {
  check(isAppendError(error), () => `errors: ${call.id} failed with ${error.stack}`);
  users.cluster.checker.failed(call, error);
  users.reach(/no longer knows/.test(error.message) ? "append: site has forgotten" : `append: ${error.code}`);
}

/** The production `Channel`. It labels each entry and tells the checker of it, whichever code appends it. */
export class CheckedChannel extends Channel {
  readonly calls: Call[] = [];
  readonly #users: Users;
  readonly #place: Place;

  constructor(users: Users, place: Place, options: ChannelOptions) {
    super(options);
    this.#users = users;
    this.#place = place;
  }

  /** A simulated node has no status. Clients ask for it only to word an error. */
  override ask(question, options) {
    return question.status ? Promise.reject(new UnavailableError("No status")) : super.ask(question, options);
  }

  override append(entry, ack, options, appender?) {
    // The calls with one idempotency key are judged together, by their caller.
    if (appender && appender !== this.urgent) return super.append(entry, ack, options, appender);
    const { checker, scheduler } = this.#users.cluster;
    const { name, site } = this.#place;
    const client = { name: appender ? `${name}-urgent` : name, site, commanding: false };
    const call = checker.invoked(client, this.calls.length + 1, entry.machine === KV ? entry.data : undefined);
    this.calls.push(call);
    try {
      if (call.command) checkLeaseTiming(this.#users, call, this.#place);
    } catch (violation) {
      // The caller would take it for an append that failed.
      scheduler.fail(violation);
    }
    if (call.command && appender && kvCodecs.command.decode(call.command).maintenance.length > 0)
      this.#users.reach("delete announced");
    const label = call.command ? { seed: call.order + 1 } : { data: Buffer.from(call.id.padEnd(entry.data.length)) };
    const appending = (async () => super.append({ ...entry, ...label }, ack, options, appender))();
    appending
      .then(
        (index) => checker.acknowledged(call, ack, index),
        (error) => reportFailure(this.#users, call, error),
      )
      .catch((error) => scheduler.fail(error));
    return appending;
  }
}
