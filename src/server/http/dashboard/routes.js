// The looking glass. A search is kept in the address, to be shared and returned to.

import { byId, conditions, count, list, say, table } from "./common.js";
import { pathGraph } from "./drawings.js";

const MAX_ROUTES = 500;
const form = byId("search");
let latest = 0;

const communities = (route) => ["community", "large-community", "extended-community"].flatMap((kind) => route[kind] ?? []);
const COLUMNS = [
  ["Prefix", (route) => route.prefix ?? `${route.family} ${route.nlri}`, "mono"],
  ["Peer", (route) => route.peer + (route.view ? ` (${route.view})` : ""), "mono"],
  ["AS path", (route) => route["as-path"], "mono prose"],
  ["Next hop", (route) => route["next-hop"], "mono"],
  ["Origin", (route) => route.origin],
  ["MED", (route) => route.med, "number"],
  ["Communities", (route) => communities(route).join(" "), "mono prose"],
];

/** @type {(query?: string) => Promise<void>} */
export async function showRoutes(query) {
  const search = ++latest;
  const wanted = new URLSearchParams(query);
  form.reset();
  if (query && !wanted.has("match")) wanted.set("match", form.elements.match.value);
  for (const field of form.elements) if (wanted.has(field.name)) field.value = wanted.get(field.name);
  byId("found").hidden = true;
  if (!query) return say("search-note", "Search the tables of all peers. Every field that you fill in must match.");
  say("search-note", "Searching…");
  try {
    const { records, isCut } = await list(`/api/v1/rib?${wanted}`, MAX_ROUTES, () => search === latest);
    if (search !== latest) return;
    const total = ["No route matches.", "1 route."][records.length] ?? `${count(records.length)} routes.`;
    say("search-note", isCut ? `These are the first ${MAX_ROUTES} routes. Narrow the search, or use xfbmon show routes.` : total);
    const rpki = records.some((route) => route.rpki) ? [["RPKI", (route) => route.rpki]] : [];
    table("route-list", [...COLUMNS, ...rpki], { records }, "");
    pathGraph(byId("graph"), records.map((route) => route["as-path"]));
    byId("found").hidden = !records.length;
  } catch (error) {
    if (search === latest) say("search-note", error.message, true);
  }
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  const query = conditions(form).toString();
  if (location.hash === `#routes?${query}`) showRoutes(query);
  else location.hash = `#routes?${query}`;
});
