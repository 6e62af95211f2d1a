// The page's data, and the plans and sections through its grid.

const TYPES = { f4: Float32Array, f8: Float64Array, u1: Uint8Array, u2: Uint16Array };

function decoded(key, value) {
  if (!value?.base64 && value?.base64 !== "") return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new TYPES[value.type](bytes.buffer);
}

/** Give the empty cells their places in every array of cells. */
function withEmptyCells(scene) {
  const count = scene.domain.length;
  const spread = (packed) => {
    const width = packed.length / count;
    const whole = new packed.constructor(scene.marks.length * width).fill(NaN);
    let at = 0;
    scene.marks.forEach((mark, cell) => {
      for (let k = 0; mark > 0 && k < width; k++) whole[cell * width + k] = packed[at++];
    });
    return whole;
  };
  for (const owner of [scene, ...scene.variables]) {
    for (const name of ["domain", "mean", "sd", "score", "spread", "blur", "quantiles"]) {
      if (name in owner) owner[name] = spread(owner[name]);
    }
  }
  return scene;
}

class Axis {
  /** `stride` is how far apart its cells are in the arrays. */
  constructor(name, { centres, label, dates }, stride) {
    Object.assign(this, { name, centres, label, dates, stride, size: centres.length });
    const gaps = centres.slice(1).map((centre, i) => centre - centres[i]);
    const [first, last] = [gaps[0] ?? 0, gaps.at(-1) ?? 0];
    const inner = gaps.map((gap, i) => centres[i] + gap / 2);
    this.edges = [centres[0] - first / 2, ...inner, centres.at(-1) + last / 2];
    [this.low, this.high] = [this.edges[0], this.edges.at(-1)];
    // An image has equal pixels, so an uneven axis gets more of them than it has cells.
    const even = gaps.every((gap) => Math.abs(gap / first - 1) < 0.01);
    const count = even ? this.size : Math.max(this.size, 600);
    const step = (this.high - this.low) / count;
    this.pixels = Array.from({ length: count }, (_, i) =>
      even ? i : this.cellAt(this.low + (i + 0.5) * step),
    );
  }

  /** -1 off the grid. */
  cellAt(place) {
    const i = countUpTo(this.edges, place) - 1;
    return i < this.size ? i : -1;
  }

  indexOf(cell) {
    return Math.floor(cell / this.stride) % this.size;
  }
}

/** Two axes to draw, and one to step along, unless the grid is flat. */
class View {
  constructor(title, across, up, through) {
    Object.assign(this, { title, across, up, through, slice: 0 });
  }

  cell(column, row) {
    const start = this.through ? this.slice * this.through.stride : 0;
    return start + column * this.across.stride + row * this.up.stride;
  }

  cellAt(x, y) {
    const [column, row] = [this.across.cellAt(x), this.up.cellAt(y)];
    return column < 0 || row < 0 ? -1 : this.cell(column, row);
  }

  /** A value for each pixel, from the bottom row up. */
  image(valueOf) {
    const [columns, rows] = [this.across.pixels, this.up.pixels];
    const values = new Float32Array(columns.length * rows.length);
    rows.forEach((row, j) => {
      const start = j * columns.length;
      if (row === rows[j - 1]) return values.copyWithin(start, start - columns.length, start);
      columns.forEach((column, i) => {
        const repeated = column === columns[i - 1];
        values[start + i] = repeated ? values[start + i - 1] : valueOf(this.cell(column, row));
      });
    });
    return { values, shape: [rows.length, columns.length] };
  }
}

function axesOf(scene) {
  const axes = {};
  let stride = 1;
  for (const name of ["x", "y", "z", "time"].filter((each) => each in scene.axes)) {
    axes[name] = new Axis(name, scene.axes[name], stride);
    stride *= axes[name].size;
  }
  return axes;
}

function viewsOf({ x, y, z, time }) {
  const views = [new View("Plan", x, y, z ?? time)];
  if (z) views.push(new View("Section along x", x, z, y), new View("Section along y", y, z, x));
  return views.filter((view) => view.across.size > 1 && view.up.size > 1);
}

/** The estimated cell that is nearest to the middle of them all, at the latest time. */
function centralCell(axes, means) {
  const known = [];
  means.forEach((mean, cell) => Number.isNaN(mean) || known.push(cell));
  const offsets = Object.values(axes).map((axis) => {
    if (axis.dates) return (cell) => axis.size - axis.indexOf(cell); // the latest time
    const middle = known.reduce((sum, cell) => sum + axis.indexOf(cell), 0) / known.length;
    return (cell) => ((axis.indexOf(cell) - middle) / axis.size) ** 2;
  });
  const distance = (cell) => offsets.reduce((sum, offset) => sum + offset(cell), 0);
  return known.reduce((best, cell) => (distance(cell) < distance(best) ? cell : best));
}
