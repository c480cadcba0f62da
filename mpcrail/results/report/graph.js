// The train graph: time across, the stations down. The wheel zooms, a drag pans, a click picks.
const GRAPH = { left: 190, right: 12, top: 24, bottom: 8, height: 620, busy: 40 };
const DELAYS = [[60, "#009E73", "within 1 min"], [180, "#E69F00", "within 3 min"], [Infinity, "#D55E00", "later"]];
const view = { time: [], place: [] };
const corridor = () => run.corridors[byId("corridor").selectedIndex];
const onCorridor = (each) => run.trains.filter((train) => each.knots[train.way][0].length);
const wholeDay = () => extent(onCorridor(corridor()).flatMap((train) => [train.time[0], train.time.at(-1) + 1]));

// A position along a train's route, on the corridor; NaN on a branch.
function onLine(train, at) {
  const [along, places] = corridor().knots[train.way], i = Math.min(floorIndex(along, at), along.length - 2);
  if (at < along[0] - 1 || at > along.at(-1) + 1) return NaN;
  return places[i] + (places[i + 1] - places[i]) * (at - along[i]) / (along[i + 1] - along[i] || 1);
}

const graphX = (time) =>
  GRAPH.left + (time - view.time[0]) / (view.time[1] - view.time[0]) * (WIDTH - GRAPH.left - GRAPH.right);
const graphY = (at) =>
  GRAPH.top + 8 + (at - view.place[0]) / (view.place[1] - view.place[0]) * (GRAPH.height - GRAPH.top - 16 - GRAPH.bottom);

function drawGrid() {
  for (const [time, text] of clockTicks(...view.time)) {
    add("path", { class: "grid", d: `M${graphX(time)} ${GRAPH.top}V${GRAPH.height}` }, "", "axes");
    add("text", { class: "hour", x: graphX(time), y: 15 }, text, "axes");
  }
  const marks = ticks(...view.place, 10).map((at) => [`${+(at / 1000).toFixed(3)} km`, at]);
  let last = -Infinity;
  for (const [name, at] of corridor().stations.length > 1 ? corridor().stations : marks) {
    const y = graphY(at);
    if (y < GRAPH.top || y > GRAPH.height) continue;
    add("path", { class: "grid", d: `M${GRAPH.left} ${y}H${WIDTH}` }, "", "axes");
    if (y - last < 10) continue;
    add("text", { class: "station", x: GRAPH.left - 5, y: (last = y) + 3 }, name.slice(0, 32), "axes");
  }
}

function kindOf(train, mixed) {
  if (byId("colour").value === "delay") {
    const worst = Math.max(0, ...train.stops.map((stop) => stop[4] ?? 0));
    return DELAYS.find(([most]) => worst <= most).slice(1);
  }
  const places = corridor().knots[train.way][1];
  const name = (mixed && train.category) || (places.at(-1) > places[0] ? "down the page" : "up the page");
  if (!kindOf.names.includes(name)) kindOf.names.push(name);
  return [COLOURS[kindOf.names.indexOf(name) % COLOURS.length], name];
}
kindOf.names = [];

// Writes a train's name along its path, at the first of some places that no other name takes.
function nameTrain(train, points, colour, taken) {
  const inside = points.filter(([x, y]) => x > GRAPH.left + 20 && x < WIDTH - 20 && y > GRAPH.top + 30 && y < GRAPH.height - 30);
  for (const share of inside.length > 1 ? [0.15, 0.3, 0.45, 0.6, 0.75, 0.9] : []) {
    const i = Math.floor(share * inside.length), reach = Math.ceil(inside.length / 10), [x, y] = inside[i];
    const [a, b] = [inside[Math.max(0, i - reach)], inside[Math.min(inside.length - 1, i + reach)]];
    const angle = Math.atan2(b[1] - a[1], b[0] - a[0]), size = 6 * train.id.length;
    const [wide, high] = [Math.cos(angle), Math.sin(angle)].map((part) => 12 + size * Math.abs(part));
    if (taken.some(([u, v]) => Math.abs(u - x) < wide && Math.abs(v - y) < high)) continue;
    taken.push([x, y]);
    const transform = `translate(${x} ${y}) rotate(${angle * 180 / Math.PI})`;
    return add("text", { class: "number", y: -3, transform, style: `fill:${colour}` }, train.id, "paths");
  }
}

function drawPath(train, taken, legend, mixed) {
  const [first, last] = view.time.map((time) => floorIndex(train.time, time)), points = [];
  for (let i = first; i <= Math.min(last + 1, train.time.length - 1); i++) {
    const at = onLine(train, train.position[i]);
    if (!Number.isNaN(at)) points.push([graphX(train.time[i]), graphY(at)]);
  }
  if (points.length < 2) return;
  const [colour, kind] = kindOf(train, mixed), d = polyline(points);
  legend.set(kind, colour);
  add("path", { class: train === picked() ? "run picked" : "run", stroke: colour, d }, "", "paths");
  const handle = add("path", { class: "handle", d }, "", "paths");
  handle.onclick = () => pick(train);
  handle.appendChild(document.createElementNS(handle.namespaceURI, "title")).textContent = train.id;
  nameTrain(train, points, colour, taken);
}

// The picked train's timetable: each time less its delay.
function drawBooked(train) {
  const points = train.stops.flatMap(([, at, came, left, ...delays]) =>
    [came, left].flatMap((time, i) => time === null || delays[i] === null ? [] : [[graphX(time - delays[i]), graphY(onLine(train, at))]]));
  const known = points.filter(([, y]) => !Number.isNaN(y));
  if (known.length > 1) add("path", { class: "booked", d: polyline(known) }, "", "paths");
}

function drawGraph() {
  for (const id of ["axes", "paths", "kinds"]) byId(id).replaceChildren();
  drawGrid();
  const trains = onCorridor(corridor()).filter((t) => t.time[0] <= view.time[1] && t.time.at(-1) >= view.time[0]);
  const taken = [], legend = new Map(), mixed = new Set(onCorridor(corridor()).map((t) => t.category)).size > 1;
  for (const train of trains.toSorted((a, b) => (b === picked()) - (a === picked()))) drawPath(train, taken, legend, mixed);
  if (trains.includes(picked())) drawBooked(picked());
  for (const [kind, colour] of [...legend].sort().slice(0, 24)) {
    const item = byId("kinds").appendChild(document.createElement("span"));
    item.textContent = `━ ${kind}`;
    item.style.color = colour;
  }
  const day = wholeDay(), slider = byId("when");
  [slider.min, slider.max] = [day[0], day[1] - (view.time[1] - view.time[0])];
  slider.value = view.time[0];
}

// Shows a span of this size from `from` on, within the whole.
function show(axis, from, size) {
  const [low, high] = axis === "time" ? wholeDay() : corridor().extent;
  size = Math.min(Math.max(size, 20), high - low);
  from = Math.max(low, Math.min(from, high - size));
  view[axis] = [from, from + size];
}

function zoom(axis, factor, share = 0.5) {
  const [from, to] = view[axis];
  show(axis, from + (to - from) * share * (1 - factor), (to - from) * factor);
  drawGraph();
}

// A busy day opens at the time when most trains are under way.
function openCorridor() {
  const trains = onCorridor(corridor()), starts = trains.map((t) => t.time[0]).sort((a, b) => a - b);
  const spans = starts.slice(GRAPH.busy).map((time, i) => time - starts[i]);
  const least = extent(spans)[0], [, longest] = extent(trains.map((t) => t.time.at(-1) - t.time[0]));
  show("place", -Infinity, Infinity);
  show("time", starts[spans.indexOf(least)] ?? -Infinity, Math.max(least, 1.5 * longest));
  drawGraph();
}

function showOnGraph(train) {
  const home = run.corridors.findIndex((each) => onCorridor(each).includes(train));
  if (!onCorridor(corridor()).includes(train) && home >= 0) {
    byId("corridor").selectedIndex = home;
    openCorridor();
  }
  const size = view.time[1] - view.time[0], [first, last] = [train.time[0], train.time.at(-1)];
  if (first > view.time[1] || last < view.time[0]) show("time", (first + last - size) / 2, size);
  drawGraph();
}

function startGraph() {
  const graph = byId("graph"), scale = () => WIDTH / graph.getBoundingClientRect().width;
  run.corridors.forEach(({ stations }, n) =>
    byId("corridor").add(new Option(stations.length > 1 ? `${stations[0][0]} – ${stations.at(-1)[0]}` : `line ${n + 1}`)));
  byId("corridor").oninput = openCorridor;
  byId("colour").oninput = drawGraph;
  byId("closer").onclick = () => zoom("time", 0.5);
  byId("wider").onclick = () => zoom("time", 2);
  byId("whole").onclick = () => { show("place", -Infinity, Infinity); zoom("time", 1e9); };
  byId("when").oninput = () => { show("time", +byId("when").value, view.time[1] - view.time[0]); drawGraph(); };
  graph.onwheel = (event) => {
    event.preventDefault();
    const box = graph.getBoundingClientRect(), factor = (event.deltaY || event.deltaX) > 0 ? 1.25 : 0.8;
    const x = ((event.clientX - box.left) * scale() - GRAPH.left) / (WIDTH - GRAPH.left);
    if (event.shiftKey) zoom("place", factor, (event.clientY - box.top) / box.height);
    else zoom("time", factor, x);
  };
  graph.onpointermove = (event) => {
    if (event.buttons !== 1) return;
    for (const [axis, share] of [["time", event.movementX / (WIDTH - GRAPH.left)], ["place", event.movementY / GRAPH.height]]) {
      const size = view[axis][1] - view[axis][0];
      show(axis, view[axis][0] - share * scale() * size, size);
    }
    drawGraph();
  };
  openCorridor();
}

