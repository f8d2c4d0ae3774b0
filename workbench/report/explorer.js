// The report's controls, and what follows from them. `explorer.py` has the layout of the data.

const SCENARIOS = distinct(DATA.cells.map(({ scenario }) => scenario));
const SERIES = {
  rms_gospa: "RMS GOSPA", ospa: "OSPA, which stops at the cutoff", gospa: "GOSPA",
  charged_rmse: "RMSE, with a charge for what is left out", rmse: "RMSE of the points that have a match",
  coverage: "The share of truths within radius95",
};

const state = { cell: null, metric: null, key: null, hidden: new Set(), series: null, method: null, kind: "median" };
const scenes = new Map();

const cellsOf = (scenario) => DATA.cells.filter((cell) => cell.scenario === scenario);
const viewOf = (cell, name) => cell.views.find(({ metric }) => metric === name);
const visible = (method) => !state.hidden.has(method);

/** The scenario's cells that differ from the chosen one in `key` alone. */
function along(key) {
  const same = (cell) => cell.swept.every(([own, , text], n) => own === key || text === state.cell.swept[n][2]);
  return cellsOf(state.cell.scenario).filter(same);
}

// One drawing at a time, so that a slow one cannot land on top of a later one.
let drawing = Promise.resolve();

function update(changes) {
  Object.assign(state, changes);
  document.body.dataset.ready = "false";
  const own = (drawing = drawing.catch(() => {}).then(draw));
  own.then(() => (document.body.dataset.ready = String(own === drawing)));
}

function open(scenario) {
  const cell = cellsOf(scenario).find(({ illustrated }) => illustrated);
  update({ cell, metric: cell.views[0].metric, key: cell.swept[0]?.[0], series: null, method: null });
}

function drawControls(view) {
  const { cell } = state;
  const metrics = cell.views.map(({ metric }) => metric);
  const keys = cell.swept.map(([key]) => key);
  const slices = keys.map((key, place) => {
    const cells = along(key);
    return menu(key, cells.map(({ swept }) => swept[place][2]), cells.indexOf(cell), (n) => update({ cell: cells[n] }));
  });
  refill(byId("choices"), [
    SCENARIOS.length > 1 && menu("Scenario", SCENARIOS, SCENARIOS.indexOf(cell.scenario), (n) => open(SCENARIOS[n])),
    menu("Metric", metrics, metrics.indexOf(view.metric), (n) => update({ metric: metrics[n] })),
    keys.length > 1 && menu("Curves along", keys, keys.indexOf(state.key), (n) => update({ key: keys[n] })),
    ...slices,
  ].filter(Boolean));
  const toggle = (method) => (on) => {
    state.hidden[on ? "delete" : "add"](method);
    update();
  };
  refill(byId("methods"), cell.views[0].rows.map(({ method }) => {
    const glyph = element("span", { ariaHidden: "true", style: `color: ${colourOf(method)}` }, cycle(GLYPHS, METHODS.get(method).rank));
    return checkbox(visible(method), toggle(method), glyph, labelIn(cell, method));
  }));
  for (const part of document.querySelectorAll("[data-section]")) part.hidden = SCENARIOS[part.dataset.section] !== cell.scenario;
}

/** Words may wrap, and go below the numbers before them, so that a table's last columns stay in sight. */
function entry(text) {
  const [, numbers, words] = text.match(/^(.*?)((?<=^| )[a-z].* .*)$/) ?? [];
  if (!words) return element("td", {}, text);
  return element("td", { className: "wraps" }, element("span", {}, numbers.trim()), numbers && " ", element("span", {}, words));
}

/** It keeps the order that the reader gave the table before it. */
function drawTable(id, { title, header, rows }, keep = () => true) {
  const sorted = byId(id).querySelector("[aria-sort]");
  const cells = (row) => row.map((text, column) => (column ? entry(text) : element("td", {}, text)));
  const body = rows.map((row) => element("tr", { className: row.includes("best", 1) ? "best" : "" }, ...cells(row)));
  const head = element("tr", {}, ...header.map((text) => element("th", { scope: "col" }, text)));
  const parts = [element("caption", {}, title), element("thead", {}, head), element("tbody", {}, ...body.filter(keep))];
  const table = element("table", {}, ...parts);
  makeSortable(table);
  byId(id).replaceChildren(table);
  const button = head.cells[header.indexOf(sorted?.textContent)]?.firstChild;
  button?.click();
  if (sorted?.ariaSort === "descending") button?.click();
}

/** Each method's points along `key`. */
function curves(view, key) {
  const place = state.cell.swept.findIndex(([own]) => own === key);
  const points = along(key).flatMap((cell) => {
    const [, value, text] = cell.swept[place] ?? [];
    return (viewOf(cell, view.metric)?.rows ?? []).map((row) => ({ ...row, value, text, label: labelIn(cell, row.method) }));
  });
  if (points.every(({ value }) => typeof value === "number")) points.sort((a, b) => a.value - b.value);
  const held = state.cell.swept.filter(([own]) => own !== key).map(([own, , text]) => `${own} = ${text}`);
  const own = view.rows.map(({ method }) => [method, points.filter((point) => point.method === method)]);
  return [key, own, held.length ? `, at ${held.join(", ")}` : ""];
}

function showErrors(id, note, allRuns, dated) {
  const runs = allRuns.filter(([method, series]) => series && visible(method));
  const names = Object.keys(SERIES).filter((name) => runs.some(([, series]) => series[name]));
  const wanted = [state.series, state.metric, ...state.metric.split("_"), "ospa"];
  const name = wanted.find((own) => names.includes(own));
  refill(byId(`${id}-controls`), [menu("Error", names, names.indexOf(name), (n) => update({ series: names[n] }))]);
  return drawErrors(id, `${SERIES[name]}${note}.`, runs, dated, name);
}

async function drawTrial() {
  const { cell } = state;
  const picks = new Map(cell.picks);
  const methods = cell.views[0].rows.map(({ method }) => method).filter((method) => picks.has(method));
  const method = methods.includes(state.method) ? state.method : methods[0];
  const own = picks.get(method) ?? [];
  const pick = own.find(({ kind }) => kind === state.kind) ?? own[0];
  const kinds = own.map(({ kind }) =>
    element("button", { type: "button", ariaPressed: String(kind === pick.kind), onclick: () => update({ kind }) }, `${kind} trial`));
  const id = pick && `scene-${pick.cell}-${pick.trial}`;
  if (pick && byId(id) && !scenes.has(id)) scenes.set(id, await unpack(byId(id)));
  const scene = scenes.get(id)?.runs[method] && scenes.get(id);

  // The map can also show what another method made of this same trial.
  const others = scene ? methods.filter((name) => scene.runs[name]) : [];
  refill(byId("trials"), [
    pick && menu("Method", methods, methods.indexOf(method), (n) => update({ method: methods[n] })),
    ...kinds,
    others.length > 1 && menu("On the map", others, others.indexOf(method), (n) => showScene(scene, others[n])),
  ].filter(Boolean));
  byId("trial").textContent = pick
    ? `Trial ${pick.trial} of ${pick.dataset}, in which ${method} has a ${cell.views[0].ranking} of ${digits(pick.score)}.` +
      (scene ? "" : ` There is no map of it: ${cell.absent || "its tracks were not kept"}.`)
    : "No trial has a score.";
  [byId("command").hidden, byId("scene").hidden] = [!pick, !scene];
  [byId("replay").textContent, byId("copy").textContent] = [pick?.replay ?? "", "Copy"];
  play(false);
  if (scene) await showScene(scene, method);
  await showErrors("own-errors", "", others.map((name) => [name, scene.runs[name].errors]), scene?.dated);
}

async function draw() {
  const { cell } = state;
  const whole = viewOf(cell, state.metric) ?? cell.views[0];
  const view = { ...whole, rows: whole.rows.filter(({ method }) => visible(method)) };
  drawControls(view);
  byId("meaning").textContent = `${view.metric}: ${METRICS.get(view.metric).summary}`;
  const answers = view.answers.flatMap(([headline, evidence]) => [element("strong", {}, headline), ` ${evidence}`, element("br", {})]);
  byId("answer").replaceChildren(...answers, view.caveats.join(" "));
  byId("answer").hidden = cell.illustrated && whole === cell.views[0] && SCENARIOS.length === 1; // it is just above
  drawTable("ranking", view.table, (_, n) => visible(whole.rows[n].method));
  byId("all-panel").hidden = !cell.all;
  if (cell.all) drawTable("all", cell.all);

  await drawSweep(view, ...curves(view, state.key));
  await drawSpread(cell, view);
  await drawPaired(cell, view);
  // A method's option trades accuracy for time, whereas a scenario's parameter changes the task.
  await drawCost(view, ...curves(view, cell.options.includes(state.key) ? state.key : cell.options[0]));
  const { time, dated, runs = [], failures = [] } = cell.errors ?? {};
  const errors = new Map(runs.map(([method, series]) => [method, { time, ...series }]));
  const failed = failures.length ? `, less those that failed: ${failures.join(", ")}` : "";
  const mean = cell.trials === 1 ? "" : `: the mean of all ${cell.trials.toLocaleString("en")} trials${failed}`;
  await showErrors("errors", mean, whole.rows.map(({ method }) => [method, errors.get(method)]), dated);
  await drawTrial();
}

byId("copy").onclick = async () => {
  getSelection().selectAllChildren(byId("replay"));
  const copied = await navigator.clipboard?.writeText(byId("replay").textContent).then(() => true, () => false);
  byId("copy").textContent = copied || document.execCommand("copy") ? "Copied" : "Selected";
};
document.querySelectorAll("#answers a").forEach((link, n) => (link.onclick = () => open(SCENARIOS[n])));
document.querySelectorAll("table.sortable").forEach(makeSortable);
open(SCENARIOS[0]);
