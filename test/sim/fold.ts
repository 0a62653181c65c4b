import { crc32 } from "node:zlib";

export const fold = (state: number, command: string | Uint8Array) => crc32(command, state);

/** A machine whose state depends on every command and on their order. Its snapshot fills several chunks. */
export class Fold {
  state = 1;

  apply(command: Uint8Array) {
    this.state = fold(this.state, command.toString().trimEnd());
    return `${this.state}`;
  }

  snapshot() {
    return `${this.state}`.padEnd(300);
  }

  restore(snapshot: Uint8Array) {
    this.state = Number(snapshot.toString());
  }
}
