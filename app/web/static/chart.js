// A line chart in SVG, drawn at its container's size so that its text stays readable at any width.

import { html, svg } from "./dom.js";
import { short } from "./format.js";

const HEIGHT = 264;
const MARGIN = { left: 46, right: 12, top: 16, bottom: 38 };
const charts = new WeakMap();
const resizing = new ResizeObserver((entries) => entries.forEach(({ target }) => draw(target)));

/**
 * Show {xs, lines: [{name, ys}], xLabel, guides: [{x, name}], dot: {x, y}}, or a sentence in place of a chart.
 * `xs` rise, and a y of null is a gap. The pointer or the arrow keys read values off the lines.
 */
export function showChart(container, chart) {
  charts.set(container, { chart });
  resizing.observe(container);
  draw(container);
}

function draw(container) {
  const state = charts.get(container);
  const width = container.clientWidth;
  if (!width || width === state.width) return;
  state.width = width;
  const { chart } = state;
  container.replaceChildren(...(typeof chart === "string" ? [html("p", { class: "note" }, chart)] : plot(chart, width)));
}

function plot({ xs, lines, xLabel, guides = [], dot }, width) {
  const values = lines.flatMap(({ ys }) => ys).filter((y) => y !== null);
  const yTicks = ticks(Math.min(...values), Math.max(...values), 5);
  const [left, right, top, bottom] = [MARGIN.left, width - MARGIN.right, MARGIN.top, HEIGHT - MARGIN.bottom];
  const across = scale(xs[0], xs.at(-1), left, right);
  const up = scale(yTicks[0], yTicks.at(-1), bottom, top);
  const isInside = (x) => across(x) > left - 0.5 && across(x) < right + 0.5;
  const upright = (x, kind) => svg("line", { class: kind, x1: across(x), x2: across(x), y1: top, y2: bottom });
  const centred = (x, y, text) => svg("text", { x, y, "text-anchor": "middle" }, text);
  const spot = (x, y, index, r) => svg("circle", { class: `line-${index}`, cx: across(x), cy: up(y), r });
  const trace = (ys) => ys.map((y, at) => (y === null ? "" : `${ys[at - 1] == null ? "M" : "L"}${across(xs[at])} ${up(y)}`));
  const key = html("p", { class: "key", "aria-live": "polite" });
  const cursor = svg("g");
  let shown = null;

  const read = (at) => {
    shown = at;
    const reading = (y) => (y == null ? "" : ` ${short(y, 4)}`);
    const entries = lines.map(({ name, ys }, index) => html("span", { class: `line-${index}` }, name + reading(ys[at])));
    key.replaceChildren(...entries, at === null ? "" : html("span", {}, `at${reading(xs[at])}`));
    const spots = lines.flatMap(({ ys }, index) => (ys[at] == null ? [] : spot(xs[at], ys[at], index, 3.5)));
    cursor.replaceChildren(...(at === null ? [] : [upright(xs[at], "cursor"), ...spots]));
  };
  const onpointermove = ({ clientX, currentTarget }) => {
    const distances = xs.map((x) => Math.abs(across(x) - clientX + currentTarget.getBoundingClientRect().left));
    read(distances.indexOf(Math.min(...distances)));
  };
  const onkeydown = (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (step) read(Math.max(0, Math.min(xs.length - 1, shown === null ? xs.length >> 1 : shown + step)));
  };
  const clear = () => read(null);
  clear();

  const label = `${lines.map(({ name }) => name).join(" and ")} against ${xLabel}. The arrow keys read it.`;
  const listeners = { onpointermove, onkeydown, onpointerleave: clear, onblur: clear };
  const picture = svg(
    "svg",
    { viewBox: `0 0 ${width} ${HEIGHT}`, role: "img", "aria-label": label, tabindex: 0, ...listeners },
    yTicks.map((y) => [
      svg("line", { class: "rule", x1: left, x2: right, y1: up(y), y2: up(y) }),
      svg("text", { x: left - 7, y: up(y) + 4, "text-anchor": "end" }, short(y)),
    ]),
    ticks(xs[0], xs.at(-1), width / 80).filter(isInside).map((x) => centred(across(x), bottom + 16, short(x))),
    centred((left + right) / 2, HEIGHT - 4, xLabel),
    guides.filter(({ x }) => isInside(x)).map(({ x, name }) => [upright(x, "guide"), centred(across(x), top - 5, name)]),
    lines.map(({ ys }, index) => svg("path", { class: `line-${index}`, d: trace(ys).join("") })).reverse(),
    // A point between two gaps has no line to show it.
    lines[0].ys.map((y, at, ys) => y !== null && (ys[at - 1] ?? ys[at + 1] ?? null) === null && spot(xs[at], y, 0, 3.5)),
    dot && spot(dot.x, dot.y, 0, 5),
    cursor,
  );
  return [key, picture];
}

const scale = (low, high, from, to) => (value) => from + (high > low ? (value - low) / (high - low) : 0.5) * (to - from);

/** About `count` round numbers that cover the range. */
function ticks(low, high, count) {
  const rough = (high - low || Math.abs(high) || 1) / count;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough * 0.8);
  const first = Math.floor(low / step + 1e-3);
  const length = Math.max(2, Math.ceil(high / step - 1e-3) - first + 1);
  return Array.from({ length }, (_, index) => (first + index) * step);
}
