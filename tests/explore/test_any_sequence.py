"""Seeded random sequences of a reader's actions. After each, the page must equal the library."""

import functools
import random
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xmg
from tests.browser import Explorer, chromium, number_in, opened
from tests.firefox import firefox_page
from tests.support import close, quiet

pytestmark = pytest.mark.slow

GRID = xmg.grid(x=(12, 50, 80), y=(9, 60, 110), z=(5, 5, 10))
GRID = GRID.assign_coords({axis: GRID[axis].assign_attrs(units="m") for axis in "xyz"})
CUTOFFS, QUANTILES = (0.35, 1.2, 14.5), (2.5, 10, 50, 75, 90)
VIEWS = {"Plan": "xyz", "Section along x": "xzy", "Section along y": "yzx"}
MAPS = ("Mean", "Chance above a cutoff", "Quantile", "Standard deviation", "Domain", "Class")
BAD = {
    "cutoff": ("", "-", "1e"),
    "level": ("100", "0", "", "-5"),
    "x": ("", "5000"),
    "z": ("-40", "250"),
}
SNAPSHOT = """(() => {
  const element = (name) => document.getElementById(`xmg-${name}`);
  const texts = (selector) => Array.from(document.querySelectorAll(selector), (e) => e.textContent);
  const { model } = Bokeh.index.roots.find((view) => view.el.closest("#xmg-map"));
  const data = (name) => model.document.get_model_by_name(name).data;
  const selects = ["variable", "statistic", "view"];
  const boxes = ["cutoff", "level", "x", "y", "z", "slice"];
  return {
    ...Object.fromEntries(selects.map((name) => [name, element(name).selectedOptions[0].text])),
    ...Object.fromEntries(boxes.map((name) => [name, element(name).value])),
    ...Object.fromEntries(["title", "fault", "tip"].map((n) => [n, element(n).textContent])),
    labels: [model.below[0].axis_label.text, model.left[0].axis_label.text],
    ends: [model.x_range.start, model.x_range.end, model.y_range.start, model.y_range.end],
    cells: Array.from(data("cells").values[0], (value) => (Number.isNaN(value) ? null : value)),
    chosen: [data("chosen").x[0], data("chosen").y[0]],
    names: texts("#xmg-values th"),
    values: texts("#xmg-values td"),
    heading: texts(".totals:not([hidden]) h3"),
    totals: Array.from(document.querySelectorAll(".totals:not([hidden]) tr"), (row) =>
      Array.from(row.cells, (cell) => cell.textContent)),
  };
})()"""


@functools.cache
def study():
    """The page, the library's statistics, and its resource table."""
    samples = xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 4))
    samples["rock"] = xr.where(samples.x > 500, "east", "west")
    rock = xr.where(GRID.x > 500, "east", "west").where(GRID.y > 100, "")
    model = xmg.Model([xmg.Exponential(0.9, (250, 200, 20))], 0.1)
    classes = xr.where(GRID.z > 20, "high", "low").broadcast_like(GRID)
    with quiet():
        fitted = xmg.MultiGaussian.fit(samples, ["Ni", "Fe"], domain="rock", model=model)
        kriged = fitted.krige(GRID.assign(rock=rock)).compute()
    post = kriged.mg.postmvmg(fitted, cutoffs=CUTOFFS, quantiles=np.divide(QUANTILES, 100))
    table = xmg.resource_table(post, density=2, classes=classes)
    return kriged.mg.explore(fitted, density=2, classes=classes).html, post, table


@dataclass(frozen=True)
class State:
    variable: str = "Ni"
    statistic: str = "Mean"
    cutoff: float = CUTOFFS[1]
    level: float = 90
    view: str = "Plan"
    cell: dict = field(default_factory=lambda: {"x": 3, "y": 4, "z": 1})
    zoom: list | None = None

    def centre(self, axis):
        return GRID[axis].item(self.cell[axis])

    def moved(self, axis, index):
        return replace(self, cell={**self.cell, axis: int(np.clip(index, 0, GRID.sizes[axis] - 1))})

    @property
    def ends(self):
        halves = {axis: np.diff(GRID[axis])[0] / 2 for axis in VIEWS[self.view][:2]}
        whole = [
            [GRID[axis].item(0) - half, GRID[axis].item(-1) + half] for axis, half in halves.items()
        ]
        return self.zoom or np.ravel(whole).tolist()

    def zoomed(self, factor):
        sizes, axes = np.diff(np.reshape(self.ends, (2, 2))).ravel() * factor, VIEWS[self.view]
        ends = [
            self.centre(a) + side * size / 2 for a, size in zip(axes, sizes) for side in (-1, 1)
        ]
        return replace(self, zoom=ends)

    @property
    def is_in_view(self):
        ends = np.reshape(self.ends, (2, 2))
        return all(low <= self.centre(a) <= high for a, (low, high) in zip(VIEWS[self.view], ends))


class Reader:
    """Each action does something in the page, and returns the state that should follow."""

    def __init__(self, page, url, seed):
        self.page, self.url, self.random = page, url, random.Random(seed)
        self.explorer = Explorer(page)

    def choose_variable(self, state):
        name = "Fe" if state.variable == "Ni" else "Ni"
        self.explorer.choose("variable", name)
        statistic = "Mean" if state.statistic in ("Domain", "Class") else state.statistic
        return replace(state, variable=name, statistic=statistic)

    def choose_map(self, state):
        self.explorer.choose("statistic", label := self.random.choice(MAPS))
        return replace(state, statistic=label)

    def choose_view(self, state):
        self.explorer.choose("view", view := self.random.choice(sorted({*VIEWS} - {state.view})))
        return replace(state, view=view, zoom=None)

    def type_cutoff(self, state):
        self.explorer.enter("cutoff", cutoff := self.random.choice(CUTOFFS))
        return replace(state, cutoff=cutoff, statistic="Chance above a cutoff")

    def type_quantile(self, state):
        self.explorer.enter("level", level := self.random.choice(QUANTILES))
        return replace(state, level=level, statistic="Quantile")

    def type_coordinate(self, state):
        axis = self.random.choice("xyz")
        index = self.random.randrange(GRID.sizes[axis])
        self.explorer.enter(axis, GRID[axis].item(index) + self.random.choice([-3, 0, 4]))
        return state.moved(axis, index)

    def type_badly(self, state):
        name = self.random.choice(sorted(BAD))
        self.explorer.enter(name, self.random.choice(BAD[name]), finish=None)
        shown = self.page.evaluate(SNAPSHOT)
        assert "must be" in shown["fault"]
        check_map(shown, state)
        self.explorer.press(self.random.choice(["Enter", "Tab"]))
        return state

    def move_slider(self, state):
        through, step = VIEWS[state.view][2], self.random.choice([-1, 1])
        self.explorer.press("ArrowRight" if step > 0 else "ArrowLeft", "slice")
        return state.moved(through, state.cell[through] + step)

    def press_key(self, state):
        keys = ("ArrowLeft", "ArrowRight", "ArrowDown", "ArrowUp", "PageDown", "PageUp")
        number, far = self.random.randrange(6), self.random.random() < 0.2
        self.explorer.press("Shift+" * far + keys[number], "map")
        axis, step = VIEWS[state.view][number // 2], (-1, 1)[number % 2] * (10 if far else 1)
        state = state.moved(axis, state.cell[axis] + step)
        return state if state.is_in_view else state.zoomed(1)

    def zoom(self, state):
        self.explorer.press(key := self.random.choice("++0"), "map")
        return state.zoomed(0.5) if key == "+" else replace(state, zoom=None)

    def click(self, state):
        across, up, _ = VIEWS[state.view]
        for axis, (low, high) in zip((across, up), np.reshape(state.ends, (2, 2))):
            margin = (high - low) / 50
            seen = np.flatnonzero((GRID[axis] > low + margin) & (GRID[axis] < high - margin))
            state = state.moved(axis, self.random.choice(seen))
        self.explorer.click(state.centre(across), state.centre(up))
        return state

    def resize(self, state):
        width = self.random.choice([520, 800, 1200])
        self.page.set_viewport_size({"width": width, "height": 1000})
        self.explorer.wait_for_layout()
        return state

    def reload(self, state):
        self.page.reload()
        self.explorer.wait()
        return state

    def leave_and_go_back(self, state):
        self.page.goto("about:blank")
        self.page.go_back()
        self.explorer.wait()
        return state

    def follow_link(self, state):
        self.page.click("#xmg-copy-link")
        link = self.page.evaluate("document.getElementById('xmg-link').value")
        self.page.goto(f"{self.url}#view=x&quantile=100&x=-1&zoom=3+2&variable=none")
        self.explorer.wait_for_layout()
        self.page.goto(link)
        self.explorer.wait_for_layout()
        return state


ACTIONS = [name for name in vars(Reader) if not name.startswith("_")]


def fields(state):
    """By the label of each map: its title, and its values in all the cells."""
    post = study()[1].sel(variable=state.variable)
    known = post.local_mean.notnull()
    return {
        "Mean": ("Mean", post.local_mean),
        "Standard deviation": ("Standard deviation", post.local_variance**0.5),
        "Quantile": (f"P{state.level:g}", post.local_quantile.sel(quantile=state.level / 100)),
        "Chance above a cutoff": (
            f"Chance above {state.cutoff}%",
            post.prob_above.sel(cutoff=state.cutoff),
        ),
        "Domain": ("Domain", xr.where(GRID.x > 500, 1, 2).where(known)),
        "Class": ("Class", xr.where(GRID.z > 20, 1, 2).where(known)),
    }


def check_map(shown, state):
    across, up, through = VIEWS[state.view]
    title, values = fields(state)[state.statistic]
    assert shown["title"].startswith(title)
    assert shown["title"].endswith(f"at {through} {state.centre(through):g} m")
    assert (state.variable in shown["title"]) == (state.statistic not in ("Domain", "Class"))
    assert shown["labels"] == [f"{across} (m)", f"{up} (m)"]
    close(shown["ends"], state.ends, 1e-6)
    in_slice = values.isel({through: state.cell[through]}).transpose(up, across)
    close(np.array(shown["cells"], float), in_slice.values.ravel(), 1e-3, 1e-3)
    assert shown["chosen"] == [state.centre(across), state.centre(up)]


def check_controls(shown, state):
    assert [shown[name] for name in ("variable", "statistic", "view", "fault")] == [
        *(state.variable, state.statistic, state.view, "")
    ]
    assert [float(shown[name]) for name in ("cutoff", "level")] == [state.cutoff, state.level]
    assert [float(shown[axis]) for axis in "xyz"] == list(map(state.centre, "xyz"))
    assert int(shown["slice"]) == state.cell[VIEWS[state.view][2]]
    if shown["tip"] and "Hole" not in shown["tip"] and "Sample" not in shown["tip"]:
        assert f"{fields(state)[state.statistic][0]}: " in shown["tip"]


def check_cell(shown, state):
    figures = dict(zip(shown["names"], shown["values"]))
    expected = {title: values.isel(state.cell).item() for title, values in fields(state).values()}
    if np.isnan(expected["Mean"]):
        assert not figures
        return
    assert figures["Domain"] == ("east", "west")[int(expected.pop("Domain")) - 1]
    assert figures["Class"] == ("high", "low")[int(expected.pop("Class")) - 1]
    close([number_in(figures[title]) for title in expected], list(expected.values()), 2e-3, 2e-3)


def check_totals(shown, state):
    name = state.variable
    assert shown["heading"] == [f"Above {state.cutoff}% of {name}"]
    heads, *rows = shown["totals"]
    assert heads[:4] == ["domain", "class", "tonnes (Mt)", f"{name} (%)"]
    table = study()[2].query("cutoff_on == @name and cutoff == @state.cutoff")
    table = table.set_index(["domain", "class"])
    assert {(domain, kind) for domain, kind, *_ in rows} == set(table.index)
    for domain, kind, tonnes, grade, metal in rows:
        row = table.loc[domain, kind]
        close(number_in(tonnes), row.tonnes / 1e6, 0.02, 0.005)
        if row.tonnes > 1e6:
            close(number_in(grade), row[f"{name} (%)"], 0, 0.005)
            scale = 1e6 if "(Mt)" in heads[4] else 1e3
            close(number_in(metal) * scale, row[f"{name} metal (t)"], 0.005 * scale, 0.005)


def follow(page, url, seed, rounds):
    """Each round has every action once, in a random order."""
    reader, state = Reader(page, url, seed), State()
    reader.explorer.enter("cutoff", state.cutoff)
    reader.explorer.choose("statistic", state.statistic)
    for axis in "xyz":
        reader.explorer.enter(axis, state.centre(axis))
    done = []
    for _ in range(rounds):
        for action in reader.random.sample(ACTIONS, len(ACTIONS)):
            done.append(action)
            try:
                state = getattr(reader, action)(state)
                shown = page.evaluate(SNAPSHOT)
                for check in (check_controls, check_map, check_cell, check_totals):
                    check(shown, state)
            except AssertionError as error:
                error.add_note(f"after {done}, with {state}")
                raise


SEQUENCES = [(0, 1), *(pytest.param(seed, 4, marks=pytest.mark.thorough) for seed in (1,))]


@pytest.fixture
def url():
    Path("page.html").write_text(study()[0], "utf-8")
    return Path("page.html").resolve().as_uri()


@pytest.mark.parametrize(("seed", "rounds"), SEQUENCES)
def test_in_chromium(url, seed, rounds):
    with chromium() as browser, opened(browser, "page.html") as page:
        follow(page, url, seed, rounds)


@pytest.mark.parametrize(("seed", "rounds"), SEQUENCES)
def test_in_firefox(url, seed, rounds):
    with firefox_page() as page:
        page.set_viewport_size({"width": 1200, "height": 1000})
        page.goto(url)
        follow(page, url, 100 + seed, rounds)
