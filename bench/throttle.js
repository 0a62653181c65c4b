// Lets the process with this id run for a third of every 100 ms, as a container's CPU quota would.
import { setTimeout as sleep } from "node:timers/promises";

const pid = Number(process.argv[2]);
while (process.connected) {
  process.kill(pid, "SIGSTOP");
  await sleep(67);
  process.kill(pid, "SIGCONT");
  await sleep(33);
}
