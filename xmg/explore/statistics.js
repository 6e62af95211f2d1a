// What can be mapped. Each has a title, a value in any cell, a colour scale and values for samples.

function measuredStatistics({ palettes, samples }) {
  const measured = ({ variable }, row) => samples.values[variables.indexOf(variable)][row];
  const amount = ({ variable }, value) => withUnit(rounded(value), variable.units);
  const ofValues = (key, label, title, at, changes = {}) => ({
    key,
    label,
    title,
    at,
    subject: ({ variable }) => variable.label,
    text: amount,
    unit: ({ variable }) => variable.units,
    palette: palettes.value,
    scale: ({ variable }) => variable.scales[key],
    ofSample: measured,
    dots: ", on the same colour scale",
    ...changes,
  });
  return [
    ofValues("mean", "Mean", () => "Mean", ({ variable }, cell) => variable.mean[cell]),
    ofValues(
      "above",
      "Chance above a cutoff",
      (chosen) => `Chance above ${withUnit(inFull(cutoffOf(chosen)), chosen.variable.units)}`,
      (chosen, cell) => chosen.variable.above(cell, cutoffOf(chosen)),
      {
        ...asChance(palettes),
        subject: ({ variable }) => variable.name,
        ofSample: (chosen, row) => Number(measured(chosen, row) > Math.fround(cutoffOf(chosen))),
        dots: ", as 1 above the cutoff and 0 below",
      },
    ),
    ofValues(
      "quantile",
      "Quantile",
      ({ quantile }) => `P${inFull(quantile)}`,
      ({ variable, quantile }, cell) => variable.quantile(cell, quantile / 100),
    ),
    ofValues("sd", "Standard deviation", () => "Standard deviation", ({ variable }, cell) => variable.sd[cell], {
      palette: palettes.spread,
      ofSample: () => NaN,
      dots: "",
    }),
  ];
}

function asChance(palettes) {
  const text = (_, chance) => chance.toFixed(3);
  return { text, unit: () => null, palette: palettes.chance, scale: () => [0, 1] };
}

function chanceOfCategory({ palettes, samples }) {
  return {
    key: "chance",
    label: "Chance of a category",
    title: () => "Chance",
    subject: ({ variable }) => variable.label,
    at: ({ variable }, cell) => variable.chance[cell],
    ...asChance(palettes),
    ofSample: ({ variable }, row) => samples.values[variables.indexOf(variable)][row],
    dots: ", as 1 in this category and 0 in another",
  };
}

/** Domains, classes, zones or the likeliest category. Codes count from 1, and 0 is none. */
function ofLayer({ key, title, names, colours, codes }, { samples }) {
  const ofSamples = samples?.layers[key];
  return {
    key,
    label: title,
    title: () => title,
    subject: () => null,
    names,
    at: (_, cell) => codes[cell] || NaN,
    text: (_, code) => names[code - 1] ?? "none",
    unit: () => null,
    palette: colours,
    scale: () => [0.5, names.length + 0.5],
    ofSample: (_, row) => ofSamples?.[row] || NaN,
    dots: ofSamples ? ", in the same colours" : "",
  };
}

function statisticsOf(data) {
  const layers = data.layers.map((layer) => ofLayer(layer, data));
  return data.categorical ? [...layers, chanceOfCategory(data)] : [...measuredStatistics(data), ...layers];
}
