// The explorer's charts. A method keeps its colour, and also its marker and its dashes, in all of them.
// Each takes a view, which is one cell under one metric, with the rows of the methods that are shown.

const DATA = JSON.parse(byId("data").textContent);
const METHODS = new Map(DATA.methods);
const METRICS = new Map(DATA.metrics);
const WIDE = 30; // the ratio of values from which an axis is logarithmic

// A label has the lag of the method's runs, so it belongs to a cell.
const labelIn = (cell, method) => new Map(cell.labels).get(method) ?? method;
const labelOf = (method) => literal(labelIn(state.cell, method));
const colourOf = (method) => cycle(COLOURS, METHODS.get(method).rank);
const spanned = (mean, low, high) => digits(mean) + (known(low) ? ` [${digits(low)}, ${digits(high)}]` : "");

function lookOf(method, size = 8) {
  const { rank, oracle } = METHODS.get(method);
  const color = colourOf(method);
  const marker = { color, size, symbol: cycle(SYMBOLS, rank) + (oracle ? "-open" : "") };
  return { name: labelOf(method), hoverinfo: "text", marker, line: { color, width: 1.6, dash: cycle(DASHES, rank) } };
}

function scaleOf(values) {
  const some = values.filter(known);
  const [least, most] = [Math.min(...some), Math.max(...some)];
  if (!(least > 0 && most >= WIDE * least)) return { type: "linear" };
  return { type: "log", dtick: most < 300 * least ? "D2" : 1, tickformat: "~g" };
}

function metricAxis(metric, values) {
  const { better } = METRICS.get(metric);
  return axis(better ? `${metric} (${better} is better)` : metric, scaleOf(values));
}

const barsOf = (rows, mean, low, high) => ({
  array: rows.map((row) => row[high] - row[mean]).map((size, n) => (known(rows[n][high]) ? size : null)),
  arrayminus: rows.map((row) => (known(row[low]) ? row[mean] - row[low] : null)),
  thickness: 1.4,
  width: 4,
});

const methodAxis = (rows) =>
  axis("", {
    tickvals: rows.map((_, n) => n), ticktext: rows.map(({ method }) => labelOf(method)),
    range: [rows.length - 0.4, -0.6], showgrid: false, fixedrange: true,
  });

/** Shows a panel with its note, or hides it if there is no note. */
function panel(id, note, traces, layout) {
  byId(`${id}-panel`).hidden = !note;
  byId(`${id}-note`).textContent = note || "";
  if (!note) return;
  const entries = layout.showlegend ? Math.ceil(traces.length / Math.floor(byId(id).clientWidth / 200 || 1)) : 0;
  const rows = layout.yaxis.fixedrange ? layout.yaxis.tickvals.length : 0;
  const height = rows ? Math.max(90 + 34 * rows, 180) : 290 + 20 * entries;
  byId(id).style.height = `${height}px`;
  return chart(id, traces, { ...layout, height });
}

/** A dot for each trial, spread out about the line `place`. */
function dotsOf(cell, method, values, place) {
  return {
    ...lookOf(method, 5), mode: "markers", opacity: 0.6, x: values,
    y: values.map((_, n) => place + 0.5 * (((n * 0.618) % 1) - 0.5)),
    hovertext: values.map((value, n) => `${labelOf(method)}, ${literal(cell.names[n])}: ${digits(value)}`),
  };
}

const sampled = (cell) =>
  cell.names.length < cell.trials
    ? `Dots are the first ${cell.names.length} of ${cell.trials.toLocaleString("en")} trials.`
    : "A dot is a trial.";

function drawSpread(cell, { metric, rows }) {
  const traces = rows.flatMap(({ method, box, dots }, n) => {
    const [least, low, median, high, most] = box;
    const color = colourOf(method);
    const hovertext = ["least", "lower quartile", "median", "upper quartile", "most"].map(
      (name, place) => `${labelOf(method)}, ${name}: ${digits(box[place])}`,
    );
    const bar = (x, half) => [[x, n - half], [x, n + half]];
    const strokes = [
      [...bar(low, 0.35), ...bar(high, 0.35).reverse(), [low, n - 0.35]], bar(median, 0.35),
      [[least, n], [low, n]], [[high, n], [most, n]], bar(least, 0.17), bar(most, 0.17),
    ].flatMap((points) => [...points, [null, null]]);
    const outline = {
      x: strokes.map(([x]) => x), y: strokes.map(([, y]) => y), mode: "lines", line: { color, width: 1.3 },
      fill: "toself", fillcolor: `${color}1c`, hoverinfo: "skip",
    };
    const values = { x: box, y: box.map(() => n), mode: "markers", opacity: 0, hovertext, hoverinfo: "text" };
    return box.length ? [outline, values, dotsOf(cell, method, dots, n)] : [];
  });
  const note = `Boxes hold the middle half of all trials, and whiskers reach the extremes. ${sampled(cell)}`;
  const xaxis = metricAxis(metric, rows.flatMap(({ box }) => box));
  return panel("spread", cell.trials > 1 && note, traces, { xaxis, yaxis: methodAxis(rows) });
}

function drawPaired(cell, { ranking, reference, rows }) {
  const scores = cell.views.find(({ metric }) => metric === ranking).rows;
  const dotsFor = (name) => scores.find(({ method }) => method === name).dots;
  const others = rows.filter(({ method }) => method !== reference);
  const theirs = dotsFor(reference);
  const traces = others.flatMap((row, n) => {
    const gaps = dotsFor(row.method).map((own, trial) => (known(own) && known(theirs[trial]) ? own - theirs[trial] : null));
    const text = `${spanned(row.difference, row.difference_low, row.difference_high)}, ${row.verdict}`;
    const mean = {
      x: [row.difference], y: [n], mode: "markers", marker: { color: INK, symbol: "line-ns", size: 16, line: { width: 2.5, color: INK } },
      error_x: { ...barsOf([row], "difference", "difference_low", "difference_high"), color: INK },
      hovertext: [`${labelOf(row.method)}: ${text}`], hoverinfo: "text",
    };
    return [dotsOf(cell, row.method, gaps, n), mean];
  });
  const side = METRICS.get(ranking).better === "higher" ? "Left" : "Right";
  const note = `Each method less ${reference}, on the same data. ${side} of zero is worse. Black bars are the mean and its interval. ${sampled(cell)}`;
  const xaxis = axis(`difference in ${ranking}`, { zeroline: true, zerolinecolor: INK, rangemode: "tozero" });
  return panel("paired", cell.trials > 1 && others.length && note, traces, { xaxis, yaxis: methodAxis(others) });
}

/** `curves` has each method's points along the swept `key`, or its one point. */
function curvesOf(curves, key, metric, x, more) {
  return curves.map(([method, points]) => ({
    ...lookOf(method), mode: "lines+markers", x: points.map(x), y: points.map(({ mean }) => mean),
    name: distinct(points.map(({ lag }) => lag).filter((lag) => lag !== null)).length > 1 ? literal(`${method} (lag varies)`) : labelOf(method),
    error_y: { ...barsOf(points, "mean", "low", "high"), color: colourOf(method), thickness: 1, width: 2 },
    hovertext: points.map(({ mean, low, high, seconds, text, label }) =>
      [label, key && `${key} = ${text}`, `${metric} ${spanned(mean, low, high)}`, `CPU ${digits(seconds)} s`]
        .filter(Boolean).map(literal).join("<br>")),
    ...more?.(points),
  }));
}

function drawSweep({ metric }, key, curves, held) {
  const points = curves.flatMap(([, own]) => own);
  const numeric = points.every(({ value }) => typeof value === "number");
  const traces = curvesOf(curves, key, metric, ({ value, text }) => (numeric ? value : literal(text)));
  const values = distinct(points.map(({ value }) => value));
  const ticks = values.length <= 8 ? { tickvals: values, ticktext: values.map(String) } : {};
  const xaxis = axis(key, numeric ? { ...scaleOf(values), ...ticks } : { type: "category" });
  const layout = { xaxis, yaxis: metricAxis(metric, points.map(({ mean }) => mean)), showlegend: true };
  return panel("sweep", key && `Means and their intervals along ${key}${held}.`, traces, layout);
}

function drawCost({ metric }, key, curves, held) {
  const points = curves.flatMap(([, own]) => own);
  // A method that the key does not touch has the same result at each value.
  const varies = (own) => distinct(own.map(({ seconds }) => seconds)).length > 1;
  const labelled = (own) =>
    varies(own) ? { mode: "lines+markers+text", text: own.map(({ text }) => literal(text)), textposition: "top right", textfont: { size: 10 }, cliponaxis: false } : {};
  const traces = curvesOf(curves, key, metric, ({ seconds }) => seconds, labelled);
  const xaxis = axis("CPU seconds a trial", scaleOf(points.map(({ seconds }) => seconds)));
  const layout = { xaxis, yaxis: metricAxis(metric, points.map(({ mean }) => mean)), showlegend: true };
  const note = key ? `Each curve runs along ${key}${held}, whose values stand at its points.` : "Means and their intervals.";
  return panel("cost", metric !== "seconds" && note, traces, layout);
}

/** `runs` are pairs of a method and its series. */
function drawErrors(id, note, runs, dated, name) {
  const clock = clockOf({ start: 0, dated });
  const shown = runs.filter(([, series]) => series[name]);
  const traces = shown.map(([method, { time, [name]: values }]) => ({
    ...lookOf(method, 6), mode: "lines+markers", x: time.map(clock.place), y: values,
    marker: { ...lookOf(method, 6).marker, maxdisplayed: time.length > 30 ? 8 : 0 },
    hovertext: values.map((value, n) => `${labelOf(method)}, time ${clock.text(time[n])}: ${digits(value)}`),
  }));
  const yaxis = axis(name, { rangemode: "tozero", ...scaleOf(shown.map(([, series]) => Math.max(...series[name]))) });
  return panel(id, runs.length && note, traces, { xaxis: clock.axis, yaxis, showlegend: true });
}
