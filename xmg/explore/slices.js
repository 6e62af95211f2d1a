// The page's data, and the plans and sections through its grid.

const TYPES = { f4: Float32Array, f8: Float64Array, u1: Uint8Array, u2: Uint16Array, u4: Uint32Array };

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
  for (const owner of [scene, ...scene.variables, ...scene.layers]) {
    for (const name of ["domain", "mean", "sd", "score", "spread", "blur", "quantiles", "chance", "codes"]) {
      if (name in owner) owner[name] = spread(owner[name]);
    }
  }
  return scene;
}

class Axis {
  /** `stride` is how far apart its cells are in the arrays. */
  constructor(name, data, stride) {
    const { centres } = data;
    Object.assign(this, data, { name, stride, size: centres.length });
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

  centreOf(cell) {
    return this.centres[this.indexOf(cell)];
  }

  /** The cell's coordinate or date, as it is typed. */
  textOf(cell) {
    return this.dates?.[this.indexOf(cell)] ?? inFull(this.centreOf(cell));
  }

  /** The index at a typed coordinate or date; -1 if there is none. */
  indexAt(text) {
    if (this.dates) return this.dates.indexOf(text?.trim());
    return Number.isNaN(numberIn(text)) ? -1 : this.cellAt(numberIn(text));
  }

  /** The same cell, but for its index on this axis, which stops at the ends. */
  moved(cell, index) {
    return cell + (Math.min(Math.max(index, 0), this.size - 1) - this.indexOf(cell)) * this.stride;
  }
}

/** Two axes to draw, and one to step along, unless the grid is flat. A slice goes through a cell. */
class View {
  constructor(key, title, across, up, through) {
    Object.assign(this, { key, title, across, up, through, isSection: up.name === "z" });
    this.extent = [across.low, across.high, up.low, up.high];
  }

  /** In the slice through `chosen`; -1 off the grid. */
  cellAt(chosen, x, y) {
    const [column, row] = [this.across.cellAt(x), this.up.cellAt(y)];
    return column < 0 || row < 0 ? -1 : this.up.moved(this.across.moved(chosen, column), row);
  }

  /** A value for each pixel, from the bottom row up. */
  image(chosen, valueOf) {
    const corner = this.up.moved(this.across.moved(chosen, 0), 0);
    const [columns, rows] = [this.across.pixels, this.up.pixels];
    const values = new Float32Array(columns.length * rows.length);
    rows.forEach((row, j) => {
      const start = j * columns.length;
      if (row === rows[j - 1]) return values.copyWithin(start, start - columns.length, start);
      columns.forEach((column, i) => {
        const repeated = column === columns[i - 1];
        const cell = corner + column * this.across.stride + row * this.up.stride;
        values[start + i] = repeated ? values[start + i - 1] : valueOf(cell);
      });
    });
    return { values, shape: [rows.length, columns.length] };
  }

  /** Boxes that cover the marked cells of a slice: one for each run of them in a row. */
  boxes(chosen, isMarked) {
    const boxes = { left: [], right: [], bottom: [], top: [] };
    for (let row = 0; row < this.up.size; row++) {
      const first = this.up.moved(this.across.moved(chosen, 0), row);
      const marked = (column) => column < this.across.size && isMarked(first + column * this.across.stride);
      for (let column = 0; column < this.across.size; column++) {
        if (!marked(column)) continue;
        boxes.left.push(this.across.edges[column]);
        while (marked(column + 1)) column++;
        boxes.right.push(this.across.edges[column + 1]);
        boxes.bottom.push(this.up.edges[row]);
        boxes.top.push(this.up.edges[row + 1]);
      }
    }
    return boxes;
  }
}

function axesOf(scene) {
  const axes = {};
  let stride = 1;
  for (const name of ["x", "y", "z", "time"].filter((axis) => axis in scene.axes)) {
    axes[name] = new Axis(name, scene.axes[name], stride);
    stride *= axes[name].size;
  }
  return axes;
}

function viewsOf({ x, y, z, time }) {
  const views = [new View("plan", "Plan", x, y, z ?? time)];
  if (z) views.push(new View("x", "Section along x", x, z, y), new View("y", "Section along y", y, z, x));
  return views.filter((view) => view.across.size > 1 && view.up.size > 1);
}

/** The estimated cell that is nearest to the middle of them all, at the latest time. */
function centralCell(axes, marks) {
  const known = [];
  marks.forEach((mark, cell) => mark > 0 && known.push(cell));
  const offsets = Object.values(axes).map((axis) => {
    if (axis.dates) return (cell) => axis.size - axis.indexOf(cell); // the latest time
    const middle = known.reduce((sum, cell) => sum + axis.indexOf(cell), 0) / known.length;
    return (cell) => ((axis.indexOf(cell) - middle) / axis.size) ** 2;
  });
  const distance = (cell) => offsets.reduce((sum, offset) => sum + offset(cell), 0);
  return known.reduce((best, cell) => (distance(cell) < distance(best) ? cell : best));
}
