import type { Checker } from "../checker.js";
import { EMPTY, type State } from "./model.js";
import { execute } from "./model-commands.js";

/** Every state that the model of the store passes through, as it is run on the checker's stream. */
export class History {
  /** The histories that disasters have cut short. A node may have copied its state from one of them. */
  readonly lost: State[][] = [];
  /** Whether changes to the store were lost with one of them. */
  hasLostChanges = false;
  readonly #checker: Checker;
  #states = [EMPTY];

  constructor(checker: Checker) {
    this.#checker = checker;
    checker.onCut = (length) => {
      const { states } = this;
      if (length < states.length - 1) this.lost.push(states);
      this.#states = states.slice(0, length + 1);
      this.hasLostChanges ||= this.#states.at(-1).revision < states.at(-1).revision;
    };
  }

  /** By index of the stream, from 0. */
  get states(): State[] {
    const states = this.#states;
    for (let index = states.length; index <= this.#checker.stream.length; index++) {
      const { command, rules } = this.#checker.callAt(index);
      states.push(command ? execute(states.at(-1), command, index, rules.extendsStore) : states.at(-1));
    }
    return states;
  }

  get latest(): State {
    return this.states.at(-1);
  }
}
