// The Bokeh figures. Names reach them as plain text alone.

const MARGIN = { left: 78, right: 14 };
const HIGHEST = 520;
const CLEAR = "rgba(0, 0, 0, 0)";
const LINES = { xs: { field: "xs" }, ys: { field: "ys" } };

function sourceOf(name, columns) {
  return new Bokeh.ColumnDataSource({ name, data: Object.fromEntries(columns.map((column) => [column, []])) });
}

function figureOf(width, height, labels, options) {
  const figure = Bokeh.Plotting.figure({
    frame_width: Math.round(width),
    frame_height: Math.round(height),
    min_border_left: MARGIN.left,
    min_border_right: MARGIN.right,
    tools: [],
    toolbar_location: null,
    ...options,
  });
  [figure.xaxes[0], figure.yaxes[0]].forEach((axis, k) => {
    axis.axis_label = new Bokeh.PlainText({ text: labels[k] });
    axis.axis_label_text_font_style = "normal";
    axis.ticker.desired_num_ticks = Math.max(Math.min(Math.floor([width / 110, height / 60][k]), 6), 2);
    axis.minor_tick_line_color = null;
  });
  return figure;
}

/** How large to draw a view: in pixels, and by how much a flat section is stretched upward. */
function frameOf(view, room, scene) {
  const section = view.isSection;
  const metres = scene.degrees && section ? 111320 : 1;
  const squeeze = view.across.name === "x" ? scene.squeeze : 1;
  const wide = (view.across.high - view.across.low) * squeeze * metres;
  const high = view.up.high - view.up.low;
  const stretch = section ? Math.max(Math.floor(wide / high / 2.5), 1) : 1;
  const scale = Math.min((room - MARGIN.left - MARGIN.right) / wide, HIGHEST / (high * stretch));
  return { width: Math.max(wide * scale, 60), height: Math.max(high * stretch * scale, 40), stretch };
}

class MapChart {
  /** `onZoom` is told what the reader's own panning and zooming has left in view. */
  constructor(view, frame, graticule, onZoom) {
    const { across, up } = view;
    const upEnds = up.down ? [up.high, up.low] : [up.low, up.high];
    const figure = figureOf(frame.width, frame.height, [across.label, up.label], {
      x_range: [across.low, across.high],
      y_range: upEnds,
    });
    Object.assign(this, { figure, view, stretch: frame.stretch });
    for (const axis of [...figure.xaxes, ...figure.yaxes]) axis.formatter.use_scientific = false;
    figure.grid.visible = false;
    this.addTools();
    this.addCells();
    this.addGraticule(graticule);
    this.addSamples();
    for (const range of [figure.x_range, figure.y_range]) {
      range.change.connect(() => this.isBeingSet || onZoom(this.inView));
    }
  }

  addTools() {
    const wheel = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true }, zoom_on_axis: false });
    this.pan = new Bokeh.PanTool();
    this.figure.add_tools(this.pan, wheel);
    this.figure.toolbar.active_scroll = wheel;
  }

  /** On a phone a swipe must scroll the page, until there is something to pan to. */
  allowPanning(isZoomed) {
    this.pan.active = isZoomed || !matchMedia("(pointer: coarse)").matches;
  }

  addCells() {
    const { across, up } = this.view;
    this.cells = sourceOf("cells", ["values"]);
    this.colours = new Bokeh.LinearColorMapper({ palette: ["white"], low: 0, high: 1, nan_color: CLEAR });
    const box = { x: across.low, y: up.low, dw: across.high - across.low, dh: up.high - up.low };
    this.figure.image({ ...box, source: this.cells, image: { field: "values" }, color_mapper: this.colours });
    // Hatching changes no colour. It is white beside black, to show on any of them.
    const sides = ["left", "right", "bottom", "top"];
    const edges = Object.fromEntries(sides.map((field) => [field, { field }]));
    this.hatched = {};
    for (const [name, hatch_pattern] of [["far", "/"], ["beyond", "\\"]]) {
      const source = (this.hatched[name] = sourceOf(name, sides));
      const look = { fill_color: null, line_color: null, hatch_pattern, hatch_scale: 11 };
      this.figure.quad({ ...edges, ...look, source, hatch_color: "white", hatch_weight: 1.6 });
      this.figure.quad({ ...edges, ...look, source, hatch_color: "#333333", hatch_weight: 0.5 });
    }
  }

  addGraticule(lines) {
    if (lines.length === 0) return;
    const data = { xs: lines.map((line) => line.x), ys: lines.map((line) => line.y) };
    const source = new Bokeh.ColumnDataSource({ name: "graticule", data });
    this.figure.multi_line({ ...LINES, source, line_color: "#777777", line_width: 0.8 });
    for (const { label, anchor, is_meridian } of lines.filter((line) => line.anchor)) {
      const text = new Bokeh.PlainText({ text: label });
      const look = { text_font_size: "11px", background_fill_color: "#ffffffc0", x_offset: 2, y_offset: is_meridian ? 2 : 0 };
      this.figure.add_layout(new Bokeh.Label({ x: anchor[0], y: anchor[1], text, ...look }));
    }
  }

  addSamples() {
    const [x, y] = [{ field: "x" }, { field: "y" }];
    this.tops = sourceOf("tops", ["x", "y", "hole"]);
    this.figure.scatter({ x, y, source: this.tops, marker: "cross", size: 7, line_color: "#666666" });
    this.traces = sourceOf("traces", ["xs", "ys"]);
    this.figure.multi_line({ ...LINES, source: this.traces, line_color: "white", line_width: 3 });
    this.figure.multi_line({ ...LINES, source: this.traces, line_color: "#333333" });
    // All the rims go beneath all the dots, or those of a hole would cover its colours.
    this.samples = sourceOf("samples", ["x", "y", "value", "row"]);
    const dots = { x, y, source: this.samples, size: 6, line_color: null };
    this.rims = this.figure.scatter({ ...dots, fill_color: "white" });
    this.dots = this.figure.scatter({ ...dots, fill_color: { field: "value", transform: this.colours } });
    this.chosen = sourceOf("chosen", ["x", "y"]);
    const ring = { size: 13, marker: "square", fill_color: null, line_color: "#d55e00", line_width: 2 };
    this.figure.scatter({ x, y, source: this.chosen, ...ring });
  }

  drawCells({ values, shape }, palette, [low, high], hatched) {
    const image = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape });
    this.colours.setv({ palette, low, high });
    this.cells.data = { values: [image] };
    for (const [name, boxes] of Object.entries(hatched)) this.hatched[name].data = boxes;
  }

  drawSamples({ dots, traces, tops }) {
    [this.samples.data, this.traces.data, this.tops.data] = [dots, traces, tops];
    const size = (this.figure.frame_width * this.figure.frame_height) / dots.x.length < 500 ? 4 : 6;
    this.dots.glyph.size = size;
    this.rims.glyph.size = size + 2;
  }

  /** The least and the most across, and then up. */
  get inView() {
    const { x_range, y_range } = this.figure;
    return [x_range.min, x_range.max, y_range.min, y_range.max];
  }

  set inView([left, right, bottom, top]) {
    this.isBeingSet = true;
    this.figure.x_range.setv({ start: left, end: right });
    this.figure.y_range.setv(this.view.up.down ? { start: top, end: bottom } : { start: bottom, end: top });
    this.isBeingSet = false;
  }

  /** Which of some drawn points is under a place, within a few pixels; -1 if none is. */
  pointAt({ x, y }, place) {
    const { x_scale, y_scale } = this.shown.frame;
    const [left, top] = [x_scale.compute(place[0]), y_scale.compute(place[1])];
    let [nearest, least] = [-1, 7];
    for (let i = 0; i < x.length; i++) {
      const gap = Math.hypot(x_scale.compute(x[i]) - left, y_scale.compute(y[i]) - top);
      if (gap < least) [nearest, least] = [i, gap];
    }
    return nearest;
  }

  /** The map coordinates under a pointer; null off the frame. */
  placeOf(event) {
    if (!this.shown) return null;
    const corner = this.shown.el.getBoundingClientRect();
    const [left, top] = [event.clientX - corner.left, event.clientY - corner.top];
    const { bbox, x_scale, y_scale } = this.shown.frame;
    return bbox.contains(left, top) ? [x_scale.invert(left), y_scale.invert(top)] : null;
  }
}

class CurveChart {
  constructor(room, label) {
    const width = Math.min(room - MARGIN.left - MARGIN.right, 420);
    const options = { x_range: [0, 1], y_range: [0, 1] };
    this.figure = figureOf(width, 170, [label, "cumulative probability"], options);
    this.figure.xaxes[0].ticker.desired_num_ticks = 4;
    this.source = sourceOf("curve", ["level", "local", "overall"]);
    const shared = { y: { field: "level" }, source: this.source };
    this.figure.line({ ...shared, x: { field: "overall" }, line_color: "#999999" });
    this.figure.line({ ...shared, x: { field: "local" }, line_color: "#0072b2", line_width: 2.5 });
    this.cutoff = new Bokeh.Span({ dimension: "height", line_color: "#d55e00" });
    this.figure.add_layout(this.cutoff);
  }

  draw(level, local, overall, cutoff) {
    const [low, high] = local.length > 0 ? [local[0], local.at(-1)] : [0, 1];
    const margin = 0.25 * (high - low || Math.abs(low) || 1);
    this.figure.x_range.setv({ start: low - margin, end: high + margin });
    this.source.data = { level, local, overall };
    this.cutoff.location = cutoff;
  }
}

/** One cell through time: its mean, within its 80% interval. */
class SeriesChart {
  constructor(room, label, dates) {
    const width = Math.min(room - MARGIN.left - MARGIN.right - 30, 420);
    const options = { x_range: [-0.5, dates.length - 0.5], min_border_right: 44 };
    this.figure = figureOf(width, 140, ["", label], options);
    const ticks = [...new Set([0, Math.floor((dates.length - 1) / 2), dates.length - 1])];
    this.figure.xaxes[0].setv({
      ticker: new Bokeh.FixedTicker({ ticks }),
      major_label_overrides: new Map(ticks.map((at) => [at, new Bokeh.PlainText({ text: dates[at] })])),
    });
    this.source = sourceOf("series", ["at", "mean", "low", "high"]);
    const shared = { x: { field: "at" }, source: this.source };
    const band = { y1: { field: "low" }, y2: { field: "high" }, fill_color: "#0072b2", fill_alpha: 0.25 };
    this.figure.varea({ ...shared, ...band });
    this.figure.line({ ...shared, y: { field: "mean" }, line_color: "#0072b2" });
    this.now = new Bokeh.Span({ dimension: "height", line_color: "#4a5565", line_dash: "dotted" });
    this.cutoff = new Bokeh.Span({ dimension: "width", line_color: "#d55e00" });
    for (const span of [this.now, this.cutoff]) this.figure.add_layout(span);
  }

  draw(mean, low, high, now, cutoff) {
    this.source.data = { at: mean.map((_, at) => at), mean, low, high };
    [this.now.location, this.cutoff.location] = [now, cutoff];
  }
}

/** Show a chart in an element, in place of the last. */
async function replaceChart(last, chart, element) {
  last?.shown?.remove();
  last?.figure.document?.clear();
  element.replaceChildren();
  chart.shown = await Bokeh.Plotting.show(chart.figure, element);
  return chart;
}
