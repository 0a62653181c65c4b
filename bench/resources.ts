import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";

/** The folders, processes and connections of the present stage, which end with it, the last first. */
export class Resources {
  readonly #root: string;
  readonly #cleanUps: (() => unknown)[] = [];

  constructor(root: string) {
    this.#root = root;
  }

  /** A folder that lasts as long as the present stage. */
  folder(): string {
    const folder = mkdtempSync(join(this.#root, "stage-"));
    this.afterStage(() => rmSync(folder, { recursive: true, force: true }));
    return folder;
  }

  afterStage(cleanUp: () => unknown): void {
    this.#cleanUps.unshift(cleanUp);
  }

  async endStage(): Promise<void> {
    for (const cleanUp of this.#cleanUps.splice(0)) await cleanUp();
  }
}
