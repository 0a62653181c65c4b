import { classes, svg } from "./dom.js";
import { compact, number } from "./format.js";

const CELL = { width: 74, height: 72 };
const TITLE_HEIGHT = 36;
/** A node reports its index this seldom while entries flow, so a smaller lag cannot be told from none. */
const REPORT_AGE_SECONDS = 0.4;
const PADDING = 10;
const MIN_VIEW = { width: 680, height: 320 };
/** With more sites, only this site's links are drawn, as the labels would hide each other. */
const MAX_FULL_MESH = 5;
/** Shrunk any further, the labels cannot be read. */
const MIN_SCALE = 0.85;
const COLUMN = { gap: 12, indent: 86, maxNodesInRow: 3 };

/** Draws the sites, this node's own at the top: on an ellipse if there is room, and else in a column. */
export function drawPicture(picture, status) {
  const room = picture.clientWidth;
  const ellipse = ellipseLayout(status, room);
  const { box, placed, links, view } = room >= MIN_SCALE * ellipse.view.width ? ellipse : columnLayout(status, room);
  picture.setAttribute("viewBox", `${view.left} ${view.top} ${view.width} ${view.height}`);
  picture.replaceChildren(...links, ...placed.map((site) => drawSite(site, box, status)));
}

function boxFor(topology, maxColumns = Infinity) {
  const most = Math.max(...topology.map(({ nodes }) => nodes.length));
  const columns = Math.min(maxColumns, Math.max(2, most <= 3 ? most : Math.ceil(Math.sqrt(most))));
  return {
    columns,
    width: columns * CELL.width + 2 * PADDING,
    height: TITLE_HEIGHT + Math.ceil(most / columns) * CELL.height + PADDING,
  };
}

function ellipseLayout(status, room) {
  const { topology } = status;
  const box = boxFor(topology);
  const margin = topology.length < 5 ? 85 : 42;
  const own = topology.findIndex(({ name }) => name === status.site);
  const spread = topology.length === 1 ? 0 : 1 / Math.sin(Math.PI / topology.length);
  const placed = topology.map((site, rank) => {
    const angle = (2 * Math.PI * (rank - own)) / topology.length;
    return {
      ...site,
      x: spread * (box.width / 2 + margin) * Math.sin(angle),
      y: -spread * (box.height / 2 + 100) * Math.cos(angle),
    };
  });

  const links = placed
    .flatMap((a, rank) => placed.slice(rank + 1).map((b) => (b.name === status.site ? [b, a] : [a, b])))
    .filter(([a]) => placed.length <= MAX_FULL_MESH || a.name === status.site)
    .map(([a, b]) => drawLink(a, b, a, b, labelShare(a, b, placed.length)));
  const [left, width] = extent(
    placed.map(({ x }) => x),
    box.width,
    Math.min(room, MIN_VIEW.width),
  );
  const [top, height] = extent(
    placed.map(({ y }) => y),
    box.height,
    room < MIN_VIEW.width ? 0 : MIN_VIEW.height,
  );
  return { box, placed, links, view: { left, top, width, height } };
}

/** The diagonals of four sites cross at their middles. */
function labelShare(a, b, siteCount) {
  return siteCount === 4 && Math.hypot(a.x + b.x, a.y + b.y) < 1 ? 0.38 : 0.5;
}

/** Only this site's links are drawn, as branches of one line down the left. */
function columnLayout({ topology, site: ownName }, room) {
  const box = boxFor(topology, COLUMN.maxNodesInRow);
  const step = box.height + COLUMN.gap;
  const placed = topology
    .toSorted((a, b) => (b.name === ownName) - (a.name === ownName))
    .map((site, row) => ({ ...site, x: COLUMN.indent + box.width / 2, y: row * step }));
  const [own, ...others] = placed;
  const trunk = svg("path", { class: "trunk", d: `M${COLUMN.indent} 0H0V${placed.at(-1).y}` });
  const branches = others.map((site) => drawLink(own, site, { x: 0, y: site.y }, { x: COLUMN.indent, y: site.y }, 0.5));
  const [left, width] = extent([0, COLUMN.indent + box.width], 4 - 2 * PADDING, room);
  const [top, height] = extent([0, placed.at(-1).y], box.height, 0);
  return { box, placed, links: others.length > 0 ? [trunk, ...branches] : [], view: { left, top, width, height } };
}

/** How far a node is behind the most advanced of its site. Other sites' figures are older, so they do not compare. */
export function lagOf(node, site, throughput = 0) {
  const lag = Math.max(...site.nodes.map(({ commitIndex }) => commitIndex)) - node.commitIndex;
  return lag > throughput * REPORT_AGE_SECONDS ? lag : 0;
}

function extent(centres, size, least) {
  const [low, high] = [Math.min(...centres), Math.max(...centres)];
  const length = Math.max(least, high - low + size + 2 * PADDING);
  return [(low + high - length) / 2, length];
}

/** Draws the link between sites `a` and `b`, with its label at `share` of the way from `start` to `end`. */
function drawLink(a, b, start, end, share) {
  const towards = (from, to) => from.links.find(({ name }) => name === to.name);
  const { up, direct, rttMs } = (a.speaker ? towards(a, b) : towards(b, a)) ?? {};
  const state = !up ? "down" : direct ? "direct" : "detour";
  const label = state === "direct" ? `${number(rttMs)} ms` : state;
  const [x, y] = [start.x + (end.x - start.x) * share, start.y + (end.y - start.y) * share];
  return svg(
    "g",
    { class: `link ${state}` },
    svg("line", { x1: start.x, y1: start.y, x2: end.x, y2: end.y }),
    svg("rect", { x: x - 33, y: y - 12, width: 66, height: 24, rx: 12 }),
    svg("text", { x, y: y + 4 }, label),
  );
}

function drawSite(site, { width, height, columns }, status) {
  const flags = {
    site: true,
    here: site.name === status.site,
    down: !site.speaker,
    awaited: status.waitingOn.includes(site.name),
  };
  const remark = site.role !== "voter" ? site.role : flags.down ? "out of reach" : flags.here ? "this site" : "";
  const nodes = site.nodes.map((node, place) => {
    const row = Math.floor(place / columns);
    const inRow = Math.min(columns, site.nodes.length - row * columns);
    const x = width / 2 + ((place % columns) - (inRow - 1) / 2) * CELL.width;
    return drawNode(node, site, status, `translate(${x} ${TITLE_HEIGHT + row * CELL.height + 19})`);
  });
  return svg(
    "g",
    {
      class: classes(flags),
      transform: `translate(${site.x - width / 2} ${site.y - height / 2})`,
      "data-site": site.name,
    },
    svg("title", {}, site.name),
    svg("rect", { width, height, rx: 12 }),
    svg("text", { x: 16, y: 24 }, shorten(site.name, columns * 5)),
    svg("text", { class: "remark", x: width - 14, y: 23 }, remark),
    ...nodes,
  );
}

function drawNode(node, site, { waitingOn, throughput }, transform) {
  const speaker = node.up && node.name === site.speaker;
  const lag = lagOf(node, site, throughput);
  const health = node.up ? (lag ? `${compact(lag)} behind` : "in step") : site.speaker ? "down" : "unknown";
  const state = node.empty ? "empty" : node.role === "voter" ? health : node.role;
  return svg(
    "g",
    {
      class: classes({ node: true, speaker, down: !node.up, awaited: waitingOn.includes(node.name) }),
      transform,
      "data-node": node.name,
    },
    svg("title", {}, node.up ? `${node.name}, at index ${number(node.commitIndex)}` : node.name),
    svg("circle", { r: 15 }),
    ...(speaker ? [svg("path", { d: "M-6 0h.1M-2-4a6 6 0 0 1 0 8M3-7.5a11 11 0 0 1 0 15" })] : []),
    svg("text", { y: 32 }, shorten(node.name, 9)),
    svg("text", { class: "lag", y: 46 }, state),
  );
}

/** Names tend to differ at their ends, so the middle goes. */
function shorten(name, most) {
  const letters = [...name];
  return letters.length <= most ? name : `${letters.slice(0, most - 5).join("")}…${letters.slice(-4).join("")}`;
}
