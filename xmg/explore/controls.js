// The controls: what each shows of the state, and what each changes in it.

const named = (key) => statistics.find((statistic) => statistic.key === key);

/** The boxes to type in. `changes` gives what an entry changes, or null for a bad one. */
const BOXES = {
  cutoff: {
    text: (chosen) => inFull(cutoffOf(chosen)),
    changes: (text) => (Number.isNaN(numberIn(text)) ? null : { cutoff: numberIn(text), statistic: named("above") }),
    rule: "The cutoff must be a number.",
  },
  level: {
    text: ({ quantile }) => inFull(quantile),
    changes: (text) => (isQuantile(numberIn(text)) ? { quantile: numberIn(text), statistic: named("quantile") } : null),
    rule: "The quantile must be from 0.1 to 99.9.",
  },
};
for (const axis of Object.values(axes)) {
  const [first, last] = axis.dates ? [axis.dates[0], axis.dates.at(-1)] : [axis.low, axis.high].map(inFull);
  BOXES[axis.name] = {
    text: ({ cell }) => axis.textOf(cell),
    changes: (text) => (axis.indexAt(text) < 0 ? null : { cell: axis.moved(state.cell, axis.indexAt(text)) }),
    rule: `${axis.name} must be ${axis.dates ? "one of those " : ""}from ${first} to ${last}.`,
  };
}

/** The box that is being typed in, and what its typing has replaced in the state. */
let typing = null;

/** A good entry applies at once. A bad one undoes any good ones on the way to it, as 10 is to 100. */
function onTyping(name) {
  if (typing?.name !== name) typing = { name, replaced: {} };
  const changes = BOXES[name].changes(element(name).value);
  for (const key of Object.keys(changes ?? {})) {
    if (!(key in typing.replaced)) typing.replaced[key] = state[key];
  }
  typing.isBad = changes === null;
  update(changes ?? typing.replaced);
}

function endTyping() {
  typing = null;
  drawSoon();
}

/** For every control but the boxes. */
function choose(changes) {
  typing = null;
  update(changes);
}

function sliderSteps({ scales: { quantile: [low, high] } }) {
  const step = 10 ** Math.floor(Math.log10((high - low) / 100));
  const [min, max] = [Math.floor(low / step), Math.ceil(high / step)].map((count) => inFull(count * step));
  return { min, max, step: inFull(step) };
}

function showControl(name, isWanted) {
  element(name).closest(".control").hidden = !isWanted;
}

function drawControls(chosen) {
  const { through } = chosen.view;
  element("variable").selectedIndex = variables.indexOf(chosen.variable);
  element("statistic").value = chosen.statistic.key;
  element("view").value = chosen.view.key;
  showControl("slice", through?.size > 1);
  if (through) Object.assign(element("slice"), { max: through.size - 1, value: through.indexOf(chosen.cell) });
  for (const name of ["samples", "hatching"]) element(name).checked = chosen[name];
  if (!scene.categorical) {
    Object.assign(element("cutoff-slider"), sliderSteps(chosen.variable), { value: cutoffOf(chosen) });
    element("level-slider").value = chosen.quantile;
    element("cutoff-units").textContent = chosen.variable.units ? ` (${chosen.variable.units})` : "";
  }
  for (const [name, { text }] of Object.entries(BOXES)) {
    if (typing?.name !== name) element(name).value = text(chosen);
    element(name).setAttribute("aria-invalid", typing?.name === name && typing.isBad);
  }
  const box = typing?.isBad && BOXES[typing.name];
  element("fault").textContent = box ? `${box.rule} It is still ${box.text(chosen)}.` : "";
  element("whole").disabled = chosen.zoom === null;
  if (hasChanged("link", addressOf(chosen))) element("link").hidden = true;
}

function onZoom(inView) {
  if (charts.map?.view !== state.view) return;
  const isWhole = inView.every((end, k) => end === state.view.extent[k]);
  choose({ zoom: isWhole ? null : inView });
}

/** The part in view, so many times as large, around the cell; null if it would hold the whole. */
function zoomed(factor) {
  const [left, right, bottom, top] = state.zoom ?? state.view.extent;
  const [x, y] = [state.view.across, state.view.up].map((axis) => axis.centreOf(state.cell));
  const [width, height] = [(right - left) * factor, (top - bottom) * factor];
  if (factor > 1 && width >= state.view.across.high - state.view.across.low) return null;
  return [x - width / 2, x + width / 2, y - height / 2, y + height / 2];
}

/** So many cells along an axis. A zoomed map follows a cell that leaves it. */
function step(axis, count) {
  choose({ cell: axis.moved(state.cell, axis.indexOf(state.cell) + count) });
  if (!state.zoom) return;
  const [left, right, bottom, top] = state.zoom;
  const [x, y] = [state.view.across, state.view.up].map((along) => along.centreOf(state.cell));
  if (x < left || x > right || y < bottom || y > top) choose({ zoom: zoomed(1) });
}

function onKey(event) {
  const { across, up, through } = state.view;
  const cells = event.shiftKey ? 10 : 1;
  const rising = (axis) => (axis.down ? -cells : cells);
  const action = {
    ArrowLeft: () => step(across, -cells),
    ArrowRight: () => step(across, cells),
    ArrowUp: () => step(up, rising(up)),
    ArrowDown: () => step(up, -rising(up)),
    PageUp: through && (() => step(through, rising(through))),
    PageDown: through && (() => step(through, -rising(through))),
    "+": () => choose({ zoom: zoomed(0.5) }),
    "-": () => choose({ zoom: zoomed(2) }),
    0: () => choose({ zoom: null }),
  }[event.key];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
}

function listenToMap() {
  const on = (type, handler) => element("map").addEventListener(type, handler, true);
  let pressed = [NaN, NaN];
  on("keydown", onKey);
  on("pointerdown", (event) => (pressed = [event.clientX, event.clientY]));
  on("pointerup", (event) => {
    const isClick = Math.hypot(event.clientX - pressed[0], event.clientY - pressed[1]) <= 5;
    const place = isClick && charts.map?.view === state.view && charts.map.placeOf(event);
    if (!place) return;
    pointer = event; // a tap names a hole, as pointing does
    element("map").focus({ preventScroll: true });
    const cell = state.view.cellAt(state.cell, ...place);
    choose(cell < 0 ? {} : { cell });
  });
  const point = (event) => {
    pointer = event;
    drawTip(state);
  };
  on("pointermove", (event) => point(event.pointerType === "touch" ? null : event));
  element("map").addEventListener("pointerleave", (event) => event.pointerType === "touch" || point(null));
  addEventListener("scroll", () => point(pointer?.pointerType === "touch" ? null : pointer));
}

/** It is shown too, since a browser may refuse the clipboard. */
function copyLink() {
  const link = Object.assign(element("link"), { hidden: false, value: new URL(addressOf(state), location).href });
  link.select();
  navigator.clipboard?.writeText(link.value).catch(() => {});
}

function listen() {
  const on = (name, type, handler) => element(name).addEventListener(type, ({ target }) => handler(target));
  on("variable", "change", ({ selectedIndex }) => {
    const statistic = state.statistic.names ? statistics.find(({ names }) => !names) : state.statistic;
    choose({ variable: variables[selectedIndex], statistic });
  });
  on("statistic", "change", ({ value }) => choose({ statistic: named(value) }));
  on("view", "change", ({ selectedIndex }) => choose({ view: views[selectedIndex], zoom: null }));
  on("slice", "input", ({ valueAsNumber }) => choose({ cell: state.view.through.moved(state.cell, valueAsNumber) }));
  for (const name of ["samples", "hatching"]) on(name, "change", ({ checked }) => choose({ [name]: checked }));
  for (const name of ["cutoff", "level"]) on(`${name}-slider`, "input", ({ value }) => choose(BOXES[name].changes(value)));
  for (const name of Object.keys(BOXES)) {
    on(name, "input", () => onTyping(name));
    on(name, "blur", endTyping);
    element(name).addEventListener("keydown", ({ key }) => ["Enter", "Escape"].includes(key) && endTyping());
  }
  on("save-picture", "click", () => download(element("title").textContent, "png", pictureOfMap().toDataURL()));
  on("closer", "click", () => choose({ zoom: zoomed(0.5) }));
  on("further", "click", () => choose({ zoom: zoomed(2) }));
  on("whole", "click", () => choose({ zoom: null }));
  on("save-cell", "click", () => downloadCell(state));
  on("copy-link", "click", copyLink);
  document.querySelectorAll("#explorer .totals button").forEach((button, number) => {
    button.addEventListener("click", () => downloadTotals(state, number));
  });
  listenToMap();
  new ResizeObserver(drawSoon).observe(element("map"));
  addEventListener("beforeprint", prepareForPrint);
  addEventListener("hashchange", () => {
    typing = null;
    readAddress();
  });
  addEventListener("pageshow", endTyping); // by now a browser has put back its own idea of the controls
}

Bokeh.set_log_level("warn");
element("variable").append(...variables.map(({ name }) => new Option(name)));
element("statistic").append(...statistics.map(({ label, key }) => new Option(label, key)));
element("view").append(...views.map(({ title, key }) => new Option(title, key)));
showControl("variable", variables.length > 1);
showControl("view", views.length > 1);
showControl("samples", scene.samples);
showControl("hatching", hatches.length > 0);
element("copy-link").hidden = !hasAddress;
document.getElementById("explorer").hidden = false;
readAddress();
listen();
