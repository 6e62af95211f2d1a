// Each cell's distribution. These follow xmg/post/univariate/conditional.py and
// block_distribution.py, and the tests hold them to those.

const REACH = 9; // in scores, beyond which a probability counts as 0
const STEPS = 512; // of the tabulated normal distribution, to a unit

const NORMAL = Float64Array.from({ length: 2 * REACH * STEPS + 2 }, (_, i) => {
  const x = i / STEPS - REACH;
  let sum = 0;
  for (let term = x, k = 3; sum + term !== sum; k += 2) {
    sum += term;
    term *= (x * x) / k;
  }
  return Math.min(Math.max(0.5 + (sum * Math.exp((-x * x) / 2)) / Math.sqrt(2 * Math.PI), 0), 1);
});

function below(x) {
  if (!(x > -REACH)) return 0;
  if (x >= REACH) return 1;
  const along = (x + REACH) * STEPS;
  const i = Math.floor(along);
  return NORMAL[i] + (along - i) * (NORMAL[i + 1] - NORMAL[i]);
}

/** Where a rising function is 0, by false position with Illinois' rule. */
function rootOf(rising, low, high) {
  let [under, over, side] = [rising(low), rising(high), 0];
  if (under >= 0) return low;
  if (over <= 0) return high;
  let x = low;
  for (let step = 0; step < 60; step++) {
    x = (low * over - high * under) / (over - under);
    const found = rising(x);
    if (Math.abs(found) < 1e-7) break;
    if (found > 0) [high, over, under, side] = [x, found, side > 0 ? under / 2 : under, 1];
    else [low, under, over, side] = [x, found, side < 0 ? over / 2 : over, -1];
  }
  return x;
}

/** A function of one number that remembers its last answer, which a whole map then shares. */
function remembering(compute) {
  let asked, answer;
  return (x) => {
    if (x !== asked) [asked, answer] = [x, compute(x)];
    return answer;
  };
}

/** How many of some rising numbers are at most x. */
function countUpTo(numbers, x) {
  let [low, high] = [0, numbers.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (numbers[middle] <= x) low = middle + 1;
    else high = middle;
  }
  return low;
}

function interpolated(from, to, x) {
  const i = countUpTo(from, x);
  if (i === 0) return to[0];
  if (i === from.length) return to[i - 1];
  return to[i - 1] + ((x - from[i - 1]) / (from[i] - from[i - 1])) * (to[i] - to[i - 1]);
}

const normalQuantile = remembering((level) => rootOf((x) => below(x) - level, -6, 6));

/** From score to value and back, straight between the rows. */
class Table {
  constructor(scores, values) {
    Object.assign(this, { scores, values, lowest: values[0], highest: values.at(-1) });
    this.valueAt = (score) => interpolated(scores, values, score);
    this.scoreOf = remembering((value) => interpolated(values, scores, value));
  }
}

const FINE = 0.004; // the step of scores in a convolution, and the least blur that counts
const RATIO = 1.05; // between the blurs that are tabulated

/** A table, and the same as blocks see it: the mean value of a score with a normal blur. */
class BlurredTables {
  constructor(table) {
    Object.assign(this, { table, levels: [] });
  }

  get fine() {
    const parts = [-0.375, -0.125, 0.125, 0.375];
    this.means ??= Float64Array.from({ length: (4 * REACH) / FINE + 1 }, (_, i) =>
      parts.reduce((sum, part) => sum + this.table.valueAt((i + part) * FINE - 2 * REACH) / 4, 0),
    );
    return this.means;
  }

  level(k) {
    if (this.levels[k]) return this.levels[k];
    const [width, fine] = [RATIO ** k, this.fine]; // in fine steps
    const half = Math.min(Math.ceil(6.5 * width), REACH / FINE);
    const bell = Float64Array.from({ length: 2 * half + 1 }, (_, j) =>
      Math.exp(-(((j - half) / width) ** 2) / 2),
    );
    const mass = bell.reduce((sum, each) => sum + each);
    const stride = Math.min(Math.max(Math.floor(width / 12), 1), 5);
    const count = Math.floor((2 * REACH) / FINE / stride) + 1;
    const scores = Float64Array.from({ length: count }, (_, i) => i * stride * FINE - REACH);
    const values = scores.map((_, i) => {
      const first = Math.round(REACH / FINE) + i * stride - half;
      let sum = 0;
      for (let j = 0; j < bell.length; j++) sum += bell[j] * fine[first + j];
      return sum / mass;
    });
    return (this.levels[k] = new Table(scores, values));
  }

  /** One of a table's two functions, between the levels on either side of a blur. */
  across(blur, name, x) {
    if (blur < FINE) return this.table[name](x);
    const k = Math.floor(Math.log(blur / FINE) / Math.log(RATIO));
    const share = (blur / FINE / RATIO ** k - 1) / (RATIO - 1);
    return (1 - share) * this.level(k)[name](x) + share * this.level(k + 1)[name](x);
  }
}

/** One domain's way from a cell's mean score m, its sd s and its blur, to its values. */
class Domain {
  constructor({ scores, values, shares, ratios }) {
    this.table = new Table(scores, values);
    this.blurred = new BlurredTables(this.table);
    this.normals = shares.map((share, k) => ({ share, scale: Math.sqrt(ratios[k]) }));
    const mixed = (x) => this.normals.reduce((sum, n) => sum + n.share * below(x / n.scale), 0);
    this.standardQuantile = remembering((level) => rootOf((x) => mixed(x) - level, -12, 12));
  }

  above(m, s, blur, cutoff) {
    if (cutoff < this.table.lowest || (blur > 0 && cutoff === this.table.lowest)) return 1;
    if (cutoff >= this.table.highest) return 0;
    let chance = 0;
    for (const { share, scale } of this.normals) {
      chance += share * below((m - this.blurred.across(blur * scale, "scoreOf", cutoff)) / (s * scale));
    }
    return chance;
  }

  quantile(m, s, blur, level) {
    if (!(blur > 0)) return this.table.valueAt(m + s * this.standardQuantile(level));
    const x = normalQuantile(level);
    const each = this.normals.map(({ scale }) =>
      this.blurred.across(blur * scale, "valueAt", m + s * scale * x),
    );
    if (each.length === 1) return each[0];
    const rising = (value) => 1 - this.above(m, s, blur, value) - level;
    return rootOf(rising, Math.min(...each), Math.max(...each));
  }
}

/** A variable whose cells have a Gaussian score, and whose domains have a table. */
class ByTable {
  constructor(data, domainOf) {
    Object.assign(this, data, { domainOf, domains: data.tables.map((each) => new Domain(each)) });
  }

  above(i, cutoff) {
    const [s, blur] = [this.spread[i], this.blur?.[i] ?? 0];
    if (s === 0 && blur === 0) return Number(this.mean[i] > Math.fround(cutoff));
    return this.domains[this.domainOf[i]].above(this.score[i], s, blur, cutoff);
  }

  quantile(i, level) {
    const domain = this.domains[this.domainOf[i]];
    return domain.quantile(this.score[i], this.spread[i], this.blur?.[i] ?? 0, level);
  }

  /** Of all the values in the cell's domain. */
  overall(i, level) {
    return this.domains[this.domainOf[i]].table.valueAt(normalQuantile(level));
  }
}

/** A variable whose cells each have a row of quantiles. */
class ByQuantiles {
  constructor(data) {
    Object.assign(this, data);
  }

  row(i) {
    return this.quantiles.subarray(i * this.levels.length, (i + 1) * this.levels.length);
  }

  above(i, cutoff) {
    const [row, value] = [this.row(i), Math.fround(cutoff)];
    if (value < row[0]) return 1;
    return value >= row.at(-1) ? 0 : below(-interpolated(row, this.levels, value));
  }

  quantile(i, level) {
    return interpolated(this.levels, this.row(i), normalQuantile(level));
  }

  overall() {
    return NaN;
  }
}
