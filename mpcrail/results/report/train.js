// The picked train: its speed along its route, its force over time, and its stops.
// Draws the axes, and gives the function that places a point.
function frame(id, height, xs, ys, xTicks, unit) {
  byId(id).replaceChildren();
  const [left, right] = xs[1] > xs[0] ? xs : [xs[0], xs[0] + 1], [low, high] = [Math.min(ys[0], 0), Math.max(ys[1] * 1.05, 1)];
  const at = (x, y) => [50 + (x - left) / (right - left) * (WIDTH - 70), height - (y - low) / (high - low) * (height - 20)];
  for (const y of ticks(low, high, 6)) {
    add("path", { class: "grid", d: polyline([at(left, y), at(right, y)]) }, "", id);
    add("text", { class: "station", x: 44, y: at(left, y)[1] + 4 }, +y.toFixed(1), id);
  }
  for (const [x, text] of xTicks(left, right)) add("text", { x: at(x, low)[0], y: height + 15 }, text, id);
  add("text", { x: 50, y: 10 }, unit, id);
  return at;
}

function drawSpeed(train) {
  const [starts, limits] = run.ways[train.way].limits, span = extent(train.position);
  const steps = starts.flatMap((start, i) => {
    const [from, to] = [Math.max(start, span[0]), Math.min(starts[i + 1] ?? Infinity, span[1])];
    return from <= to ? [[from, 3.6 * limits[i]], [to, 3.6 * limits[i]]] : [];
  });
  const speeds = train.speed.map((speed) => 3.6 * speed), top = extent(speeds)[1];
  const km = (from, to) => ticks(from, to, 12).map((x) => [x, `${+(x / 1000).toFixed(3)} km`]);
  const at = frame("speed", 230, span, [0, Math.max(top, Math.min(extent(steps.map(([, v]) => v))[1], 2 * top))], km, "speed (km/h)");
  let last = -Infinity;
  for (const [name, place] of train.stops) {
    const [x] = at(place, 0);
    if (name && x - last > 11)
      add("text", { class: "call", transform: `translate(${(last = x) + 3} 20) rotate(90)` }, name.slice(0, 32), "speed");
  }
  if (steps.length) add("path", { class: "limit", d: polyline(steps.map((step) => at(...step))) }, "", "speed");
  add("path", { class: "happened", d: polyline(train.position.map((x, i) => at(x, speeds[i]))) }, "", "speed");
}

function drawPicked() {
  const train = picked();
  drawSpeed(train);
  const at = frame("force", 150, extent(train.time), extent(train.force), clockTicks, "force (kN)");
  add("path", { class: "happened", d: polyline(train.time.map((time, i) => at(time, train.force[i]))) }, "", "force");
  byId("calls").replaceChildren();
  const time = (value) => value === null ? "" : clock(Math.round(value));
  const delay = (value) => value === null ? "" : `${value < -0.5 ? "" : "+"}${Math.round(value) || 0}`;
  for (const [name, place, came, left, ...delays] of train.stops) {
    const row = byId("calls").insertRow();
    for (const text of [name, (place / 1000).toFixed(2), time(came), delay(delays[0]), time(left), delay(delays[1])])
      row.insertCell().textContent = text;
    row.className = Math.max(...delays) > 180 ? "late" : "";
  }
}

function startPicked() {
  byId("pick").oninput = () => pick(picked());
  const trains = new Map(run.trains.map((train) => [train.id, train]));
  for (const cell of document.querySelectorAll("td.pick"))
    cell.onclick = () => {
      if (trains.has(cell.textContent)) pick(trains.get(cell.textContent));
      byId("drawn").scrollIntoView();
    };
  drawPicked();
}

