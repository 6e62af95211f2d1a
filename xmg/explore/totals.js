// Tonnes, grade and metal above any cutoff, read from the curves of xmg/resources/fine_curves.py.

/** One group's tonnage and metal of one variable. Past the curve's end they are that end's. */
function readCurve(curve, group, variable, cutoff) {
  const { cutoffs } = curve;
  const line = group * curve.columns.length + variable;
  const upper = countUpTo(cutoffs, cutoff);
  if (upper === 0) return [curve.whole_tonnage[line], curve.whole_metal[line]];
  const at = (index) => [curve.tonnage, curve.metal].map((sums) => sums[line * cutoffs.length + index]);
  if (upper === cutoffs.length) return at(upper - 1);
  const weight = (cutoff - cutoffs[upper - 1]) / (cutoffs[upper] - cutoffs[upper - 1]);
  const [before, after] = [at(upper - 1), at(upper)];
  return before.map((sum, k) => sum + weight * (after[k] - sum));
}

/** Headings, and rows of labels and numbers. Each column has a larger unit for reading. */
function totalsAbove(curve, cutoff) {
  const columns = [curve.tonnage_column, ...curve.columns.flatMap(({ grade, metal }) => (metal ? [grade, metal] : [grade]))];
  const rows = curve.rows.map(({ labels, groups }) => {
    const sums = curve.columns.map((_, variable) =>
      groups
        .map((group) => readCurve(curve, group, variable, cutoff))
        .reduce(([tonnage, metal], more) => [tonnage + more[0], metal + more[1]]),
    );
    const figures = sums.flatMap(([tonnage, metal], variable) => {
      const column = curve.columns[variable].metal;
      return column ? [metal / tonnage, metal * column.factor] : [metal / tonnage];
    });
    const [tonnage] = sums[0];
    const isBound = cutoff > curve.cutoffs.at(-1) && tonnage > 0;
    return { labels, isBound, figures: [tonnage, ...figures.map((figure) => (isBound ? NaN : figure))] };
  });
  return { columns, rows };
}

/** The tables for the state: those of its variable, or of the one that all cutoffs apply to. */
function totalsOf(chosen) {
  const { totals } = scene;
  const names = new Set(totals.map((curve) => curve.cutoff_on));
  const applies = (curve) => curve.cutoff_on === chosen.variable.name || curve.columns.length > 1;
  const wanted = variables.length === 1 && names.size === 1 ? totals : totals.filter(applies);
  return wanted.map((curve) => {
    const cutoff = cutoffOf(chosen);
    const title = `Above ${withUnit(inFull(cutoff), curve.cutoff_units)} of ${curve.cutoff_text}`;
    return { curve, cutoff, title, ...totalsAbove(curve, cutoff) };
  });
}

function drawTotals(chosen) {
  const tables = totalsOf(chosen);
  document.querySelectorAll("#explorer .totals").forEach((panel, number) => {
    panel.hidden = number >= tables.length;
    if (panel.hidden) return;
    const { curve, title, columns, rows } = tables[number];
    const names = (tag, labels) => labels.map((label) => elementWith(tag, label, "name"));
    const heads = columns.map((column) => elementWith("th", column.shown));
    const cells = ({ figures, isBound }) =>
      figures.map((figure, k) => {
        const text = columns[k].divisor ? totalText(figure / columns[k].divisor, columns[k].decimals) : rounded(figure);
        return elementWith("td", isBound && k === 0 && !text.startsWith("<") ? `<${text}` : text);
      });
    panel.querySelector("h3").textContent = title;
    panel.querySelector(".support").textContent = curve.note;
    panel.querySelector("thead").replaceChildren(tableRow([...names("th", curve.labels), ...heads]));
    panel.querySelector("tbody").replaceChildren(...rows.map((row) => tableRow([...names("td", row.labels), ...cells(row)])));
  });
}

function downloadTotals(chosen, number) {
  const { curve, cutoff, title, columns, rows } = totalsOf(chosen)[number];
  const heads = [...curve.labels, "cutoff_on", "cutoff", "support", ...columns.map((column) => column.heading)];
  const lines = rows.map(({ labels, figures, isBound }) => {
    const amounts = isBound ? [`under ${inFull(figures[0])}`, ...figures.slice(1)] : figures;
    return [...labels, curve.cutoff_text, cutoff, curve.support, ...amounts];
  });
  downloadTable(title, [heads, ...lines]);
}
