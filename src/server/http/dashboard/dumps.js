// The finished dumps, a page at a time.

import { byId, get, html, note, size, table } from "./common.js";

const NEWEST = "/api/v1/dumps?limit=100";
const COLUMNS = [
  ["File", (dump) => html("a", { href: `.${dump.url}`, download: "" }, dump.name.split("/").at(-1)), "mono"],
  ["Holds", (dump) => (dump.kind === "rib" ? "Tables" : "Messages")],
  ["Time (UTC)", (dump) => dump.time.slice(0, 16).replace("T", " ")],
  ["Size", (dump) => size(dump.bytes), "number"],
];
let older;

async function show(path) {
  try {
    const page = await get(path);
    table("dump-list", COLUMNS, page, "None yet. A dump appears when its interval ends, unless [archive] turns dumps off.");
    older = page.next;
    byId("older-dumps").disabled = !older;
  } catch (error) {
    byId("dump-list").replaceChildren(note(error.message));
  }
}

export const showDumps = () => show(NEWEST);

byId("newest-dumps").addEventListener("click", showDumps);
byId("older-dumps").addEventListener("click", () => show(older));
