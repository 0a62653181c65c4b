import { mencius as schema } from "#schema";
import type { MemberState } from "../mencius/member.js";
import type { SiteBatch } from "../site/batch.js";
import type { Session } from "../site/sessions.js";
import type { Download } from "../snapshot/messages.js";
import type { SiteImage } from "../snapshot/site-image.js";
import type { Checkpoint, Identity } from "../storage/layout.js";
import type { Retained } from "../storage/retention.js";
import type { Cut, Placed, StreamBatch } from "../stream/merger.js";
import type { ClientFrame, Entries, NodeFrame } from "./client-frame.js";
import { codec } from "./codec.js";
import type { PeerFrame } from "./peer-frame.js";

/** What the protocol puts on the wire and on disk. */
export const codecs = {
  peerFrame: codec<PeerFrame>(schema.PeerFrame),
  clientFrame: codec<ClientFrame>(schema.ClientFrame),
  nodeFrame: codec<NodeFrame>(schema.NodeFrame),
  entries: codec<Entries>(schema.Entries),
  siteBatch: codec<SiteBatch>(schema.SiteBatch),
  streamBatch: codec<StreamBatch>(schema.StreamBatch),
  identity: codec<Identity>(schema.Identity),
  memberState: codec<MemberState>(schema.MemberState),
  checkpoint: codec<Checkpoint>(schema.Checkpoint),
  session: codec<Session>(schema.Session),
  placed: codec<Placed>(schema.Placed),
  retained: codec<Retained>(schema.Retained),
  cut: codec<Cut>(schema.Cut),
  siteImage: codec<SiteImage>(schema.SiteImage),
  download: codec<Download>(schema.Download),
};
