import { floorsOf } from "../../src/bench/floors.js";
import { regionRttMs } from "../../src/dev/regions.js";
import { membersAt, placed } from "../placements.js";
import { COLD_START, lightLoad, ONE_WRITER, type Stage } from "../run.js";

/** The names of the peers' loads. */
export const PEER = {
  etcd3: "etcd, 3 members",
  etcd9: "etcd, 9 members",
  etcdOneWriter: "etcd, 3 members, one writer",
  etcdWan: "etcd, ca/va/ir",
  etcdCold: "etcd, ca/va/ir, first 10 s",
  nats: "NATS, 3 replicas",
};

// Loaded on demand, so that a run without peers does not carry their clients.
const etcd = () => import("../systems/etcd.js");
const nats = () => import("../systems/nats.js");

export const PEER_STAGES: Stage[] = [
  {
    name: PEER.etcd3,
    rows: ["appends-lan", "puts-lan", "one-writer"],
    isPeer: true,
    needs: "etcd",
    async run(run) {
      const members = await (await etcd()).startEtcd(run, 3);
      if (run.wants("appends-lan", "puts-lan")) await run.load(PEER.etcd3, [members]);
      for (const placement of run.wants("one-writer") ? run.options.placements : [])
        await run.load(placed(PEER.etcdOneWriter, placement), [membersAt(placement, members, members[0])], ONE_WRITER);
    },
  },
  {
    name: PEER.etcd9,
    rows: ["puts"],
    isPeer: true,
    needs: "etcd",
    async run(run) {
      await run.load(PEER.etcd9, [await (await etcd()).startEtcd(run, 9)]);
    },
  },
  {
    name: PEER.etcdWan,
    rows: ["latency", "latency-cold"],
    isPeer: true,
    needs: "etcd",
    async run(run) {
      const { leader } = floorsOf(3, regionRttMs).singleLeader;
      const members = await (await etcd()).startEtcd(run, 3, leader, regionRttMs);
      const groups = members.map((member) => [member]);
      if (run.wants("latency-cold")) await run.load(PEER.etcdCold, groups, { ...lightLoad(3), ...COLD_START });
      if (run.wants("latency")) await run.load(PEER.etcdWan, groups, lightLoad(3));
    },
  },
  {
    name: PEER.nats,
    rows: ["appends"],
    isPeer: true,
    needs: "nats-server",
    async run(run) {
      await run.load(PEER.nats, [await (await nats()).startNats(run)]);
    },
  },
];
