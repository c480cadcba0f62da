// What the page's parts share. A user's name only ever goes into `textContent`.
"use strict";
const byId = (id) => document.getElementById(id);
const run = JSON.parse(byId("data").textContent);
const WIDTH = 1100, COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"];

// The last index whose value is not above `value`, or 0.
function floorIndex(values, value) {
  let low = 0, high = values.length - 1;
  while (low < high) {
    const middle = (low + high + 1) >> 1;
    if (values[middle] <= value) low = middle; else high = middle - 1;
  }
  return low;
}

function add(tag, attributes, text = "", parent = "line") {
  const element = document.createElementNS(byId("line").namespaceURI, tag);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  byId(parent).append(element);
  return element;
}

function clock(time, seconds = true) {
  const parts = [time / 3600, time / 60 % 60, ...(seconds ? [time % 60] : [])];
  return parts.map((n) => String(Math.floor(n)).padStart(2, "0")).join(":");
}

// Round values from `from` to `to`, at most `most` of them.
function ticks(from, to, most, steps) {
  const power = 10 ** Math.floor(Math.log10((to - from) / most));
  steps ??= [1, 2, 5, 10].map((factor) => factor * power);
  const step = steps.find((each) => (to - from) / each <= most) ?? (to - from) / most, found = [];
  for (let at = Math.ceil(from / step) * step; at <= to; at += step) found.push(at);
  return found;
}

function clockTicks(from, to) {
  const times = ticks(from, to, 12, [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600]);
  return times.map((time) => [time, clock(time, times[1] - times[0] < 60)]);
}

const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
const polyline = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
const picked = () => run.trains[byId("pick").selectedIndex];

function pick(train) {
  byId("pick").selectedIndex = byId("follow").selectedIndex = run.trains.indexOf(train);
  drawPicked();
  showOnGraph(train);
}

