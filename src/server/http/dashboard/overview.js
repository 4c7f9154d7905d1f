// Figures, peers, charts, chains and subscribers.

import { LABELS, badge, byId, count, duration, get, html, list, size, table, update } from "./common.js";
import { CHART_MS, chart } from "./drawings.js";

const MAX_ROWS = 1000;
/** Those of the charts' span, oldest first. */
let samples = [];
let previous;

const isUp = ({ state }) => state === "Established";
const state = (link) =>
  link.disabled ? badge("Disabled", "warn") : badge(link.state, isUp(link) ? "good" : link.state.startsWith("Open") ? "warn" : "bad");

function peerName(peer) {
  const remark = peer.description ?? (peer.reporter && `${peer.view}, from ${peer.reporter}`);
  const address = html("a", { class: "mono", href: `#routes?${new URLSearchParams({ peer: peer.address })}` }, peer.address);
  return [address, remark && html("small", {}, remark)];
}

function sample(status, queues) {
  const time = Date.parse(status.time);
  const seconds = previous ? (time - Date.parse(previous.time)) / 1000 : 0;
  // Over so short a time, a rate would be noise.
  if (seconds > 0 && seconds < 0.5) return;
  if (seconds > 0) {
    // A session's counts end with it, which must not show as a negative rate.
    const rate = (label) => Math.max(0, status.labels[label] - previous.labels[label]) / seconds;
    const pacing = (queue, index) => queue.pacing || queue["pacing-count"] > previous.queues[index]["pacing-count"];
    samples.push({
      time,
      messages: Math.max(0, status.journal.position - previous.journal.position) / seconds,
      rates: LABELS.map((label) => rate(label.toLowerCase())),
      fills: queues.map((queue) => (100 * queue.items) / (queue["item-limit"] || 1)),
      isPaced: queues.some(pacing),
    });
  }
  samples = samples.filter((one) => one.time > time - CHART_MS && one.time <= time);
  previous = { ...status, queues };
}

function drawFigures(status, peers) {
  const figures = [
    ["Peers up", `${peers.filter(isUp).length} of ${peers.length}`, peers.every(isUp) ? "" : "bad"],
    ["Routes", count(status.routes)],
    ["Messages/s", count(Math.round(samples.at(-1)?.messages ?? 0))],
    ["Journal", size(status.journal.bytes)],
    ["Messages to archive", count(status["archive-lag"])],
  ];
  const figure = ([title, value, tone = ""]) => html("div", {}, html("dt", {}, title), html("dd", { class: tone }, value));
  update(byId("figures"), figures.map(figure));
}

function drawLinks(status, peers, chains, subscribers) {
  const age = ({ "last-message": time }) => time && `${duration((Date.parse(status.time) - Date.parse(time)) / 1000)} ago`;
  const [stateColumn, uptime, lastMessage, lastError] = [
    ["State", state],
    ["Uptime", (link) => duration(link.uptime), "number"],
    ["Last message", age, "number"],
    ["Last error", (link) => link["last-error"], "prose"],
  ];
  table("peers", [
    ["Peer", peerName], ["AS", (peer) => peer.asn], stateColumn, uptime,
    ["Routes", (peer) => count(peer.routes), "number"], ["Messages", (peer) => count(peer.messages), "number"],
    lastMessage, lastError,
  ], peers, "None of its own.");
  table("chains", [
    ["Upstream", (chain) => chain.address], stateColumn, uptime,
    ["Gaps", (chain) => count(chain.gaps), "number"], lastMessage, lastError,
  ], chains, "None. A [[chain]] in the settings takes over another collector's messages.");
  table("subscribers", [
    ["Client", ({ address, port }) => `${address.includes(":") ? `[${address}]` : address}:${port}`],
    ["Service", (client) => client.service], ["Lag in messages", (client) => count(client.lag), "number"],
  ], subscribers, "None. xfbmon tail follows the stream.");
}

/** Gives the collector's status. The charts take their samples in the other views too. */
export async function refreshOverview() {
  const isShown = !byId("overview-view").hidden;
  const lists = (isShown ? ["queues", "sessions", "chains", "subscribers"] : ["queues"]).map((name) => list(`/api/v1/${name}`, MAX_ROWS));
  const [status, queues, peers, chains, subscribers] = await Promise.all([get("/api/v1/status"), ...lists]);
  byId("identity").textContent = `${status.name} · AS${status.asn}`;
  document.title = `${status.name} · xfbmon`;
  sample(status, queues.records);
  if (!isShown) return status;

  const isEmpty = !peers.records.length && !chains.records.length && !status.routes;
  byId("welcome").hidden = !isEmpty;
  byId("peers-card").hidden = isEmpty;
  drawFigures(status, peers.records);
  drawLinks(status, peers, chains, subscribers);
  chart(byId("rate-chart"), LABELS, samples.map(({ time, rates }) => ({ time, values: rates })));
  const fills = samples.map(({ time, fills: values, isPaced }) => ({ time, values, isPaced }));
  chart(byId("queue-chart"), queues.records.map((queue) => queue.name), fills, true);
  return status;
}
