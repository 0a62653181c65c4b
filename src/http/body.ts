import { isUtf8 } from "node:buffer";
import type { HttpBindings } from "@hono/node-server";
import { EntryTooLargeError, InvalidArgumentError, MenciusError } from "../client/errors.js";
import { messageOf, printable } from "../common/text.js";
import { type Budget, LIMITS } from "./limits.js";

/** Reads one request's body within the limits. It counts against the budget until `release`. */
export class Body {
  readonly #http: HttpBindings;
  readonly #budget: Budget;
  #takenBytes = 0;

  constructor(http: HttpBindings, budget: Budget) {
    this.#http = http;
    this.#budget = budget;
  }

  entry(limitBytes: number): Promise<Buffer> {
    return this.#read(
      limitBytes,
      () => new EntryTooLargeError(`The body is over ${limitBytes} bytes (limits.entryBytes)`),
    );
  }

  async json(): Promise<unknown> {
    const tooLarge = () => new MenciusError("BODY_TOO_LARGE", `A JSON body has at most ${LIMITS.jsonBytes} bytes`);
    const bytes = await this.#read(LIMITS.jsonBytes, tooLarge);
    if (!isUtf8(bytes)) throw new InvalidArgumentError("The body is not UTF-8");
    try {
      return JSON.parse(bytes.toString().replace(/^\ufeff/, ""));
    } catch (error) {
      throw new InvalidArgumentError(`The body is not JSON: ${printable(messageOf(error))}`);
    }
  }

  /** Throws `OverloadedError` if the budget has no room. */
  reserve(bytes: number): void {
    this.#budget.take(bytes);
    this.#takenBytes += bytes;
  }

  release(): void {
    this.#budget.give(this.#takenBytes);
    this.#takenBytes = 0;
  }

  async #read(limitBytes: number, tooLarge: () => Error): Promise<Buffer> {
    const { incoming, outgoing } = this.#http;
    const { "content-length": declared = 0, "content-encoding": encoding = "identity", expect } = incoming.headers;
    if (encoding.toLowerCase() !== "identity") throw new InvalidArgumentError("Send the body with no Content-Encoding");
    if (Number(declared) > limitBytes) throw tooLarge();
    this.reserve(Number(declared));
    if (expect && incoming.httpVersion === "1.1") outgoing.writeContinue();

    // One buffer rather than a list of chunks, which could be a byte each and cost far more than they count for.
    let bytes = Buffer.allocUnsafe(Number(declared));
    let length = 0;
    try {
      // The socket has to outlive a refusal, to carry it.
      for await (const chunk of incoming.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
        const needed = length + chunk.length;
        if (needed > limitBytes) throw tooLarge();
        if (needed > bytes.length) {
          const size = Math.min(2 * needed, limitBytes);
          this.reserve(size - bytes.length);
          bytes = Buffer.concat([bytes], size);
        }
        length += chunk.copy(bytes, length);
      }
    } catch (error) {
      throw error instanceof MenciusError ? error : new MenciusError("MALFORMED", "The body was cut short");
    }
    return bytes.subarray(0, length);
  }
}
