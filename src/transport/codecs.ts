import { mencius as schema } from "#schema";
import type { Identity } from "../membership/charter.js";
import type { BranchPoint } from "../membership/roster.js";
import type { LineageState } from "../peers/lineage.js";
import type { Leap, SiteBatch } from "../site/batch.js";
import type { Session } from "../site/sessions.js";
import type { Chunk, Download } from "../snapshot/messages.js";
import type { SiteImage } from "../snapshot/site-image.js";
import type { Checkpoint, Votes } from "../storage/layout.js";
import type { Retained } from "../storage/retention.js";
import type { Placed, StreamBatch } from "../stream/merger.js";
import type { ClientFrame, Entries, NodeFrame } from "./client-frame.js";
import { clientCodec, codec, nodeCodec } from "./codec.js";
import type { PeerFrame } from "./peer-frame.js";

/** What the protocol puts on the wire and on disk. */
export const codecs = {
  peerFrame: nodeCodec<PeerFrame>(schema.PeerFrame),
  clientFrame: clientCodec<ClientFrame>(schema.ClientFrame),
  nodeFrame: nodeCodec<NodeFrame>(schema.NodeFrame),
  requestEntries: clientCodec<Entries>(schema.Entries),
  entries: nodeCodec<Entries>(schema.Entries),
  siteBatch: nodeCodec<SiteBatch>(schema.SiteBatch),
  streamBatch: nodeCodec<StreamBatch>(schema.StreamBatch),
  identity: codec<Identity>(schema.Identity),
  votes: codec<Votes>(schema.Votes),
  lineage: codec<LineageState>(schema.Lineage),
  checkpoint: codec<Checkpoint>(schema.Checkpoint),
  session: codec<Session>(schema.Session),
  placed: codec<Placed>(schema.Placed),
  retained: codec<Retained>(schema.Retained),
  leap: nodeCodec<Leap>(schema.Leap),
  siteImage: codec<SiteImage>(schema.SiteImage),
  chunk: nodeCodec<Chunk>(schema.Chunk),
  branchPoint: codec<BranchPoint>(schema.BranchPoint),
  download: codec<Download>(schema.Download),
};
