// The Bokeh figures. Names reach them as plain text alone.

const MARGIN = { left: 78, right: 14 };
const HIGHEST = 520;
const CLEAR = "rgba(0, 0, 0, 0)";

function figureOf(width, height, labels, options) {
  const figure = Bokeh.Plotting.figure({
    frame_width: Math.round(width),
    frame_height: Math.round(height),
    min_border_left: MARGIN.left,
    min_border_right: MARGIN.right,
    tools: [],
    ...options,
  });
  figure.toolbar.logo = null;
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
  const section = view.up.name === "z";
  const metres = scene.degrees && section ? 111320 : 1;
  const squeeze = view.across.name === "x" ? scene.squeeze : 1;
  const wide = (view.across.high - view.across.low) * squeeze * metres;
  const high = view.up.high - view.up.low;
  const stretch = section ? Math.max(Math.floor(wide / high / 2.5), 1) : 1;
  const scale = Math.min((room - MARGIN.left - MARGIN.right) / wide, HIGHEST / (high * stretch));
  return { width: Math.max(wide * scale, 60), height: Math.max(high * stretch * scale, 40), stretch };
}

class MapChart {
  constructor(view, frame) {
    const { across, up } = view;
    const figure = figureOf(frame.width, frame.height, [across.label, up.label], {
      x_range: [across.low, across.high],
      y_range: [up.low, up.high],
      toolbar_location: "above",
    });
    for (const axis of [...figure.xaxes, ...figure.yaxes]) axis.formatter.use_scientific = false;
    figure.grid.visible = false;
    const wheel = new Bokeh.WheelZoomTool({ modifiers: { ctrl: true }, zoom_on_axis: false });
    const buttons = [new Bokeh.ZoomInTool({ factor: 0.4 }), new Bokeh.ZoomOutTool({ factor: 0.4 })];
    figure.add_tools(new Bokeh.PanTool(), wheel, ...buttons, new Bokeh.ResetTool());
    figure.toolbar.active_scroll = wheel;
    // On a phone a swipe must scroll the page, until the user asks to pan.
    if (matchMedia("(pointer: coarse)").matches) figure.toolbar.active_drag = null;

    const source = (name, data) => new Bokeh.ColumnDataSource({ name, data });
    this.cells = source("cells", { values: [], far: [] });
    this.samples = source("samples", { x: [], y: [], value: [] });
    this.chosen = source("chosen", { x: [], y: [] });
    this.colours = new Bokeh.LinearColorMapper({ palette: ["white"], low: 0, high: 1, nan_color: CLEAR });
    const veil = new Bokeh.LinearColorMapper({ palette: [CLEAR, "#ffffff80"], low: 0, high: 1 });
    const box = { x: across.low, y: up.low, dw: across.high - across.low, dh: up.high - up.low };
    const [x, y] = [{ field: "x" }, { field: "y" }];
    figure.image({ ...box, source: this.cells, image: { field: "values" }, color_mapper: this.colours });
    figure.image({ ...box, source: this.cells, image: { field: "far" }, color_mapper: veil });
    const fill = { field: "value", transform: this.colours };
    // All the rims go beneath all the dots, or those of a hole would cover its colours.
    const dots = { x, y, source: this.samples, size: 6, line_color: null };
    this.rims = figure.scatter({ ...dots, fill_color: "white" });
    this.dots = figure.scatter({ ...dots, fill_color: fill });
    const ring = { size: 13, marker: "square", fill_color: null, line_color: "#d55e00", line_width: 2 };
    figure.scatter({ x, y, source: this.chosen, ...ring });
    const bar = { color_mapper: this.colours, height: 12, orientation: "horizontal", padding: 4 };
    const ticker = new Bokeh.BasicTicker({ desired_num_ticks: frame.width < 300 ? 3 : 6 });
    figure.add_layout(new Bokeh.ColorBar({ ...bar, ticker }), "below");
    this.figure = figure;
  }

  draw({ values, shape }, far, samples, palette, [low, high]) {
    const image = (flat) => [Bokeh.require("core/util/ndarray").ndarray(flat, { dtype: "float32", shape })];
    this.colours.setv({ palette, low, high });
    this.cells.data = { values: image(values), far: image(far) };
    this.samples.data = samples;
    const size = samples.x.length > 600 ? 4 : 6;
    this.dots.glyph.size = size;
    this.rims.glyph.size = size + 2;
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
    const options = { x_range: [0, 1], y_range: [0, 1], toolbar_location: null };
    this.figure = figureOf(width, 170, [label, "cumulative probability"], options);
    this.figure.xaxes[0].ticker.desired_num_ticks = 4;
    this.source = new Bokeh.ColumnDataSource({ data: { level: [], own: [], overall: [] } });
    const shared = { y: { field: "level" }, source: this.source };
    this.figure.line({ ...shared, x: { field: "overall" }, line_color: "#999999" });
    this.figure.line({ ...shared, x: { field: "own" }, line_color: "#0072b2", line_width: 2.5 });
    this.cutoff = new Bokeh.Span({ dimension: "height", line_color: "#d55e00" });
    this.figure.add_layout(this.cutoff);
  }

  draw(level, own, overall, cutoff) {
    const [low, high] = [own[0], own.at(-1)];
    const margin = 0.25 * (high - low || Math.abs(low) || 1);
    this.figure.x_range.setv({ start: low - margin, end: high + margin });
    this.source.data = { level, own, overall };
    this.cutoff.location = cutoff;
  }
}

/** One cell through time: its mean, within its 80% interval. */
class SeriesChart {
  constructor(room, label, dates) {
    const width = Math.min(room - MARGIN.left - MARGIN.right - 30, 420);
    const options = { x_range: [-0.5, dates.length - 0.5], toolbar_location: null, min_border_right: 44 };
    this.figure = figureOf(width, 140, ["", label], options);
    const ticks = [...new Set([0, Math.floor((dates.length - 1) / 2), dates.length - 1])];
    this.figure.xaxes[0].setv({
      ticker: new Bokeh.FixedTicker({ ticks }),
      major_label_overrides: new Map(ticks.map((at) => [at, new Bokeh.PlainText({ text: dates[at] })])),
    });
    this.source = new Bokeh.ColumnDataSource({ name: "series", data: { at: [], mean: [], low: [], high: [] } });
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
