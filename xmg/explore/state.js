// The one state that everything is drawn from, and its copy in the page's address.

const scene = withEmptyCells(JSON.parse(element("scene").textContent, decoded));
const axes = axesOf(scene);
const views = viewsOf(axes);
const variables = scene.variables.map((data) => {
  if (scene.categorical) return data;
  return data.tables ? new ByTable(data, scene.domain) : new ByQuantiles(data);
});
const statistics = statisticsOf(scene);

const AT_FIRST = {
  variable: variables[0],
  statistic: statistics[0],
  cutoff: null, // until one is given, each variable has its own
  quantile: 90,
  view: views[0],
  cell: centralCell(axes, scene.marks), // the slice is the one through it
  zoom: null,
  samples: true,
  hatching: true,
};
let state = AT_FIRST;

const isEstimated = (cell) => scene.marks[cell] > 0;
const isQuantile = (percent) => percent >= 0.1 && percent <= 99.9;
const cutoffOf = ({ cutoff, variable }) => cutoff ?? variable.cutoff;

function addressOf(chosen) {
  const entries = { variable: chosen.variable.name, map: chosen.statistic.key };
  if (chosen.cutoff !== null) entries.cutoff = chosen.cutoff;
  if (!scene.categorical) entries.quantile = chosen.quantile;
  entries.view = chosen.view.key;
  for (const axis of Object.values(axes)) entries[axis.name] = axis.textOf(chosen.cell);
  if (chosen.zoom) entries.zoom = chosen.zoom.map(inFull).join(" ");
  for (const name of ["samples", "hatching"].filter((key) => !chosen[key])) entries[name] = "no";
  return `#${new URLSearchParams(entries)}`;
}

/** Whatever an address lacks, or has wrong, is as it was at first. */
function stateIn(address) {
  const entries = new URLSearchParams(address.slice(1));
  const [cutoff, quantile] = ["cutoff", "quantile"].map((name) => numberIn(entries.get(name)));
  const zoom = (entries.get("zoom") ?? "").split(" ").map(numberIn);
  let { cell } = AT_FIRST;
  for (const axis of Object.values(axes)) {
    const index = axis.indexAt(entries.get(axis.name));
    if (index >= 0) cell = axis.moved(cell, index);
  }
  return {
    variable: variables.find(({ name }) => name === entries.get("variable")) ?? AT_FIRST.variable,
    statistic: statistics.find(({ key }) => key === entries.get("map")) ?? AT_FIRST.statistic,
    cutoff: Number.isNaN(cutoff) ? null : cutoff,
    quantile: isQuantile(quantile) ? quantile : AT_FIRST.quantile,
    view: views.find(({ key }) => key === entries.get("view")) ?? AT_FIRST.view,
    cell,
    zoom: zoom.length === 4 && zoom[0] < zoom[1] && zoom[2] < zoom[3] ? zoom : null,
    samples: entries.get("samples") !== "no",
    hatching: entries.get("hatching") !== "no",
  };
}

/** A notebook's frame has no address of its own. */
const hasAddress = location.protocol !== "about:";
const PAUSE = 120; // ms. Browsers refuse an address that is written much more often.
const writing = { last: -Infinity, timer: null };

function writeAddress() {
  if (!hasAddress || writing.timer !== null) return;
  const wait = writing.last + PAUSE - performance.now();
  if (wait > 0) {
    writing.timer = setTimeout(() => {
      writing.timer = null;
      writeAddress();
      showBusy();
    }, wait);
    return;
  }
  writing.last = performance.now();
  history.replaceState(null, "", addressOf(state));
}

/** The only way in which the reader changes anything. */
function update(changes) {
  state = { ...state, ...changes };
  writeAddress();
  drawSoon();
}

function readAddress() {
  state = stateIn(location.hash);
  drawSoon();
}
