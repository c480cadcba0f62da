// The replay: draws the moment that the slider shows.
const MARGIN = 40, LANE = 76, NEAR = 0.2, PLAY_S = 40;

function stateOf(train, time) {
  const times = train.time;
  if (time < times[0] || time > times.at(-1)) return null;
  const i = floorIndex(times, time), j = Math.min(i + 1, times.length - 1);
  const share = (time - times[i]) / (times[j] - times[i] || 1);
  const mix = (values) => values[i] + share * (values[j] - values[i]);
  const position = mix(train.position), authority = train.authority[i];
  return { train, way: run.ways[train.way], position, speed: mix(train.speed), authority };
}

const legAt = (way, at) => Math.min(floorIndex(way.offsets, at - 1e-6), way.legs.length - 1);

// A position along a route, in the diagram.
function place(way, at, leg = legAt(way, at)) {
  const [number, direction] = way.legs[leg], track = run.tracks[number];
  const share = (at - way.offsets[leg]) / track.length, span = track.end - track.start;
  const x = track.start + span * (direction > 0 ? share : 1 - share);
  return { track, x, y: laneY(track), heading: Math.sign(span * direction) || 1 };
}

const laneY = (track) => 44 + LANE * track.lane;

// Writes labels, and leaves out those that would overlap.
function labeller() {
  const taken = {};
  return (x, y, text, kind = "") => {
    const half = 3.4 * text.length + 4, row = (taken[y] ??= []);
    if (x < 0 || x > WIDTH || row.some(([at, other]) => Math.abs(at - x) < half + other)) return;
    row.push([x, half]);
    add("text", { x, y, class: kind }, text);
  };
}

function stretch(way, from, to, px) {
  const points = [];
  for (let leg = legAt(way, from); leg <= legAt(way, to); leg++)
    for (const at of [Math.max(from, way.offsets[leg]), Math.min(to, way.offsets[leg + 1])]) {
      const { x, y } = place(way, at, leg);
      points.push(`${px(x)} ${y}`);
    }
  return points.length ? "M" + points.join("L") : "";
}

function drawTracks(px, label) {
  for (const way of run.ways) add("path", { class: "track", d: stretch(way, 0, way.offsets.at(-1), px) });
  for (const track of run.tracks)
    for (const [name, at] of track.platforms)
      label(px(track.start + (track.end - track.start) * at / track.length), laneY(track) + 32, name);
  for (const track of run.tracks)
    label(px((track.start + track.end) / 2), laneY(track) + 32, `(${track.name})`);
}

// Signals stand above the track for trains that run to the right, and below it for the others.
function drawSignals(states, px) {
  const signals = new Map();
  const note = (way, at, aspect) => {
    const { x, y, heading } = place(way, at), key = `${Math.round(x)} ${y} ${heading}`;
    if (signals.get(key)?.aspect !== "danger") signals.set(key, { x: px(x), y: y - 13 * heading, aspect });
  };
  for (const way of run.ways) for (const at of way.signals) note(way, at, "idle");
  for (const { way, train, position, authority } of states)
    for (let i = floorIndex(way.signals, position - train.length); way.signals[i] < authority + NEAR; i++) {
      const at = way.signals[i];
      note(way, at, at >= position && at < authority - NEAR ? "clear" : "danger");
    }
  const size = Math.max(1.5, Math.min(4, WIDTH * 2 ** byId("zoom").value / signals.size));
  for (const { x, y, aspect } of signals.values()) {
    if (x < 0 || x > WIDTH) continue;
    if (aspect === "clear") add("circle", { class: aspect, cx: x, cy: y, r: size });
    else if (aspect === "idle") add("path", { class: aspect, d: `M${x} ${y - size}v${2 * size}` });
    else add("rect", { class: aspect, x: x - size, y: y - size, width: 2 * size, height: 2 * size });
  }
}

function drawTrains(states, px, label) {
  for (const { way, position, authority } of states)
    if (authority > position) add("path", { class: "authority", d: stretch(way, position, authority, px) });
  for (const { way, train, position } of states) {
    const { x, y, heading } = place(way, position);
    add("path", { class: "train", d: stretch(way, Math.max(0, position - train.length), position, px) });
    add("path", { class: "head", d: `M${px(x)} ${y}l${-8 * heading} -7v14z` });
    label(px(x), y - 24, train.id, "name");
  }
}

function drawAxis(from, span, px, y) {
  for (const x of ticks(from, from + span, 12)) add("text", { x: px(x), y }, `${+(x / 1000).toFixed(4)} km`);
}

function drawHorizon(train, time) {
  byId("horizon").replaceChildren();
  byId("prediction").hidden = !run.trains.some((each) => each.horizons.length);
  if (!train?.horizons.length) return;
  const [made, times, speeds] = train.horizons[floorIndex(train.horizons.map(([at]) => at), time)];
  if (time < made || time > times.at(-1)) return;
  const from = made - (times.at(-1) - made) / 2, span = times.at(-1) - from || 1;
  const rows = [floorIndex(train.time, from), floorIndex(train.time, from + span) + 1];
  const happened = train.speed.slice(...rows), all = [...speeds, ...happened];
  const low = Math.min(...all), range = Math.max(Math.max(...all) - low, 1);
  const px = (at) => MARGIN + Math.max(0, at - from) / span * (WIDTH - 2 * MARGIN);
  const py = (speed) => 160 - (speed - low) / range * 145;
  const curve = (kind, ts, vs) =>
    add("path", { class: kind, d: "M" + ts.map((at, i) => `${px(at)} ${py(vs[i])}`).join("L") }, "", "horizon");
  add("path", { class: "idle", d: `M${px(made)} 10V165` }, "", "horizon");
  curve("happened", train.time.slice(...rows), happened);
  curve("predicted", times, speeds);
  for (const speed of [low, low + range]) add("text", { x: 18, y: py(speed) + 4 }, (speed * 3.6).toFixed(1), "horizon");
  for (const at of [from, made, from + span]) add("text", { x: px(at), y: 182 }, clock(Math.max(at, 0)), "horizon");
}

function list(states) {
  byId("now").replaceChildren();
  for (const { train, way, position, speed, authority } of states) {
    const row = byId("now").insertRow(), numbers = [position, speed * 3.6, authority];
    for (const text of [train.id, place(way, position).track.name, ...numbers.map((n) => n.toFixed(0))])
      row.insertCell().textContent = text;
  }
}

function draw() {
  const time = +byId("time").value;
  const states = run.trains.map((train) => stateOf(train, time)).filter(Boolean);
  const low = run.tracks.reduce((x, t) => Math.min(x, t.start, t.end), Infinity);
  const high = run.tracks.reduce((x, t) => Math.max(x, t.start, t.end), low + 1);
  const followed = states.find((s) => s.train === run.trains[byId("follow").selectedIndex]) ?? states[0];
  const span = (high - low) / 2 ** byId("zoom").value;
  const centre = followed ? place(followed.way, followed.position).x : low;
  const from = Math.max(low, Math.min(centre - span / 2, high - span));
  const px = (x) => MARGIN + (x - from) / span * (WIDTH - 2 * MARGIN);
  const height = run.tracks.reduce((y, track) => Math.max(y, laneY(track)), 0) + 60, label = labeller();
  byId("line").setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  byId("line").replaceChildren();
  drawTracks(px, label);
  drawTrains(states, px, label);
  drawSignals(states, px);
  drawAxis(from, span, px, height - 6);
  drawHorizon(followed?.train, time);
  list(states);
  byId("clock").textContent = clock(time);
}

function startReplay() {
  const slider = byId("time"), button = byId("play");
  slider.max = run.trains.reduce((last, train) => Math.max(last, train.time.at(-1)), 0);
  slider.value = slider.min = run.trains.reduce((first, train) => Math.min(first, train.time[0]), Infinity);
  let timer = null;
  const tick = () => {
    slider.value = +slider.value + (slider.max - slider.min) / (20 * PLAY_S) / 2 ** (byId("zoom").value / 2);
    draw();
    if (+slider.value >= +slider.max) button.click();
  };
  button.onclick = () => {
    if (!timer && +slider.value >= +slider.max) slider.value = slider.min;
    timer = timer ? clearInterval(timer) : setInterval(tick, 50);
    button.textContent = timer ? "Pause" : "Play";
  };
  for (const id of ["time", "zoom", "follow"]) byId(id).oninput = draw;
  draw();
}

if (run) {
  for (const id of ["pick", "follow"]) for (const train of run.trains) byId(id).add(new Option(train.id));
  startReplay();
  startGraph();
  startPicked();
} else {
  byId("drawn").remove();
  byId("replay").textContent = "This run kept no trajectory to replay.";
}
