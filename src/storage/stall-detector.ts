import type { Clock } from "../common/clock.js";
import type { Disk } from "./disk.js";

/** Soon enough for a client to renew a lease of 1.5 s at another node. */
const SLOW_MS = 250;
/** Where every disk is slow now and then, this keeps all nodes slow, so that clients do not go round in circles. */
const STAYS_SLOW_MS = 2000;
const STALLED_MS = 1000;

interface Write {
  readonly disk: string;
  readonly startMs: number;
}

/** Times the writes to a node's disks. It does no I/O itself, so it still answers when every I/O thread is stuck. */
export class StallDetector {
  readonly #clock: Clock;
  readonly #onStall: (disk: string) => void;
  /** Oldest first. */
  readonly #open = new Set<Write>();
  #slowUntilMs = -Infinity;
  #isChecking = false;
  #reported: Write | undefined;

  /** `onStall` is called once for each stall. */
  constructor(clock: Clock, onStall: (disk: string) => void) {
    this.#clock = clock;
    this.#onStall = onStall;
  }

  /** Whether clients should prefer another node. */
  get isSlow(): boolean {
    return this.#waitedMs >= SLOW_MS || this.#clock.nowMs() < this.#slowUntilMs;
  }

  /** Whether the node is of no use to clients for now. */
  get isStalled(): boolean {
    return this.#waitedMs >= STALLED_MS;
  }

  /** The same disk, with its writes timed. */
  timed(name: string, disk: Disk): Disk {
    return {
      get: (key) => disk.get(key),
      getSync: (key) => disk.getSync(key),
      scan: (...range) => disk.scan(...range),
      batches: (...range) => disk.batches(...range),
      last: (...range) => disk.last(...range),
      clear: (range) => disk.clear(range),
      view: (options) => disk.view(options),
      write: (changes) => this.#time(name, disk.write(changes)),
    };
  }

  get #waitedMs(): number {
    const [oldest] = this.#open;
    return oldest ? this.#clock.nowMs() - oldest.startMs : 0;
  }

  #time(disk: string, writing: Promise<void>): Promise<void> {
    const write = { disk, startMs: this.#clock.nowMs() };
    const end = () => {
      const nowMs = this.#clock.nowMs();
      if (nowMs - write.startMs >= SLOW_MS) this.#slowUntilMs = nowMs + STAYS_SLOW_MS;
      this.#open.delete(write);
    };
    this.#open.add(write);
    writing.then(end, end);
    if (!this.#isChecking) this.#check();
    return writing;
  }

  /** One timer serves all writes. */
  #check(): void {
    const [oldest] = this.#open;
    this.#isChecking = oldest !== undefined;
    if (!oldest) return;
    const leftMs = STALLED_MS - this.#waitedMs;
    if (leftMs <= 0 && oldest !== this.#reported) {
      this.#reported = oldest;
      this.#onStall(oldest.disk);
    }
    this.#clock.after(leftMs > 0 ? Math.ceil(leftMs) : STALLED_MS, () => this.#check());
  }
}
