// What every page needs: its packed parts, controls, sortable tables, and Plotly in our style.
// Users' names reach the page only as text nodes, and reach Plotly only through `literal`.

const byId = (id) => document.getElementById(id);
const COLOURS = JSON.parse(byId("colours").textContent);
const SYMBOLS = [
  "circle", "square", "triangle-up", "diamond", "triangle-down", "triangle-left", "triangle-right",
  "cross", "x", "star", "diamond-tall",
];
const GLYPHS = "●■▲◆▼◀▶";
const DASHES = ["solid", "dash", "dot", "dashdot"];
const INK = "#222222";
const MUTED = "#8a929b";

const cycle = (list, n) => list[n % list.length];
const known = (value) => value !== null && value !== undefined;
const distinct = (values) => [...new Set(values)];
const digits = (value) => (known(value) ? String(Number(value.toPrecision(4))) : "-");

/** Plotly reads tags, entities and `%{...}` in any text. */
const literal = (text) => String(text).replace(/[&<>%$]/g, (mark) => `&#${mark.charCodeAt(0)};`);

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function inflate(holder) {
  const text = atob(holder.textContent);
  const bytes = new Uint8Array(text.length);
  for (let n = 0; n < text.length; n++) bytes[n] = text.charCodeAt(n);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate")));
}

const unpack = (holder) => inflate(holder).json();

/** A labelled menu of `texts`. `choose` gets the place of the one that is picked. */
function menu(label, texts, chosen, choose) {
  const select = element("select", {}, ...texts.map((text, n) => element("option", { selected: n === chosen }, text)));
  select.setAttribute("aria-label", label);
  select.onchange = () => choose(select.selectedIndex);
  return element("label", {}, label, select);
}

function checkbox(checked, choose, ...label) {
  const box = element("input", { type: "checkbox", checked, onchange: () => choose(box.checked) });
  return element("label", {}, box, ...label);
}

/** Replaces a bar of controls, and keeps the keyboard where it was. */
function refill(bar, controls) {
  const fields = () => [...bar.querySelectorAll("select, input, button")];
  const focused = fields().indexOf(document.activeElement);
  bar.replaceChildren(...controls);
  fields()[focused]?.focus({ preventScroll: true });
}

/** A column sorts by its cells' leading numbers. Cells without one go last, and the reference counts as 0. */
function makeSortable(table) {
  const value = (cell) => (/^(best|reference)$/.test(cell.textContent) ? 0 : parseFloat(cell.textContent));
  const heads = [...table.tHead.rows[0].cells];
  heads.forEach((head, column) => {
    const onclick = () => {
      const sign = head.ariaSort === "ascending" ? -1 : 1;
      heads.forEach((other) => other.removeAttribute("aria-sort"));
      head.ariaSort = sign > 0 ? "ascending" : "descending";
      const order = ({ cells: { [column]: a } }, { cells: { [column]: b } }) =>
        isNaN(value(a)) - isNaN(value(b)) ||
        sign * (value(a) - value(b)) ||
        sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      table.tBodies[0].append(...[...table.tBodies[0].rows].sort(order));
    };
    head.replaceChildren(element("button", { type: "button", onclick }, ...head.childNodes));
  });
}

const plotlyLoaded = inflate(byId("plotly")).text().then((code) => document.head.append(element("script", {}, code)));

const axis = (title, more = {}) => ({
  title: { text: literal(title), standoff: 6 }, gridcolor: "#ebebeb", linecolor: "#767f89", zeroline: false,
  automargin: true, exponentformat: "power", ...more,
});

async function chart(id, traces, layout) {
  await plotlyLoaded;
  await new Promise((resolve) => setTimeout(resolve)); // the page can paint and respond between two charts
  const style = {
    font: { family: "system-ui, sans-serif", size: 12, color: INK }, margin: { l: 10, r: 14, t: 26, b: 10 },
    hovermode: "closest", hoverlabel: { bgcolor: "#fff", font: { color: INK }, align: "left" }, showlegend: false,
    legend: { orientation: "h", y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    // A finger on a chart scrolls the page, until zooming is picked in the chart's own bar.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
  };
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  const settings = { responsive: true, displaylogo: false, typesetMath: false, modeBarButtons };
  await Plotly.react(id, traces, { ...style, ...layout }, settings);
}

/** `start` is what times count from: seconds since 1970 if `dated`. */
function clockOf({ start, dated }) {
  const date = (time) => new Date(Math.round((start + time) * 1000)).toISOString().replace("T", " ").slice(0, -1);
  return {
    place: (time) => (dated ? date(time) : start + time),
    text: (time) => (dated ? date(time).replace(/( 00:00:00)?\.000$/, "") : String(Number((start + time).toPrecision(12)))),
    axis: axis(dated ? "time (UTC)" : "time", { type: dated ? "date" : "linear" }),
  };
}
