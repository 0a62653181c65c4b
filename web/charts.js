import { html, svg } from "./dom.js";
import { compact, number } from "./format.js";
import { WINDOW_MS } from "./history.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [32, 448, 12, 84];
const CHARTS = [
  { field: "throughput", title: "Throughput", unit: "entries/s", none: "–" },
  { field: "latency", title: "Commit latency, mean", unit: "ms", none: "no appends here" },
  { field: "lag", title: "Greatest lag in a site", unit: "entries", none: "–" },
];

export function drawCharts(parent, points) {
  parent.replaceChildren(
    ...CHARTS.map(({ field, title, unit, none }) => {
      const value = points.at(-1)[field];
      return html(
        "section",
        { class: `card chart ${field}` },
        html("h3", {}, title),
        html("strong", {}, value === undefined ? none : `${number(value)} ${unit}`),
        plot(points, field, title),
      );
    }),
  );
}

function plot(points, field, title) {
  const nowMs = points.at(-1).atMs;
  const top = roundUp(Math.max(2, ...points.map((point) => 1.1 * (point[field] ?? 0))));
  const xOf = (atMs) => RIGHT - ((RIGHT - LEFT) * (nowMs - atMs)) / WINDOW_MS;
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
    svg("line", { class: "grid", x1: LEFT, x2: RIGHT, y1: yOf(value), y2: yOf(value) }),
    svg("text", { x: LEFT - 6, y: yOf(value) + 3, "text-anchor": "end" }, compact(value)),
  ]);
  return svg(
    "svg",
    { viewBox: `0 0 ${RIGHT + 2} ${BOTTOM + 16}`, role: "img", "aria-label": `${title}, over the last minute` },
    ...grid,
    ...curves,
    svg("text", { x: LEFT, y: BOTTOM + 14 }, `${WINDOW_MS / 1000} s ago`),
    svg("text", { x: RIGHT, y: BOTTOM + 14, "text-anchor": "end" }, "now"),
  );
}

function roundUp(value) {
  const unit = 10 ** Math.floor(Math.log10(value));
  return unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= value);
}
