// What is drawn beside Bokeh's figures: the colour key, the locator, and the picture to take away.

const FONT = "13px system-ui, sans-serif";
const INK = "#1c2430";
const LINE = 18; // pixels from one line of text to the next
const MOST_SWATCHES = 24;

/** Size a canvas in the page's pixels, and give its pen. */
function penOf(canvas, width, height) {
  const ratio = Math.max(devicePixelRatio, 1);
  Object.assign(canvas, { width: Math.ceil(width * ratio), height: Math.ceil(height * ratio) });
  canvas.style.width = `${width}px`;
  const pen = canvas.getContext("2d");
  pen.scale(ratio, ratio);
  return Object.assign(pen, { font: FONT, fillStyle: INK, textBaseline: "top" });
}

function roundNumbers(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => (high - low) / size <= most);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

/** An arrowhead marks an end that some of the values pass. */
function drawColourBar(canvas, room, palette, [low, high], values, unit) {
  const [width, margin] = [Math.min(room, 460), 24];
  const pen = penOf(canvas, width, unit ? 54 : 36);
  const length = width - 2 * margin;
  palette.forEach((colour, k) => {
    pen.fillStyle = colour;
    pen.fillRect(margin + (k * length) / palette.length, 2, length / palette.length + 0.5, 12);
  });
  const isClipped = [values.some((value) => value < low), values.some((value) => value > high)];
  [[margin, -12, palette[0]], [margin + length, 12, palette.at(-1)]].forEach(([base, point, colour], end) => {
    pen.fillStyle = colour;
    if (isClipped[end]) pen.fill(new Path2D(`M${base} 0 l${point} 8 l${-point} 8 z`));
  });
  Object.assign(pen, { fillStyle: INK, textAlign: "center" });
  for (const tick of roundNumbers(low, high, length < 300 ? 4 : 6)) {
    const at = margin + ((tick - low) / (high - low)) * length;
    pen.fillRect(at - 0.5, 14, 1, 4);
    pen.fillText(rounded(tick, 7), at, 20);
  }
  if (unit) pen.fillText(unit, width / 2, 20 + LINE, width);
  canvas.setAttribute("aria-label", `Colours from ${rounded(low)} to ${withUnit(rounded(high), unit)}`);
  return isClipped.includes(true) ? ["Values beyond an arrowhead take its colour."] : [];
}

function drawSwatches(canvas, room, palette, names) {
  const shown = names.length > MOST_SWATCHES ? [] : names;
  const measure = penOf(canvas, room, 1);
  let [left, top] = [0, 0];
  const corners = shown.map((name) => {
    const width = Math.min(measure.measureText(name).width + 32, room);
    if (left + width > room) [left, top] = [0, top + LINE];
    left += width;
    return [left - width, top];
  });
  const pen = penOf(canvas, room, top + LINE + 2);
  corners.forEach(([x, y], k) => {
    pen.fillStyle = palette[k];
    pen.fillRect(x, y + 2, 13, 13);
    pen.fillStyle = INK;
    pen.fillText(shown[k], x + 17, y + 2, room - 20);
  });
  canvas.setAttribute("aria-label", `Colours of ${shown.join(", ")}`);
  return shown.length > 0 ? [] : [`There are ${rounded(names.length, 9)}: point at a cell for its own.`];
}

/** A small plan of all that is estimated, with the holes, the section's line and the cell. */
function drawLocator(canvas, { view, cell }) {
  const { x, y, z } = axes;
  const [wide, high] = [(x.high - x.low) * scene.squeeze || 1, y.high - y.low || 1];
  const [width, height] = [wide, high].map((side) => Math.max((150 * side) / Math.max(wide, high), 24));
  const pen = penOf(canvas, width, height);
  const left = (place) => ((place - x.low) / (x.high - x.low || 1)) * width;
  const top = (place) => (1 - (place - y.low) / (y.high - y.low || 1)) * height;
  pen.fillStyle = "#cfd6de";
  for (let column = 0; column < z.stride; column++) {
    const levels = Array.from(z.centres.keys());
    if (!levels.some((level) => isEstimated(column + level * z.stride))) continue;
    const [i, j] = [x.indexOf(column), y.indexOf(column)];
    const [west, north] = [left(x.edges[i]), top(y.edges[j + 1])];
    pen.fillRect(west, north, left(x.edges[i + 1]) - west + 0.5, top(y.edges[j]) - north + 0.5);
  }
  pen.fillStyle = INK;
  for (const row of topRows) pen.fillRect(left(scene.samples.places.x[row]), top(scene.samples.places.y[row]), 1.3, 1.3);
  const [east, north] = [left(x.centreOf(cell)), top(y.centreOf(cell))];
  pen.fillStyle = "#d55e00";
  if (view.across === x) pen.fillRect(0, north - 1, width, 2);
  else pen.fillRect(east - 1, 0, 2, height);
  pen.fillRect(east - 3, north - 3, 6, 6);
}

function linesOf(pen, text, width) {
  const lines = [];
  for (const word of text.split(" ").filter(Boolean)) {
    const fits = lines.length > 0 && pen.measureText(`${lines.at(-1)} ${word}`).width <= width;
    lines.push(fits ? `${lines.pop()} ${word}` : word);
  }
  return lines;
}

/** Texts and canvases, one below another. Each canvas comes with its width in the page. */
function stacked(parts) {
  const canvas = document.createElement("canvas");
  const width = Math.max(...parts.map((part) => part.width ?? 0), 320);
  const measure = penOf(canvas, width, 1);
  const rows = parts.flatMap((part) => (typeof part === "string" ? linesOf(measure, part, width) : [part]));
  const heightOf = (row) => (row.canvas ? (row.canvas.height * row.width) / row.canvas.width + 4 : LINE);
  const height = rows.reduce((sum, row) => sum + heightOf(row), 0);
  const pen = penOf(canvas, width + 16, height + 16);
  pen.fillStyle = "white";
  pen.fillRect(0, 0, width + 17, height + 17);
  pen.fillStyle = INK;
  let top = 8;
  for (const row of rows) {
    if (row.canvas) pen.drawImage(row.canvas, 8, top, row.width, heightOf(row) - 4);
    else pen.fillText(row, 8, top, width);
    top += heightOf(row);
  }
  return canvas;
}

function partOfChart({ shown }) {
  return { canvas: shown.export("png").canvas, width: shown.bbox.width };
}

function partOfCanvas(canvas) {
  return { canvas, width: parseFloat(canvas.style.width) };
}

/** The map as it is in view, with all that it takes to read it. */
function pictureOfMap() {
  const locator = state.view.isSection ? [partOfCanvas(element("locator"))] : [];
  const notes = Array.from(document.querySelectorAll("#explorer .map .note"), (note) => note.textContent);
  const key = partOfCanvas(element("key"));
  const legend = [element("legend").textContent, ...notes].join(" ");
  return stacked([element("title").textContent, partOfChart(charts.map), key, ...locator, legend]);
}

/** A chart has a fixed width, and a picture of it can shrink to fit the paper. */
function prepareForPrint() {
  if (!charts.map?.shown) return;
  element("printed-map").replaceChildren(pictureOfMap());
  const curves = [charts.series, charts.curve].filter((chart) => chart?.shown);
  element("printed-curves").replaceChildren(...curves.map((chart) => stacked([partOfChart(chart)])));
}
