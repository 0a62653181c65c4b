import { drawCharts } from "./charts.js";
import { byId, html, setText } from "./dom.js";
import { bytes, number } from "./format.js";
import { History } from "./history.js";
import { drawPicture } from "./picture.js";
import { changesBetween, verdictOf, whyNoLatency } from "./words.js";

const POLL_MS = 500;
const TIMEOUT_MS = 4000;
const MAX_CHANGES = 100;

const history = new History();
let previous;

byId("login").addEventListener("submit", (event) => {
  event.preventDefault();
  // Kept for this tab only, and sent only in a header.
  sessionStorage.setItem("token", byId("token").value.trim());
  byId("login").reset();
  byId("login").hidden = true;
  poll();
});
poll();

async function poll() {
  const token = sessionStorage.getItem("token");
  try {
    const headers = token ? { Authorization: `Bearer ${token}` } : {};
    const response = await fetch("v1/status", { headers, signal: AbortSignal.timeout(TIMEOUT_MS) });
    if (response.status === 401) return askForToken(token);
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.message);
    show(answer);
  } catch (error) {
    history.miss(performance.now());
    byId("view").classList.add("stale");
    const details = [error.message, "The rest of the cluster may be well: every node serves this page."];
    announce({ tone: "bad", headline: `${previous?.node ?? "The node"} does not answer`, details });
  }
  setTimeout(poll, POLL_MS);
}

function askForToken(refused) {
  sessionStorage.removeItem("token");
  const headline = refused ? "The token is unknown, or was revoked" : "This cluster is secured";
  announce({
    tone: "warn",
    headline,
    details: ["Paste any token that mencius keygen made, such as clients/monitor.token."],
  });
  byId("view").hidden = true;
  byId("login").hidden = false;
  byId("token").focus();
}

function announce({ tone, headline, details }) {
  byId("verdict").className = tone;
  setText("headline", headline);
  setText("detail", details.join("\n"));
}

function show(status) {
  history.add(status, performance.now());
  document.title = `${status.node} · ${status.cluster}`;
  setText("cluster", status.cluster);
  setText("viewpoint", `as seen by ${status.node} of site ${status.site}`);
  announce(verdictOf(status));
  // The drawings fit the width that they get, which is 0 while they are hidden.
  byId("view").hidden = false;
  drawPicture(byId("picture"), { ...status, throughput: history.points.at(-1).throughput });
  drawCharts(byId("charts"), history.points, whyNoLatency(status));
  showFacts(status);
  for (const change of previous ? changesBetween(previous, status) : ["Began watching"]) note(change);
  previous = status;
  byId("view").classList.remove("stale");
}

function showFacts(status) {
  const { syncMs } = history.points.at(-1);
  const facts = [
    ["Commit index", number(status.commitIndex)],
    ["First index", number(status.firstIndex)],
    ["Backlog", bytes(status.backlogBytes)],
    ["Disk sync, mean", syncMs === undefined ? "–" : `${number(syncMs)} ms`],
    ["Speaker", status.speaker ? `${status.speaker}, term ${status.term}` : "–"],
    ["Commit mode", status.commit],
    ...status.machines.map(({ name, appliedIndex, halted }) => [
      `Machine ${name}`,
      `${halted ? "halted at" : "at"} ${number(appliedIndex)}`,
    ]),
  ];
  byId("facts").replaceChildren(
    ...facts.map(([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value))),
  );
}

function note(change) {
  byId("changes").prepend(html("li", {}, html("time", {}, new Date().toLocaleTimeString("en-GB")), change));
  byId("changes").children[MAX_CHANGES]?.remove();
}
