// No lease ends early. The model shows that a lease ends only by reports against its last renewal. This shows that no
// node makes such a report until, by its own clock, the time to live has passed since that renewal was sent.
import { kvCodecs } from "../../../src/kv/messages.js";
import { type Call, check } from "../checker.js";
import type { Place } from "../network.js";
import type { Users } from "./users.js";

/** What the clock of each running engine read when a command was sent. */
const readings = new WeakMap<Call, Map<object, number>>();

export function checkLeaseTiming(users: Users, call: Call, place: Place): void {
  const { cluster, history } = users;
  const { grantTtlMs, renew, lease, overdue } = kvCodecs.command.decode(call.command);
  const running = cluster.nodes.filter(({ engine }) => engine);
  if (grantTtlMs || renew || lease.length > 0)
    readings.set(call, new Map(running.map((node) => [node.engine, node.nowMs()])));
  // After a disaster, an id may mean another lease to a node that has not heard of it.
  if (!overdue || history.lost.length > 0) return;

  const node = running.find(({ name, site }) => site === place.site && place.name.startsWith(`${name}-`));
  for (const { id, renewals } of overdue.leases) {
    const renewed = history.states.find(({ leases }) => leases.get(id)?.renewals === renewals);
    check(renewed, () => `lease: ${place.name} reports lease ${id} after renewal ${renewals}, which never was`);
    const sentAtMs = readings.get(cluster.checker.callAt(renewed.index))?.get(node?.engine);
    if (sentAtMs === undefined) continue;
    const [ageMs, { ttlMs }] = [node.nowMs() - sentAtMs, renewed.leases.get(id)];
    check(ageMs >= ttlMs, () => `lease: ${node.name} reports lease ${id} of ${ttlMs} ms after only ${ageMs} ms`);
    users.reach("lease: reported in time");
  }
}
