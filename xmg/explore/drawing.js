// From the state to the map, the cell and the tooltip. Nothing here changes the state.

const CURVE = [0.005, ...Array.from({ length: 99 }, (_, k) => (k + 1) / 100), 0.995];
const HATCHES = { far: 2, beyond: 4 }; // each one's bit in a cell's mark
const charts = {};
const hatches = Object.keys(HATCHES).filter((name) => scene.marks.some((mark) => mark & HATCHES[name]));

const layers = statistics.filter((statistic) => statistic.names);
const stepText = (axis, cell) => `${axis.name} ${withUnit(axis.textOf(cell), axis.units)}`;
const placeText = (cell) => Object.values(axes).map((axis) => stepText(axis, cell)).join(", ");

/** Whether any of these differs from what it was when this was last asked under that name. */
const lastAsked = new Map();
function hasChanged(name, ...things) {
  const before = lastAsked.get(name);
  lastAsked.set(name, things);
  return !before || things.some((thing, k) => thing !== before[k]);
}

async function buildCharts({ view, variable }) {
  const room = element("map").clientWidth;
  if (hasChanged("map chart", view, room)) {
    const graticule = view.isSection ? [] : scene.graticule;
    const chart = new MapChart(view, frameOf(view, room, scene), graticule, onZoom);
    charts.map = await replaceChart(charts.map, chart, element("map"));
  }
  const cellRoom = element("curve").clientWidth;
  if (scene.categorical || !hasChanged("cell charts", variable, cellRoom)) return;
  charts.curve = await replaceChart(charts.curve, new CurveChart(cellRoom, variable.label), element("curve"));
  if (!axes.time) return;
  const series = new SeriesChart(cellRoom, variable.label, axes.time.dates);
  charts.series = await replaceChart(charts.series, series, element("series"));
}

function drawMap(chosen) {
  const { view, statistic, cell } = chosen;
  const image = view.image(cell, (at) => (isEstimated(at) ? statistic.at(chosen, at) : NaN));
  const marked = chosen.hatching ? hatches : [];
  const boxesOf = (name) => view.boxes(cell, (at) => marked.includes(name) && scene.marks[at] & HATCHES[name]);
  const hatched = Object.fromEntries(hatches.map((name) => [name, boxesOf(name)]));
  const [samples, scale] = [samplesOf(chosen), statistic.scale(chosen)];
  charts.map.drawCells(image, statistic.palette, scale, hatched);
  charts.map.drawSamples(samples);

  const [key, room] = [element("key"), element("map").clientWidth];
  const values = [...image.values, ...samples.dots.value];
  const sentences = statistic.names
    ? drawSwatches(key, room, statistic.palette, statistic.names)
    : drawColourBar(key, room, statistic.palette, scale, values, statistic.unit(chosen));
  sentences.push(...samplesText(chosen), ...marked.map((name) => scene.hatching[name]));
  if (charts.map.stretch > 1) sentences.push(`Heights are stretched ${charts.map.stretch} times.`);
  if (view.isSection) sentences.push("The small plan shows where this section runs.");
  element("legend").textContent = sentences.join(" ");
  const what = [statistic.title(chosen), statistic.subject(chosen)].filter(Boolean).join(": ");
  element("title").textContent = view.through ? `${what}, at ${stepText(view.through, cell)}` : what;
}

/** Each is a name, the text to show, and for a file the value and its unit. */
function figuresOf(chosen) {
  const { cell } = chosen;
  if (!isEstimated(cell)) return [];
  const figure = (key, changes = {}) => {
    const [statistic, asked] = [statistics.find((one) => one.key === key), { ...chosen, ...changes }];
    const value = statistic.at(asked, cell);
    const [name, text] = [statistic.title(asked), statistic.text(asked, value)];
    return { name, text, value: statistic.names ? text : value, unit: statistic.unit(asked) ?? "" };
  };
  const labels = layers.map(({ key }) => figure(key));
  if (scene.categorical) {
    const chances = variables.map((variable) => ({ ...figure("chance", { variable }), name: `Chance of ${variable.name}` }));
    return [...labels, ...chances];
  }
  const percents = [...new Set([10, 50, 90, chosen.quantile])].sort((a, b) => a - b);
  const quantiles = percents.map((quantile) => figure("quantile", { quantile }));
  return [...labels, figure("mean"), figure("sd"), ...quantiles, figure("above")];
}

function cautionOf(cell) {
  if (!isEstimated(cell)) return "This cell has no estimate.";
  const reasons = { far: "it is far from any sample", beyond: "a covariate is outside the samples' range" };
  const held = hatches.filter((name) => scene.marks[cell] & HATCHES[name]).map((name) => reasons[name]);
  return held.length > 0 ? `It is extrapolated: ${held.join(", and ")}.` : "";
}

function drawSeries(chosen) {
  const { variable, cell } = chosen;
  const cells = axes.time.dates.map((_, index) => axes.time.moved(cell, index));
  const along = (valueOf) => cells.map((at) => (isEstimated(at) ? valueOf(at) : NaN));
  const ends = [0.1, 0.9].map((level) => along((at) => variable.quantile(at, level)));
  charts.series.draw(along((at) => variable.mean[at]), ...ends, axes.time.indexOf(cell), cutoffOf(chosen));
}

function drawCell(chosen) {
  const { variable, cell, view } = chosen;
  const rows = figuresOf(chosen).map(({ name, text }) => [elementWith("th", name), elementWith("td", text)]);
  element("values").replaceChildren(...rows.map(tableRow));
  element("place").textContent = `The cell at ${placeText(cell)}`;
  element("caution").textContent = cautionOf(cell);
  charts.map.chosen.data = { x: [view.across.centreOf(cell)], y: [view.up.centreOf(cell)] };
  element("locator").hidden = !view.isSection;
  if (view.isSection) drawLocator(element("locator"), chosen);
  if (scene.categorical) return;
  const levels = isEstimated(cell) ? CURVE : [];
  const curves = ["quantile", "overall"].map((name) => levels.map((level) => variable[name](cell, level)));
  charts.curve.draw(levels, ...curves, cutoffOf(chosen));
  if (axes.time) drawSeries(chosen);
}

function downloadCell(chosen) {
  const place = Object.values(axes).map((axis) => [axis.name, axis.textOf(chosen.cell), axis.units ?? ""]);
  const variable = scene.categorical ? [] : [["variable", chosen.variable.name, ""]];
  const figures = figuresOf(chosen).map(({ name, value, unit }) => [name, value, unit]);
  const caution = cautionOf(chosen.cell) ? [["note", cautionOf(chosen.cell), ""]] : [];
  const rows = [["name", "value", "unit"], ...place, ...variable, ...figures, ...caution];
  downloadTable(element("place").textContent, rows);
}

/** Of any sample or hole at a place on the map. */
function sampleLines(chosen, place) {
  const { samples, tops } = charts.map;
  const dot = charts.map.pointAt(samples.data, place);
  if (dot < 0) {
    const top = charts.map.pointAt(tops.data, place);
    return top < 0 ? [] : [`Hole ${tops.data.hole[top]}`];
  }
  const row = samples.data.row[dot];
  const value = scene.samples.values[variables.indexOf(chosen.variable)][row];
  const text = scene.categorical
    ? layers[0].text(chosen, layers[0].ofSample(chosen, row))
    : withUnit(rounded(value), chosen.variable.units);
  return [...(holeName(row) ? [`Hole ${holeName(row)}`] : []), `Sample: ${text}`];
}

function cellLines(chosen, cell) {
  if (!isEstimated(cell)) return [];
  const line = (one) => `${one.title(chosen)}: ${one.text(chosen, one.at(chosen, cell))}`;
  const shown = [...new Set([chosen.statistic, ...layers])].map(line);
  return [chosen.statistic.subject(chosen), ...shown, placeText(cell)].filter(Boolean);
}

let pointer = null; // its last event over the map
function drawTip(chosen) {
  const [tip, place] = [element("tip"), pointer && charts.map?.view === chosen.view && charts.map.placeOf(pointer)];
  const lines = place ? [...sampleLines(chosen, place), ...cellLines(chosen, chosen.view.cellAt(chosen.cell, ...place))] : [];
  tip.textContent = lines.join("\n");
  tip.hidden = lines.length === 0;
  if (tip.hidden) return;
  const panel = tip.parentElement.getBoundingClientRect();
  tip.style.left = `${Math.max(Math.min(pointer.clientX - panel.left + 14, panel.width - tip.offsetWidth), 0)}px`;
  tip.style.top = `${pointer.clientY - panel.top + 14}px`;
}

async function draw() {
  const chosen = state;
  drawControls(chosen);
  if (element("map").clientWidth === 0) return; // it is hidden, as it is in print
  await buildCharts(chosen);
  const { variable, statistic, cutoff, quantile, view, cell, samples, hatching } = chosen;
  const slice = view.through?.indexOf(cell);
  if (hasChanged("map", charts.map, variable, statistic, cutoff, quantile, slice, samples, hatching)) drawMap(chosen);
  if (state.view === view) charts.map.inView = state.zoom ?? view.extent;
  charts.map.allowPanning(state.zoom !== null);
  if (hasChanged("cell", charts.map, charts.curve, variable, cutoff, quantile, cell)) drawCell(chosen);
  if (hasChanged("totals", variable, cutoff)) drawTotals(chosen);
  drawTip(chosen);
}

const queue = { isWaiting: false, drawings: 0, done: Promise.resolve() };

function showBusy() {
  const isBusy = queue.drawings > 0 || writing.timer !== null;
  document.getElementById("explorer").setAttribute("aria-busy", isBusy);
}

/** Draw in the next frame, after any drawing that is under way, and once however often asked. */
function drawSoon() {
  if (queue.isWaiting) return;
  queue.isWaiting = true;
  queue.drawings++;
  showBusy();
  queue.done = queue.done
    .then(() => new Promise(requestAnimationFrame))
    .then(() => {
      queue.isWaiting = false;
      return draw();
    })
    .catch(reportError)
    .then(() => {
      queue.drawings--;
      showBusy();
    });
}
