import type { DialKeys } from "../transport/dialer.js";
import { type ClientFile, readClientFile } from "./files.js";

/** A client's key file. It is read again whenever the client has to reconnect, which is how it follows a rotation. */
export class Credentials {
  readonly #file: string;
  #content: ClientFile;

  constructor(file: string) {
    this.#file = file;
    this.#content = readClientFile(file);
  }

  get token(): string {
    return this.#content.token;
  }

  reload(): DialKeys {
    try {
      this.#content = readClientFile(this.#file);
    } catch {
      // The file may be half copied. The keys in hand are the best there are.
    }
    const { publicKey, secretKey, serverKeys } = this.#content;
    return { publicKey, secretKey, serverKeys };
  }
}
