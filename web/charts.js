import { html, svg } from "./dom.js";
import { compact, number } from "./format.js";
import { WINDOW_MS } from "./history.js";

const [LEFT, TOP, BOTTOM] = [36, 12, 84];
const CHARTS = [
  { field: "throughput", title: "Throughput", unit: "entries/s" },
  { field: "latency", title: "Commit latency, mean", unit: "ms" },
  { field: "lag", title: "Greatest lag in a site", unit: "entries" },
];

export function drawCharts(parent, points, whyNoLatency) {
  const cards = CHARTS.map(({ field, title, unit }) => {
    const value = points.at(-1)[field];
    const none = field === "latency" ? whyNoLatency : "–";
    return html(
      "section",
      { class: `card chart ${field}` },
      html("h3", {}, title),
      html("strong", {}, value === undefined ? none : `${number(value)} ${unit}`),
      svg("svg", { role: "img", "aria-label": `${title}, over the last minute`, height: BOTTOM + 18 }),
    );
  });
  parent.replaceChildren(...cards);
  for (const [place, { field }] of CHARTS.entries()) plot(cards[place].lastChild, points, field);
}

/** Draws in pixels, so that the labels keep their size at any width. */
function plot(chart, points, field) {
  const right = chart.clientWidth - 2;
  const nowMs = points.at(-1).atMs;
  const top = roundUp(Math.max(2, ...points.map((point) => 1.1 * (point[field] ?? 0))));
  const xOf = (atMs) => right - ((right - LEFT) * (nowMs - atMs)) / WINDOW_MS;
  const yOf = (value) => BOTTOM - ((BOTTOM - TOP) * value) / top;

  const runs = [[]];
  for (const point of points) {
    if (point[field] === undefined) runs.push([]);
    else runs.at(-1).push([xOf(point.atMs), yOf(point[field])]);
  }
  const curves = runs
    .filter((run) => run.length > 0)
    .flatMap((run) => [
      svg("path", { class: "area", d: `M${run.join(" ")}V${BOTTOM}H${run[0][0]}z` }),
      svg("path", { class: "curve", d: `M${run.join(" ")}h0` }),
    ]);
  const grid = [0, top / 2, top].flatMap((value) => [
    svg("line", { class: "grid", x1: LEFT, x2: right, y1: yOf(value), y2: yOf(value) }),
    svg("text", { x: LEFT - 6, y: yOf(value) + 3, "text-anchor": "end" }, compact(value)),
  ]);
  chart.append(
    ...grid,
    ...curves,
    svg("text", { x: LEFT, y: BOTTOM + 14 }, `${WINDOW_MS / 1000} s ago`),
    svg("text", { x: right, y: BOTTOM + 14, "text-anchor": "end" }, "now"),
  );
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value);
}
