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

/** Draws the sites on an ellipse, this node's own at the top. */
export function drawPicture(picture, status) {
  const { topology } = status;
  const most = Math.max(...topology.map(({ nodes }) => nodes.length));
  const columns = Math.max(2, most <= 3 ? most : Math.ceil(Math.sqrt(most)));
  const box = {
    columns,
    width: columns * CELL.width + 2 * PADDING,
    height: TITLE_HEIGHT + Math.ceil(most / columns) * CELL.height + PADDING,
  };
  const own = topology.findIndex(({ name }) => name === status.site);
  const spread = topology.length === 1 ? 0 : 1 / Math.sin(Math.PI / topology.length);
  const placed = topology.map((site, rank) => {
    const angle = (2 * Math.PI * (rank - own)) / topology.length;
    return {
      ...site,
      x: spread * (box.width / 2 + 85) * Math.sin(angle),
      y: -spread * (box.height / 2 + 100) * Math.cos(angle),
    };
  });

  const links = placed
    .flatMap((a, rank) => placed.slice(rank + 1).map((b) => (b.name === status.site ? [b, a] : [a, b])))
    .filter(([a]) => placed.length <= MAX_FULL_MESH || a.name === status.site)
    .map(([a, b]) => drawLink(a, b, placed.length));
  const [left, width] = extent(
    placed.map(({ x }) => x),
    box.width,
    MIN_VIEW.width,
  );
  const [top, height] = extent(
    placed.map(({ y }) => y),
    box.height,
    MIN_VIEW.height,
  );
  picture.setAttribute("viewBox", `${left} ${top} ${width} ${height}`);
  picture.replaceChildren(...links, ...placed.map((site) => drawSite(site, box, status)));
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

function drawLink(a, b, siteCount) {
  const towards = (from, to) => from.links.find(({ name }) => name === to.name);
  const { up, direct, rttMs } = (a.speaker ? towards(a, b) : towards(b, a)) ?? {};
  const state = !up ? "down" : direct ? "direct" : "detour";
  const label = state === "direct" ? `${number(rttMs)} ms` : state;
  // The diagonals of four sites cross at their middles.
  const share = siteCount === 4 && Math.hypot(a.x + b.x, a.y + b.y) < 1 ? 0.38 : 0.5;
  const [x, y] = [a.x + (b.x - a.x) * share, a.y + (b.y - a.y) * share];
  return svg(
    "g",
    { class: `link ${state}` },
    svg("line", { x1: a.x, y1: a.y, x2: b.x, y2: b.y }),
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
