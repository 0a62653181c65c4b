import { crc32 } from "node:zlib";

const fold = (state: number, command: string | Uint8Array) => crc32(command, state);

const KEYS = 16;
const keyOf = (id: string) => `${crc32(id) % KEYS}`;

/** A machine whose state depends on every command, and on the order of those that share a key. Its snapshot fills several chunks. */
export class Fold {
  states = {};

  apply(command: Uint8Array) {
    const result = this.preview(command);
    this.states[this.keys(command)[0]] = Number(result);
    return result;
  }

  preview(command: Uint8Array) {
    const id = command.toString().trimEnd();
    return `${fold(this.states[keyOf(id)] ?? 1, id)}`;
  }

  keys(command: Uint8Array) {
    return [keyOf(command.toString().trimEnd())];
  }

  snapshot() {
    return JSON.stringify(this.states).padEnd(300);
  }

  restore(snapshot: Uint8Array) {
    this.states = JSON.parse(snapshot.toString());
  }
}
