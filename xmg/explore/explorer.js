// The controls, and what each of them redraws. Names go into the page as textContent alone.

const element = (name) => document.getElementById(`xmg-${name}`);
const scene = withEmptyCells(JSON.parse(element("scene").textContent, decoded));
const axes = axesOf(scene);
const views = viewsOf(axes);
const variables = scene.variables.map((data) =>
  data.tables ? new ByTable(data, scene.domain) : new ByQuantiles(data),
);
const CURVE = [0.005, ...Array.from({ length: 99 }, (_, k) => (k + 1) / 100), 0.995];
const state = { cell: centralCell(axes, variables[0].mean), cutoff: 0, level: 0.9 };
const charts = {};

const variable = () => variables[element("variable").selectedIndex];
const view = () => views[element("view").selectedIndex];
const statistic = () => element("statistic").value;
const figure = (number) => String(Number(number.toPrecision(5)));
const coordinate = (number) => String(Number(number.toPrecision(10)));

const STATISTICS = {
  mean: { title: () => "Mean", at: (cell) => variable().mean[cell] },
  sd: { title: () => "Standard deviation", at: (cell) => variable().sd[cell] },
  quantile: {
    title: () => `P${figure(100 * state.level)}`,
    at: (cell) => variable().quantile(cell, state.level),
  },
  above: {
    title: () => `Chance above ${coordinate(state.cutoff)}`,
    at: (cell) => variable().above(cell, state.cutoff),
  },
};

function placeText(cell) {
  return Object.values(axes).map((axis) => stepText(axis, axis.indexOf(cell))).join(", ");
}

function stepText(axis, index) {
  return `${axis.name} ${axis.dates?.[index] ?? coordinate(axis.centres[index])}`;
}

/** The same place at another time. */
function atTime(cell, index) {
  return cell + (index - axes.time.indexOf(cell)) * axes.time.stride;
}

/** How far from a slice a sample may be. Holes are seldom within a cell of a section. */
function nearness({ through, slice }) {
  const half = (through.edges[slice + 1] - through.edges[slice]) / 2;
  const level = (through.name === "z" && half > 0) || through.dates;
  return level || scene.degrees ? half : Math.max(half, (scene.spacing ?? 0) / 4);
}

function nearbySamples() {
  const drawn = { x: [], y: [], value: [] };
  if (!scene.samples || !element("samples").checked) return drawn;
  const [{ across, up, through, slice }, { places }] = [view(), scene.samples];
  const [reach, kind] = [through && nearness(view()), statistic()];
  scene.samples.values[element("variable").selectedIndex].forEach((value, i) => {
    if (Number.isNaN(value)) return;
    if (through && Math.abs(places[through.name][i] - through.centres[slice]) > reach) return;
    drawn.x.push(places[across.name][i]);
    drawn.y.push(places[up.name][i]);
    const passes = Number(value > Math.fround(state.cutoff));
    drawn.value.push(kind === "sd" ? NaN : kind === "above" ? passes : value);
  });
  return drawn;
}

function legendText() {
  const sentences = [];
  if (scene.samples && element("samples").checked) {
    const near = view().through ? ` within ${figure(nearness(view()))} of the slice` : "";
    const which = axes.time ? " of this time" : near;
    const colours = { sd: "", above: ", as 1 above the cutoff and 0 below" }[statistic()];
    sentences.push(`Dots are the samples${which}${colours ?? ", on the same colour scale"}.`);
  }
  if (scene.marks.includes(2) && element("far").checked) {
    sentences.push(`Pale cells are over ${Number(scene.spacing.toPrecision(3))} from any sample.`);
  }
  if (charts.stretch > 1) sentences.push(`Heights are stretched ${charts.stretch} times.`);
  return sentences.join(" ");
}

function drawMap() {
  const [own, { through, slice }, kind] = [variable(), view(), statistic()];
  const known = (cell) => !Number.isNaN(own.mean[cell]);
  const values = view().image((cell) => (known(cell) ? STATISTICS[kind].at(cell) : NaN));
  const marking = element("far").checked;
  const far = view().image((cell) => Number(marking && scene.marks[cell] === 2));
  const palette = scene.palettes[{ sd: "spread", above: "chance" }[kind] ?? "value"];
  charts.map.draw(values, far.values, nearbySamples(), palette, own.scales[kind] ?? [0, 1]);
  const where = through ? `, at ${stepText(through, slice)}` : "";
  element("title").textContent = `${STATISTICS[kind].title()}: ${own.label}${where}`;
  element("legend").textContent = legendText();
}

function rowOf([name, value]) {
  const row = document.createElement("tr");
  row.appendChild(document.createElement("th")).textContent = name;
  row.appendChild(document.createElement("td")).textContent = value;
  return row;
}

function drawSeries() {
  const own = variable();
  const cells = axes.time.dates.map((_, index) => atTime(state.cell, index));
  const along = (at) => cells.map((cell) => (Number.isNaN(own.mean[cell]) ? NaN : at(cell)));
  const ends = [0.1, 0.9].map((level) => along((cell) => own.quantile(cell, level)));
  charts.series.draw(along((cell) => own.mean[cell]), ...ends, view().slice, state.cutoff);
}

function drawCell() {
  const [own, { cell }, { across, up, through, slice }] = [variable(), state, view()];
  const rows = new Map();
  if (scene.domains[0] !== null) rows.set("Domain", scene.domains[scene.domain[cell]]);
  for (const { title, at } of [STATISTICS.mean, STATISTICS.sd]) rows.set(title(), figure(at(cell)));
  for (const level of [0.1, 0.5, 0.9]) rows.set(`P${100 * level}`, figure(own.quantile(cell, level)));
  rows.set(STATISTICS.quantile.title(), figure(STATISTICS.quantile.at(cell)));
  rows.set(STATISTICS.above.title(), STATISTICS.above.at(cell).toFixed(4));
  element("values").replaceChildren(...[...rows].map(rowOf));
  element("place").textContent = `The cell at ${placeText(cell)}`;
  const curves = ["quantile", "overall"].map((name) => CURVE.map((level) => own[name](cell, level)));
  if (axes.time) drawSeries();
  charts.curve.draw(CURVE, ...curves, state.cutoff);
  const inSlice = !through || through.indexOf(cell) === slice;
  const [x, y] = [across, up].map((axis) => (inSlice ? [axis.centres[axis.indexOf(cell)]] : []));
  charts.map.chosen.data = { x, y };
}

/** Do some work in the next frame, after any that is under way, and once however often asked. */
const queue = { waiting: new Set(), done: Promise.resolve() };
function soon(work) {
  if (queue.waiting.has(work)) return;
  queue.waiting.add(work);
  document.getElementById("explorer").ariaBusy = "true";
  const earlier = queue.done;
  queue.done = (async () => {
    await earlier;
    await new Promise(requestAnimationFrame);
    queue.waiting.delete(work);
    await work();
    document.getElementById("explorer").ariaBusy = String(queue.waiting.size > 0);
  })().catch(reportError);
}

function redraw() {
  drawMap();
  drawCell();
}

async function rebuildCurve() {
  const chart = new CurveChart(element("curve").clientWidth, variable().label);
  charts.curve = await replaceChart(charts.curve, chart, element("curve"));
  if (!axes.time) return;
  const series = new SeriesChart(element("curve").clientWidth, variable().label, axes.time.dates);
  charts.series = await replaceChart(charts.series, series, element("series"));
}

async function rebuild() {
  charts.room = element("map").clientWidth;
  const frame = frameOf(view(), charts.room, scene);
  charts.stretch = frame.stretch;
  charts.map = await replaceChart(charts.map, new MapChart(view(), frame), element("map"));
  await rebuildCurve();
  redraw();
}

function showControl(name, wanted) {
  element(name).closest(".control").hidden = !wanted;
}

function setCutoff(cutoff, source) {
  state.cutoff = cutoff;
  for (const input of [element("cutoff"), element("cutoff-slider")]) {
    if (input !== source) input.value = cutoff;
  }
}

function onVariable() {
  const [low, high] = variable().scales.quantile;
  const step = 10 ** Math.floor(Math.log10((high - low) / 100));
  const [min, max] = [Math.floor(low / step), Math.ceil(high / step)].map((n) => coordinate(n * step));
  Object.assign(element("cutoff-slider"), { min, max, step: coordinate(step) });
  setCutoff(variable().cutoff);
}

/** Each view opens on the slice through the chosen cell. */
function onView() {
  const { through } = view();
  view().slice = through?.indexOf(state.cell) ?? 0;
  Object.assign(element("slice"), { max: (through?.size ?? 1) - 1, value: view().slice });
  showControl("slice", through?.size > 1);
  soon(rebuild);
}

function onCutoff({ target }) {
  if (!Number.isFinite(target.valueAsNumber)) return;
  setCutoff(target.valueAsNumber, target);
  element("statistic").value = "above";
  soon(redraw);
}

function onLevel({ target }) {
  if (!(target.valueAsNumber >= 0.1 && target.valueAsNumber <= 99.9)) return;
  state.level = target.valueAsNumber / 100;
  element(target === element("level") ? "level-slider" : "level").value = target.value;
  element("statistic").value = "quantile";
  soon(redraw);
}

/** The estimated cell under a pointer, or -1. */
function cellUnder(event) {
  const place = charts.map?.placeOf(event);
  const cell = place ? view().cellAt(...place) : -1;
  return cell >= 0 && !Number.isNaN(variable().mean[cell]) ? cell : -1;
}

function onHover(event) {
  const [cell, tip, { title, at }] = [cellUnder(event), element("tip"), STATISTICS[statistic()]];
  tip.hidden = cell < 0 || event.pointerType === "touch";
  if (tip.hidden) return;
  const lines = [variable().name, `${title()}: ${figure(at(cell))}`, placeText(cell)];
  if (scene.domains[0] !== null) lines.push(`Domain ${scene.domains[scene.domain[cell]]}`);
  tip.textContent = lines.join("\n");
  const panel = tip.parentElement.getBoundingClientRect();
  tip.style.left = `${Math.min(event.clientX - panel.left + 14, panel.width - tip.offsetWidth)}px`;
  tip.style.top = `${event.clientY - panel.top + 14}px`;
}

function onRelease(event) {
  const [left, top] = state.pressed ?? [NaN, NaN];
  const clicked = Math.hypot(event.clientX - left, event.clientY - top) <= 5;
  const cell = clicked ? cellUnder(event) : -1;
  if (cell < 0) return;
  state.cell = cell;
  soon(drawCell);
}

function listen() {
  const on = (name, type, handler) => element(name).addEventListener(type, handler, true);
  on("variable", "change", () => {
    onVariable();
    soon(rebuildCurve);
    soon(redraw);
  });
  on("view", "change", onView);
  on("slice", "input", ({ target }) => {
    view().slice = target.valueAsNumber;
    const later = axes.time && atTime(state.cell, view().slice);
    if (axes.time && !Number.isNaN(variable().mean[later])) state.cell = later;
    soon(redraw);
  });
  for (const name of ["statistic", "samples", "far"]) on(name, "change", () => soon(redraw));
  for (const name of ["cutoff", "cutoff-slider"]) on(name, "input", onCutoff);
  for (const name of ["level", "level-slider"]) on(name, "input", onLevel);
  on("map", "pointermove", onHover);
  on("map", "pointerdown", (event) => (state.pressed = [event.clientX, event.clientY]));
  on("map", "pointerup", onRelease);
  element("map").addEventListener("pointerleave", () => (element("tip").hidden = true));
  new ResizeObserver(() => {
    const room = element("map").clientWidth;
    if (room > 0 && Math.abs(room - charts.room) > 4) soon(rebuild);
  }).observe(element("map"));
}

Bokeh.set_log_level("warn");
document.getElementById("explorer").hidden = false;
element("variable").append(...variables.map(({ name }) => new Option(name)));
element("view").append(...views.map(({ title }) => new Option(title)));
showControl("variable", variables.length > 1);
showControl("view", views.length > 1);
showControl("samples", scene.samples);
if (axes.time) element("slice").previousSibling.textContent = "Time";
element("through-time").hidden = !axes.time;
showControl("far", scene.marks.includes(2));
onVariable();
onView();
listen();
