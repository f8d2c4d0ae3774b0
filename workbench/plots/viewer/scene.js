// One run of a scene on a map, as it stood at the slider's time. `scenes.py` has the layout of a scene.

const MOST_STEPS = 1000;
const MOST_RINGS = 300;
const LONGEST_TRAIL = 1500; // earlier observations that stay on the map
const MOST_NAMES = 30; // sites whose names are written out
const MOST_LABELS = 12; // that a legend can hold
const PLAY_SECONDS = 15;
const EARTH_RADIUS = 6371e3;
const SITES = ["triangle-up", "star", "hexagon", "cross"];

const layersOn = { truth: true, observations: true, estimate: true, uncertainty: true };
let playing = null;

const rowsOf = (layer, keep = () => true) => layer.x.map((_, row) => row).filter(keep);
const nameOf = (layer, row) => layer.names?.[layer.name[row]] ?? "";

/** The slider's stops: every time that the layers have, or evenly many of them. */
function stopsOf(layers) {
  const times = distinct(layers.flatMap((layer) => layer?.time ?? [])).filter(known).sort((a, b) => a - b);
  const stride = Math.ceil(times.length / MOST_STEPS);
  return times.length ? times.filter((_, n) => (times.length - 1 - n) % stride === 0) : [0];
}

/** What pointing at each row shows. */
function hints(scene, layer, kind) {
  const clock = clockOf(scene);
  layer.hints ??= layer.x.map((x, row) => {
    const y = layer.y[row];
    const longitude = Number((((((x + 180) % 360) + 360) % 360) - 180).toFixed(7));
    const lines = [`${kind} ${nameOf(layer, row)}`];
    if (known(layer.time?.[row])) lines.push(`time ${clock.text(layer.time[row])}`);
    if (known(x)) lines.push(scene.geographic ? `lat ${y}, lon ${longitude}` : `x ${x}, y ${y}`);
    for (const key of ["z", "radius95"]) if (known(layer[key]?.[row])) lines.push(`${key} ${layer[key][row]}`);
    if (layer.reading) lines.push(`${layer.reading.name} ${layer.reading.values[row]}`);
    return lines.map(literal).join("<br>");
  });
  return layer.hints;
}

/** A trace of `rows`, in which a null breaks the line. */
function traceOf(scene, layer, kind, rows, style) {
  const pick = (values) => rows.map((row) => (row === null ? null : values[row]));
  return { x: pick(layer.x), y: pick(layer.y), hovertext: pick(hints(scene, layer, kind)), hoverinfo: "text", ...style };
}

/** The corners of a row's box, or a circle about it. On the globe that is a small circle. */
function outline(scene, layer, row, radius) {
  const [x, y] = [layer.x[row], layer.y[row]];
  if (!known(radius)) {
    const [w, h] = [layer.width[row] / 2, layer.height[row] / 2];
    return [[x - w, y - h], [x + w, y - h], [x + w, y + h], [x - w, y + h], [x - w, y - h]];
  }
  const { sin, cos, asin, atan2, PI } = Math;
  const [lat, arc] = [(y * PI) / 180, radius / EARTH_RADIUS];
  return Array.from({ length: 91 }, (_, n) => (n * PI) / 45).map((turn) => {
    if (!scene.geographic) return [x + radius * sin(turn), y + radius * cos(turn)];
    const to = asin(sin(lat) * cos(arc) + cos(lat) * sin(arc) * cos(turn));
    return [x + (atan2(sin(turn) * sin(arc) * cos(lat), cos(arc) - sin(lat) * sin(to)) * 180) / PI, (to * 180) / PI];
  });
}

/** Circles of the column `radius`, or without one the boxes. */
function outlines(scene, layer, rows, radius, style) {
  const sizes = radius ? layer[radius] : layer.height && layer.width;
  const shown = rows.filter((row) => known(sizes?.[row]) && known(layer.x[row])).slice(-MOST_RINGS);
  const points = shown.flatMap((row) => [...outline(scene, layer, row, layer[radius]?.[row]), [null, null]]);
  return { x: points.map(([x]) => x), y: points.map(([, y]) => y), mode: "lines", hoverinfo: "skip", ...style };
}

/** Each track up to `now`, with a mark where it then is. A track of one row is an event, which stays. */
function trackTraces(scene, layer, kind, [before, now], colours, line, marker) {
  const same = (a, b) => layer.name[a] === layer.name[b];
  const past = (row) => layer.time[row] <= now;
  const last = (row) => !same(row, row + 1) || !past(row + 1);
  const lasts = (row) => same(row, row + 1) || !same(row, row - 1) || layer.time[row] > before;
  return colours.flatMap((color, shade) => {
    const rows = rowsOf(layer, (row) => past(row) && layer.name[row] % colours.length === shade);
    const heads = rows.filter((row) => last(row) && lasts(row));
    const jumps = (row) => scene.geographic && Math.abs(layer.x[row + 1] - layer.x[row]) > 180;
    const paths = rows.flatMap((row) => (last(row) || jumps(row) ? [row, null] : [row]));
    const region = { line: { width: 0.6, color }, fill: "toself", fillcolor: `${color}1c` };
    return [
      outlines(scene, layer, layersOn.uncertainty ? heads : [], "radius95", region),
      outlines(scene, layer, heads, null, { line: { ...line, color } }),
      traceOf(scene, layer, kind, paths, { mode: "lines", line: { ...line, color } }),
      traceOf(scene, layer, kind, heads, { mode: "markers", marker: { ...marker, color } }),
    ];
  });
}

function observationTraces(scene, layer, [before, now]) {
  const placed = rowsOf(layer, (row) => known(layer.x[row]) && !(layer.time?.[row] > now));
  const fresh = placed.filter((row) => !(layer.time?.[row] <= before));
  // Observations that are drawn at a site have no trail.
  const trail = layer.reading || layer.text ? [] : placed.filter((row) => layer.time?.[row] <= before);
  const earlier = trail.sort((a, b) => layer.time[a] - layer.time[b]).slice(-LONGEST_TRAIL);
  const line = { width: 0.8, color: MUTED };
  const cross = { symbol: "x-thin", size: 8, line: { width: 1.4, color: "#555e68" } };
  const text = layer.text && fresh.map((row) => literal(layer.text[row]));
  return [
    traceOf(scene, layer, "observation", earlier, { mode: "markers", marker: { size: earlier.length > 500 ? 3 : 5, color: "#b4bac1" } }),
    outlines(scene, layer, fresh, "radius", { line }),
    outlines(scene, layer, fresh, null, { line }),
    traceOf(scene, layer, "observation", fresh, { mode: text ? "text" : "markers", marker: cross, text, textposition: "bottom center" }),
  ];
}

function siteTraces(scene) {
  return Object.entries(scene.sites).map(([table, layer], n) => {
    const text = layer.x.length > MOST_NAMES ? null : layer.x.map((_, row) => literal(nameOf(layer, row)));
    const marker = { symbol: cycle(SITES, n), size: 10, color: "#fff", line: { width: 1.2, color: "#555e68" } };
    const style = { mode: "markers+text", text, textposition: "top center", textfont: { size: 10, color: "#555e68" } };
    return traceOf(scene, layer, `${table}:`, rowsOf(layer), { ...style, marker, name: literal(table), showlegend: true });
  });
}

/** The view holds the tracks, and the sites unless those would shrink the tracks to a speck. */
function mapAxes(scene, layers) {
  const bounds = (some, key) => {
    const values = some.flatMap((layer) => layer?.[key] ?? []).filter(known).sort((a, b) => a - b);
    return values.length ? [values[0], values.at(-1)] : [0, 0];
  };
  const size = (some) => Math.max(...["x", "y"].map((key) => bounds(some, key)).map(([low, high]) => high - low));
  const all = [...layers.slice(0, 2), ...Object.values(scene.sites)];
  const tracks = size(layers.slice(0, 2));
  const held = size(all) === 0 ? layers : size(all) > 10 * tracks && tracks > 0 ? layers.slice(0, 2) : all;
  const margin = 0.06 * size(held) + bounds(layers, "height")[1] / 2 || 1;
  const [x, y] = ["x", "y"].map((key) => bounds(held, key)).map(([low, high]) => [low - margin, high + margin]);
  if (layers.some((layer) => layer?.width && layer.height)) y.reverse(); // as in an image
  const stretch = scene.geographic ? 1 / Math.max(Math.cos(((y[0] + y[1]) * Math.PI) / 360), 0.1) : 1;
  const [east, north, ticksuffix] = scene.geographic ? ["longitude", "latitude", "°"] : ["x", "y", ""];
  return () => ({
    xaxis: axis(east, { range: [...x], ticksuffix, exponentformat: "none" }),
    yaxis: axis(north, { range: [...y], ticksuffix, exponentformat: "none", scaleanchor: "x", scaleratio: stretch }),
  });
}

/** The observations against time, by their label. Without one, they are clutter. */
function drawReadings(scene, layer) {
  const clock = clockOf(scene);
  const names = layer.names ?? [""];
  const shades = Math.min(names.length, MOST_LABELS);
  const shadeOf = (row) => (nameOf(layer, row) === "" ? -1 : layer.name[row] % shades);
  const numeric = layer.reading.values.some((value) => typeof value === "number");
  const traces = Array.from({ length: shades + 1 }, (_, n) => n - 1).map((shade) => {
    const rows = rowsOf(layer, (row) => shadeOf(row) === shade);
    const look = shade < 0 ? { color: MUTED, symbol: "circle-open" } : { color: cycle(COLOURS, shade), symbol: cycle(SYMBOLS, shade) };
    return {
      ...traceOf(scene, layer, "observation", rows, { mode: "markers", marker: { size: layer.x.length > 500 ? 4 : 7, ...look } }),
      x: rows.map((row) => clock.place(layer.time[row])),
      y: rows.map((row) => (numeric ? layer.reading.values[row] : literal(layer.reading.values[row]))),
      name: literal(names[shade] ?? "no label"),
    };
  });
  const order = numeric ? {} : { type: "category", categoryorder: "category ascending" };
  const showlegend = names.length > 1 && names.length <= MOST_LABELS;
  return chart("readings", traces, { xaxis: clock.axis, yaxis: axis(layer.reading.name, order), showlegend });
}

function play(on) {
  clearTimeout(playing);
  playing = null;
  byId("play").textContent = on ? "Pause" : "Play";
  const slider = byId("time");
  const last = Number(slider.max);
  const advance = async (stop) => {
    slider.value = stop;
    const own = playing;
    await slider.oninput();
    if (own !== playing) return; // paused meanwhile
    if (stop >= last) return play(false);
    const stride = Math.ceil(last / (10 * PLAY_SECONDS));
    playing = setTimeout(advance, 80, Math.min(stop + stride, last));
  };
  if (on) playing = setTimeout(advance, 0, slider.valueAsNumber < last ? slider.valueAsNumber : 0);
}

let shownScene = null;
let views = 0;

/** Another method of the same scene keeps the time and the zoom. */
async function showScene(scene, method) {
  const { estimate, observations } = scene.runs[method];
  const [seen, slider, clock] = [scene.observations[observations], byId("time"), clockOf(scene)];
  const layers = [scene.truth, estimate, seen];
  const stops = stopsOf([scene.truth, ...scene.observations, ...Object.values(scene.runs).map((run) => run.estimate)]);
  const axes = mapAxes(scene, layers);
  play(false);
  slider.max = stops.length - 1;
  if (scene !== shownScene) [shownScene, slider.value, views] = [scene, slider.max, views + 1];

  const truthStyle = [[INK], { width: 1.2, dash: "dash" }, { symbol: "square-open", size: 11 }];
  const estimateStyle = [COLOURS, { width: 1.8 }, { size: 7 }];
  const draw = (slider.oninput = async () => {
    const now = stops[slider.valueAsNumber];
    const span = [stops[slider.valueAsNumber - 1] ?? -Infinity, now];
    byId("now").textContent = slider.ariaValueText = `time ${clock.text(now)}`;
    const traces = [
      ...(layersOn.observations ? observationTraces(scene, seen, span) : []),
      ...siteTraces(scene),
      ...(layersOn.estimate ? trackTraces(scene, estimate, "estimate", span, ...estimateStyle) : []),
      ...(layersOn.truth && scene.truth ? trackTraces(scene, scene.truth, "truth", span, ...truthStyle) : []),
    ];
    const drawn = traces.filter(({ x }) => x.length).map((trace) => ({ showlegend: false, ...trace }));
    await chart("map", drawn, { ...axes(), showlegend: true, uirevision: views });
    const cursor = { type: "line", x0: clock.place(now), x1: clock.place(now), yref: "paper", y0: 0, y1: 1 };
    if (seen.reading) await Plotly.relayout("readings", { shapes: [{ ...cursor, line: { width: 1, color: INK } }] });
  });
  const keys = {
    truth: scene.truth && "□ truth, dashed", observations: "× observations", estimate: "● estimate, solid",
    uncertainty: estimate.radius95 && "◯ 95% regions",
  };
  const toggle = (name) => (on) => {
    layersOn[name] = on;
    draw();
  };
  const offered = Object.entries(keys).filter(([, text]) => text);
  refill(byId("layers"), offered.map(([name, text]) => checkbox(layersOn[name], toggle(name), text)));
  byId("play").onclick = () => play(playing === null);
  byId("scene-note").textContent = scene.notes.join(" ");
  byId("readings").hidden = !seen.reading;
  if (seen.reading) await drawReadings(scene, seen);
  await draw();
}
