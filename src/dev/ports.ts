import { connect, createServer } from "node:net";

/** Above this, the kernel hands out ports to outgoing connections, which could take one while its node is down. */
const EPHEMERAL_PORTS = 32_768;

/** Hands out free loopback ports, counting up. */
export class PortFinder {
  #next: number;

  constructor(first: number) {
    this.#next = first;
  }

  async take(): Promise<number> {
    while (this.#next < EPHEMERAL_PORTS) {
      const port = this.#next++;
      if (await isFree(port)) return port;
    }
    throw new Error(`No free port is left below ${EPHEMERAL_PORTS}`);
  }
}

export function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => {
      socket.destroy();
      resolve(true);
    });
    socket.once("error", () => resolve(false));
  });
}

function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer();
    server.once("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });
}
