// The live tail. It asks for a few messages a round and skips the rest, so a table transfer costs it nothing more.

import { LABELS, ask, badge, byId, conditions, count, get, html, say } from "./common.js";

const PER_ROUND = 50;
const MAX_ROWS = 200;
/** How far back it looks at the start, and how far it may fall behind while a filter searches. */
const [LOOK_BACK, MAX_LAG] = [PER_ROUND, 100000];
const SHOWN_PREFIXES = 4;
const STATES = [undefined, "Idle", "Connect", "Active", "OpenSent", "OpenConfirm", "Established"];

const [form, rows] = [byId("tail-filter"), byId("messages")];
/** Replaced when the filter changes, which makes an answer that is under way void. */
let tail = { filter: "", skipped: 0 };
let isPaused = false;

function describeUpdate(message) {
  const labelled = (prefixes, labels, otherwise) => prefixes.map((prefix, index) => [prefix, labels?.[index] ?? otherwise]);
  const others = (groups = [], otherwise) =>
    groups.flatMap(({ family, routes = [] }) => routes.map((route) => [route.prefix ?? family, route.label ?? otherwise]));
  const routes = [
    ...(message.announcements ?? []).flatMap((group) => labelled(group.prefixes, group.labels, "announced")),
    ...labelled(message.withdrawals ?? [], message.withdrawal_labels, "withdrawn"),
    ...others(message.other_announcements, "announced"),
    ...others(message.other_withdrawals, "withdrawn"),
  ];
  const path = (message.path ?? []).map((hop) => (Array.isArray(hop) ? `{${hop}}` : hop)).join(" ");
  return [
    ...routes.slice(0, SHOWN_PREFIXES).map(([prefix, label]) =>
      html("span", { class: "route" }, badge(label, `c${LABELS.indexOf(label)}`), ` ${prefix}`)),
    routes.length > SHOWN_PREFIXES ? `and ${count(routes.length - SHOWN_PREFIXES)} more ` : "",
    path && html("span", { class: "c1" }, `via ${path}`),
    message.end_of_rib && `End of RIB, ${message.end_of_rib}`,
  ];
}

function describe(message) {
  const joined = (...parts) => [parts.filter(Boolean).join(": ")];
  const { notification = {} } = message;
  switch (message.type) {
    case "UPDATE": return describeUpdate(message);
    case "OPEN": return [`AS${message.asn}, identifier ${message.router_id}, hold time ${message.hold_time} s`];
    case "NOTIFICATION": return joined(notification.code_name ?? `Code ${notification.code}`, notification.subcode_name, notification.message);
    case "RIS_PEER_STATE": return joined(`${STATES[message.old_state]} → ${STATES[message.new_state]}`, message.cause);
    default: return joined(message.family);
  }
}

/** In XFB, text never holds an angle bracket, so tags can be told without a parser. */
function indented(xml) {
  let depth = 0;
  return xml.trim().split(/(?<=>)(?=<)/).map((line) => {
    if (line.startsWith("</")) depth -= 1;
    const text = "  ".repeat(Math.max(depth, 0)) + line;
    if (!line.includes("</") && !line.endsWith("/>")) depth += 1;
    return text;
  }).join("\n");
}

async function open(details, position) {
  // Otherwise the message would move away while it is read.
  pause(true);
  if (details.querySelector("pre")) return;
  const text = details.appendChild(html("pre", {}, "Loading…"));
  try {
    text.textContent = indented(await (await ask(`/api/v1/messages/${position}`)).text());
  } catch (error) {
    text.textContent = error.message;
  }
}

const notice = (text) => html("li", {}, html("p", { class: "note warn" }, text));

function row({ data: message }) {
  if (message.gap) return notice(`Gap: ${message.message}`);
  const { position } = message;
  const time = new Date(message.timestamp * 1000).toISOString();
  const details = html("details", {}, html("summary", {},
    html("time", { class: "mono", datetime: time, title: time }, time.slice(11, 23)),
    html("span", { class: "mono" }, `${message.direction === "sent" ? "to " : ""}${message.peer} AS${message.peer_asn}`),
    html("span", { class: message.type === "NOTIFICATION" ? "bad" : "" }, message.type.replace("RIS_PEER_", "")),
    html("span", { class: "mono" }, message.malformed && [badge("malformed", "bad"), " "], describe(message))));
  details.addEventListener("toggle", () => details.open && open(details, position));
  return html("li", {}, details);
}

function report() {
  if (tail.error) return say("tail-note", tail.error, true);
  const doing = isPaused ? "Paused." : rows.children.length ? "Live." : "Waiting for messages.";
  const sampling = tail.skipped ? " This is a sample: more came than the page shows. xfbmon tail gives every message." : "";
  return say("tail-note", `${doing} The last ${MAX_ROWS} are kept, newest first, in UTC. Open one for its XFB.${sampling}`);
}

function pause(wanted) {
  isPaused = wanted;
  byId("pause").textContent = isPaused ? "Resume" : "Pause";
  report();
}

async function advance(own) {
  const { journal } = await get("/api/v1/status");
  if (own.journal !== journal.id) Object.assign(own, { journal: journal.id, after: Math.max(0, journal.position - LOOK_BACK) });
  if (own.after >= journal.position) return;
  // Without a filter it is known beforehand what won't fit; with one, only after a full page.
  const isBehind = !own.filter || own.wasFull || journal.position - own.after > MAX_LAG;
  const after = isBehind ? Math.max(own.after, journal.position - PER_ROUND) : own.after;
  const page = await get(`/api/v1/messages?after=${after}@${journal.id}&limit=${PER_ROUND}&${own.filter}`);
  if (own !== tail || isPaused) return;
  if (after > own.after) rows.prepend(notice(`Skipped ${count(after - own.after)} messages to keep up.`));
  own.skipped += after - own.after;
  own.after = parseInt(page.position, 10);
  own.wasFull = page.records.length === PER_ROUND;
  rows.prepend(...page.records.map(row).reverse());
  while (rows.children.length > MAX_ROWS) rows.lastChild.remove();
}

export async function refreshTail() {
  const own = tail;
  if (isPaused || own.isBusy) return;
  own.isBusy = true;
  own.error = await advance(own).catch((error) => error.message);
  own.isBusy = false;
  report();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  tail = { filter: conditions(form).toString(), skipped: 0 };
  rows.replaceChildren();
  pause(false);
  refreshTail();
});
byId("pause").addEventListener("click", () => pause(!isPaused));
