// Asking the API, and making elements. Strings only ever become text nodes.

export const LABELS = ["NANN", "DANN", "SPATH", "DPATH", "WITH", "DUPW"];
const TIMEOUT_MS = 15000;

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => document.getElementById(id);

/** Paths are made relative, so that a proxy may serve the page under a prefix.
 * @type {(path: string) => Promise<Response>} */
export async function ask(path) {
  const response = await fetch(`.${path}`, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(() => {
    throw new Error("The collector doesn't answer.");
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Error(body.error ?? `The collector answers with status ${response.status}.`);
}

/** @type {(path: string) => Promise<any>} */
export const get = async (path) => (await ask(path)).json();

/** Follows `next` until there are `limit` records, or the list ends, or the answer is no longer wanted.
 * @type {(path: string, limit: number, isWanted?: () => boolean) => Promise<{records: any[], isCut: boolean}>} */
export async function list(path, limit, isWanted = () => true) {
  const records = [];
  let next = `${path}${path.includes("?") ? "&" : "?"}limit=${limit + 1}`;
  while (next && records.length <= limit && isWanted()) {
    const page = await get(next);
    records.push(...page.records);
    next = page.next;
  }
  return { records: records.slice(0, limit), isCut: records.length > limit };
}

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter((child) => child !== undefined && child !== ""));
  return element;
}

/** @type {(tag: string, attributes?: object, ...children: any[]) => HTMLElement} */
export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

/** @type {(tag: string, attributes?: object, ...children: any[]) => SVGElement} */
export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const badge = (text, tone) => html("span", { class: `badge ${tone}` }, text);
export const note = (text) => html("p", { class: "note" }, text);
export const scroller = (name, child) =>
  html("div", { class: "scroll", tabindex: 0, role: "group", "aria-label": name }, child);

/** Touches only what differs, so that focus, selection and scrolling survive.
 * @type {(parent: Node, children: Node[]) => void} */
export function update(parent, children) {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(child);
    else if (old.isEqualNode(child)) return;
    else if (old.cloneNode().isEqualNode(child.cloneNode())) update(old, [...child.childNodes]);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

/** A column is its title, a function from a record to the cell's content, and perhaps a class.
 * @type {(id: string, columns: [string, Function, string?][], found: {records: any[], isCut?: boolean}, ifNone: string) => void} */
export function table(id, columns, { records, isCut }, ifNone) {
  const head = html("tr", {}, columns.map(([title, , kind = ""]) => html("th", { class: kind, scope: "col" }, title)));
  const row = (record) =>
    html("tr", {}, columns.map(([title, cell, kind = ""]) => html("td", { class: kind, "data-title": title }, cell(record))));
  const whole = html("table", {}, html("thead", {}, head), html("tbody", {}, records.map(row)));
  const cut = isCut ? [note(`Only the first ${count(records.length)} are shown.`)] : [];
  update(byId(id), records.length ? [scroller("Table", whole), ...cut] : [note(ifNone)]);
}

/** Writes a status line, which screen readers announce only when it changes. */
export function say(id, text, isError = false) {
  byId(id).classList.toggle("bad", isError);
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

/** @type {(form: HTMLFormElement) => URLSearchParams} */
export const conditions = (form) =>
  new URLSearchParams([...new FormData(form)].map(([name, value]) => [name, value.trim()]).filter(([, value]) => value));

const NUMBERS = new Intl.NumberFormat("en");
export const count = (number) => (number === undefined ? "" : NUMBERS.format(number));

export function size(bytes) {
  const power = Math.min(4, Math.floor(Math.log2(bytes || 1) / 10));
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds) {
  if (seconds === undefined) return "";
  const parts = [[seconds / 86400, "d"], [(seconds / 3600) % 24, "h"], [(seconds / 60) % 60, "min"], [seconds % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount >= 1);
  return first < 0 ? "0 s" : parts.slice(first, first + 2).map(([amount, unit]) => `${Math.floor(amount)} ${unit}`).join(" ");
}
