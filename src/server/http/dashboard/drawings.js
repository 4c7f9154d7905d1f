// Line charts and the graph of AS paths, in SVG.

import { count, duration, html, note, scroller, svg, update } from "./common.js";

export const CHART_MS = 300000;
const SHORTEST_SPAN_MS = 10000;
const MAX_EDGES = 50;
/** The width of a node, the distance between columns, and the heights of a node's and of a passing line's place. */
const [BOX, ACROSS, NODE_ROOM, LINE_ROOM] = [100, 160, 42, 16];
const COMPACT = new Intl.NumberFormat("en", { notation: "compact" });

/** The next of 2, 4, 10, 20 and so on, whose half is a round number too. */
function ceiling(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return [2, 4, 10].map((step) => step * power).find((top) => top >= value);
}

/** @type {(place: HTMLElement, names: string[], points: {time: number, values: number[], isPaced?: boolean}[], isFill?: boolean) => void} */
export function chart(place, names, points, isFill = false) {
  const [width, height, left, top, bottom] = [Math.max(place.clientWidth, 200), 150, 40, 8, 130];
  const [last, unit] = [points.at(-1), isFill ? "%" : ""];
  const span = Math.max(SHORTEST_SPAN_MS, last ? last.time - points[0].time : 0);
  const most = isFill ? 100 : ceiling(Math.max(0, ...points.flatMap((point) => point.values)));
  const x = (point) => width - ((last.time - point.time) / span) * (width - left);
  const y = (value) => bottom - (Math.min(value, most) / most) * (bottom - top);
  const grid = [0, most / 2, most].flatMap((value) => [
    svg("line", { class: "grid", x1: left, x2: width, y1: y(value), y2: y(value) }),
    svg("text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, COMPACT.format(value) + unit),
  ]);
  const bands = points.map((point, index) => {
    const from = x(points[index - 1] ?? point);
    return point.isPaced ? svg("rect", { class: "paced", x: from, y: top, width: x(point) - from, height: bottom - top }) : "";
  });
  const lines = names.map((_, index) =>
    svg("polyline", { class: `series c${index}`, points: points.map((point) => `${x(point)},${y(point.values[index])}`).join(" ") }));
  const axis = [
    svg("text", { x: left, y: height - 4 }, `${duration(span / 1000)} ago`),
    svg("text", { x: width, y: height - 4, "text-anchor": "end" }, "now"),
  ];
  const legend = names.map((name, index) => html("li", { class: `c${index}` }, `${name} ${count(Math.round(last?.values[index] ?? 0))}${unit}`));
  if (isFill) legend.push(html("li", { class: "warn" }, `Pacing (shaded) ${last?.isPaced ? "on" : "off"}`));
  const drawing = svg("svg", { width: "100%", height, viewBox: `0 0 ${width} ${height}`, "aria-hidden": true }, grid, bands, lines.reverse(), axis);
  update(place, [drawing, html("ul", { class: "legend" }, legend)]);
}

/** A set is one hop, and prepending none. */
const hops = (path) => (path.match(/\{[^}]*\}|\d+/g) ?? []).filter((hop, index, all) => hop !== all[index - 1]);

/** Joins the commonest paths, as many as fit. A node's depth is its greatest distance from a peer. */
function join(paths) {
  const weights = new Map();
  for (const path of paths.map((text) => hops(text).join(" ")).filter(Boolean)) weights.set(path, (weights.get(path) ?? 0) + 1);
  const [nodes, edges] = [new Map(), new Map()];
  let omitted = 0;
  for (const [path, weight] of [...weights].sort((a, b) => b[1] - a[1])) {
    const names = hops(path);
    const keys = names.slice(1).map((name, index) => `${names[index]} ${name}`);
    if (new Set([...edges.keys(), ...keys]).size > MAX_EDGES || nodes.size > MAX_EDGES) {
      omitted += 1;
      continue;
    }
    names.forEach((name, index) => {
      if (!nodes.has(name)) nodes.set(name, { name, depth: 0, before: new Set() });
      const [node, from] = [nodes.get(name), nodes.get(names[index - 1])];
      node.isFirst ||= index === 0;
      node.isOrigin ||= index === names.length - 1;
      if (!from) return;
      const key = keys[index - 1];
      edges.set(key, { from, to: node, weight: weight + (edges.get(key)?.weight ?? 0) });
      node.before.add(from);
    });
  }
  // Paths may disagree about the order of two ASes; marking a node first ends such a cycle.
  const seen = new Set();
  const measure = (node) => {
    if (!seen.has(node)) {
      seen.add(node);
      node.depth = Math.max(0, ...[...node.before].map((other) => measure(other) + 1));
    }
    return node.depth;
  };
  nodes.forEach(measure);
  return { nodes: [...nodes.values()], edges: [...edges.values()], omitted };
}

/** Gives nodes their places, and edges their stops: a line that crosses a column has a place of its own there. */
function arrange(nodes, edges) {
  const columns = [];
  const add = (node) => (columns[node.depth] ??= []).push(node);
  nodes.forEach(add);
  for (const edge of edges) {
    const [from, to] = [edge.from, edge.to].sort((a, b) => a.depth - b.depth);
    edge.stops = [from];
    for (let depth = from.depth + 1; depth < to.depth; depth += 1) {
      edge.stops.push({ depth, before: new Set([edge.stops.at(-1)]) });
      add(edge.stops.at(-1));
    }
    edge.stops.push(to);
  }
  const room = (node) => (node.name ? NODE_ROOM : LINE_ROOM);
  const total = (column) => column.reduce((sum, node) => sum + room(node), 0);
  const height = Math.max(...Object.values(columns).map(total));
  // Near what leads to it, a node has fewer lines that cross.
  const pull = (node) => [...node.before].reduce((sum, other) => sum + (other.y ?? 0), 0) / (node.before.size || 1);
  columns.forEach((column, depth) => {
    let top = (height - total(column)) / 2;
    for (const node of column.sort((a, b) => pull(a) - pull(b))) {
      Object.assign(node, { x: depth * ACROSS + 2, y: top + room(node) / 2 });
      top += room(node);
    }
  });
  return { width: (columns.length - 1) * ACROSS + BOX + 4, height };
}

/** @type {(place: HTMLElement, paths: string[]) => void} */
export function pathGraph(place, paths) {
  const { nodes, edges, omitted } = join(paths);
  const remarks = omitted ? [note(`Paths left out to keep this readable: ${omitted}. Narrow the search to see them.`)] : [];
  if (!nodes.length) return place.replaceChildren(remarks[0] ?? note("These routes have empty AS paths."));
  const { width, height } = arrange(nodes, edges);
  const lines = edges.map(({ stops, weight }) => {
    const curves = stops.slice(1).map(({ x, y }, index) => {
      const [start, bend] = [stops[index], (ACROSS - BOX) / 2];
      return `M${start.x + BOX},${start.y} C${x - bend},${start.y} ${x - bend},${y} ${x},${y} h${BOX}`;
    });
    return svg("path", { d: curves.join(" "), "stroke-width": Math.min(5, 1 + Math.log2(weight) / 2) }, svg("title", {}, `Routes: ${weight}`));
  });
  const boxes = nodes.map(({ name, x, y, isFirst, isOrigin }) =>
    svg("g", { class: isOrigin ? "origin" : isFirst ? "first" : "" },
      svg("title", {}, name),
      svg("rect", { x, y: y - 13, width: BOX, height: 26, rx: 13 }),
      svg("text", { x: x + BOX / 2, y: y + 4 }, name.startsWith("{") ? "AS set" : `AS${name}`)));
  const drawing = svg("svg", { class: "graph", width, height, role: "img", "aria-label": "The AS paths of the routes below" }, lines, boxes);
  const legend = html("ul", { class: "legend" }, html("li", { class: "c2" }, "First hop"), html("li", { class: "good" }, "Origin"));
  return place.replaceChildren(scroller("Graph", drawing), legend, ...remarks);
}
