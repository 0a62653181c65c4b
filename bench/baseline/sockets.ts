import { Dealer, Router } from "zeromq";

/** Nothing is ever sent again, so no queue may drop a message. With no limit, a send also never has to wait. */
const OPTIONS = { sendHighWaterMark: 0, sendTimeout: 0, linger: 0 };

export function dial(port: number): Dealer {
  const socket = new Dealer(OPTIONS);
  socket.connect(`tcp://127.0.0.1:${port}`);
  return socket;
}

export async function listen(port: number): Promise<Router> {
  const socket = new Router(OPTIONS);
  await socket.bind(`tcp://127.0.0.1:${port}`);
  return socket;
}
