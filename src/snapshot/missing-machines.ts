import type { Contact } from "../transport/peer-frame.js";

/** Donors of every release refuse in these words, and earlier ones say it in no other way. */
const REFUSAL = /^(?:This node runs no machine named "([\w.-]+)"|The machine ([\w.-]+) has halted)/;
const MAX_ENTRIES = 4096;

/** Remembers which donors have said that they cannot give a user's machine. */
export class MissingMachines {
  readonly #heard = new Set<string>();

  hear(donor: string, refusal: string): void {
    const [, unknown, halted] = REFUSAL.exec(refusal) ?? [];
    const machine = unknown ?? halted;
    if (machine && this.#heard.size < MAX_ENTRIES) this.#heard.add(`${machine} ${donor}`);
  }

  isMissingAtAll(machine: string, donors: readonly Contact[]): boolean {
    return donors.every(({ node }) => this.#heard.has(`${machine} ${node}`));
  }

  forget(): void {
    this.#heard.clear();
  }
}
