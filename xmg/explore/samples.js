// The samples and the holes that a slice shows.

/** How far from a slice a sample may be. Holes are seldom within a cell of a section. */
function nearness({ view: { through }, cell }) {
  const slice = through.indexOf(cell);
  const half = (through.edges[slice + 1] - through.edges[slice]) / 2;
  const isLevel = (through.name === "z" && half > 0) || through.dates;
  return isLevel || scene.degrees ? half : Math.max(half, (scene.spacing ?? 0) / 4);
}

function rowsNear(chosen) {
  const { through } = chosen.view;
  const values = scene.samples.values[variables.indexOf(chosen.variable)];
  const rows = Array.from(values.keys()).filter((row) => !Number.isNaN(values[row]));
  if (!through) return rows;
  const [places, centre, most] = [scene.samples.places[through.name], through.centreOf(chosen.cell), nearness(chosen)];
  return rows.filter((row) => Math.abs(places[row] - centre) <= most);
}

/** Each hole's rows, from the top down. */
function byHole(rows) {
  const holes = new Map();
  for (const row of rows) {
    const hole = scene.samples.hole[row];
    if (!holes.has(hole)) holes.set(hole, []);
    holes.get(hole).push(row);
  }
  holes.delete(0); // the samples that are in none
  const [heights, sign] = [scene.samples.places.z, axes.z?.down ? -1 : 1];
  if (heights) for (const ofHole of holes.values()) ofHole.sort((a, b) => sign * (heights[b] - heights[a]));
  return holes;
}

const hasHoles = Boolean(scene.samples?.hole && axes.z);
const topRows = hasHoles ? Array.from(byHole(scene.samples.hole.keys()).values(), (rows) => rows[0]) : [];

function samplesOf(chosen) {
  const isShown = Boolean(scene.samples) && chosen.samples;
  const { across, up, isSection } = chosen.view;
  const on = (axis, rows) => rows.map((row) => scene.samples.places[axis.name][row]);
  const rows = isShown ? rowsNear(chosen) : [];
  const value = rows.map((row) => chosen.statistic.ofSample(chosen, row));
  const holes = isShown && hasHoles && isSection ? [...byHole(rows).values()] : [];
  const tops = isShown && !isSection ? topRows : [];
  return {
    dots: { x: on(across, rows), y: on(up, rows), value, row: rows },
    traces: { xs: holes.map((hole) => on(across, hole)), ys: holes.map((hole) => on(up, hole)) },
    tops: { x: on(across, tops), y: on(up, tops), hole: tops.map(holeName) },
  };
}

function holeName(row) {
  return scene.samples.holes?.[scene.samples.hole[row] - 1] ?? "";
}

function samplesText(chosen) {
  if (!scene.samples || !chosen.samples) return [];
  const { through, isSection } = chosen.view;
  let which = "";
  if (through?.dates) which = " of this time";
  else if (through) which = ` within ${withUnit(rounded(nearness(chosen), 3), through.units)} of the slice`;
  const sentences = [`Dots are the samples${which}${chosen.statistic.dots}.`];
  if (hasHoles && isSection) sentences.push("Lines join those of one hole.");
  else if (hasHoles) sentences.push(`Crosses are the top samples of all ${rounded(topRows.length, 9)} holes that were used.`);
  return sentences;
}
