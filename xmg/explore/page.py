"""The explorer as HTML that needs nothing from the network."""

import base64
import hashlib
import importlib.util
import json
from collections import Counter
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import xarray as xr

from xmg.core.errors import InputError
from xmg.core.files import Options, Url, write_text
from xmg.core.metadata import TIME
from xmg.core.plain_data import Document
from xmg.explore.evidence import Evidence, Request, evidence_of
from xmg.explore.scene import can_explore, has_dates, scene_of, scene_of_categories
from xmg.post.kriged import check_one_table
from xmg.transforms.contract import TransformLike, transform_of

# In the order in which they need each other.
_SCRIPTS = (
    "text", "distributions", "slices", "statistics", "state", "samples", "totals", "charts",
    "pictures", "drawing", "controls",
)  # fmt: skip


class Embedded(NamedTuple):
    """The parts of a page that holds the explorer, or only tables."""

    markup: str
    scripts: list[str]  # for the end of the page

    @property
    def script_elements(self) -> str:
        return "\n".join(f"<script>{script}</script>" for script in self.scripts)

    @property
    def table_styles(self) -> str:
        return _own_file("tables.css")

    @property
    def policy(self) -> str:
        """For Content-Security-Policy. No script runs but these, and nothing is fetched."""
        scripts = " ".join(f"'sha256-{_digest(script)}'" for script in self.scripts)
        return f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src {scripts}"


def _own_file(name: str) -> str:
    return resources.files("xmg.explore").joinpath(name).read_text(encoding="utf-8")


def _filled(template: str, **values: Any) -> str:
    return jinja2.Environment(autoescape=True).from_string(_own_file(template)).render(**values)


def _bokeh_scripts() -> list[str]:
    """Bokeh's browser half. To import the Python half would only cost a second."""
    spec = importlib.util.find_spec("bokeh")
    if spec is None or spec.origin is None:
        raise InputError("The explorer needs Bokeh. Install it with pip install bokeh.")
    folder = Path(spec.origin).parent / "server/static/js"
    return [(folder / name).read_text("utf-8") for name in ("bokeh.min.js", "bokeh-api.min.js")]


def _digest(script: str) -> str:
    return base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()


def _joined(*names: str) -> str:
    """As one script, whose names no other can see."""
    body = "\n".join(_own_file(f"{name}.js") for name in names)
    return f'(() => {{\n"use strict";\n{body}}})();'


def embedded(scene: Document | None) -> Embedded:
    if scene is None:
        return Embedded("", [_joined("reading")])
    # With no "<" in it, no name can end the element that holds the data.
    data = json.dumps(scene, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    tables = max(Counter(curve["cutoff_on"] for curve in scene["totals"]).values(), default=0)
    markup = _filled("explorer.html.j2", scene=scene, data=data, tables=tables)
    return Embedded(markup, [_joined("reading"), *_bokeh_scripts(), _joined(*_SCRIPTS)])


@dataclass(frozen=True)
class Explorer:
    """What ``ds.mg.explore`` returns. A notebook shows it."""

    html: str = field(repr=False)

    def save(self, url: Url, *, overwrite: bool = False, storage_options: Options = None) -> None:
        """Write it as one HTML file, which works offline."""
        write_text(url, self.html, overwrite, storage_options)

    def _repr_html_(self) -> str:
        frame = _filled("frame.html.j2", page=self.html)
        return frame.encode("ascii", "xmlcharrefreplace").decode()


def explore(
    kriged: xr.Dataset, fitted: TransformLike | None, request: Request | None = None
) -> Explorer:
    is_categorical = "prob_category" in kriged
    if "kriging_mean" not in kriged and not is_categorical:
        raise InputError(
            "The explorer works out the statistics from kriged scores, and this has none. "
            "Give it fitted.krige(grid), or a run's kriged.zarr."
        )
    if not can_explore(kriged):
        raise InputError("The explorer shows a grid, not points or a line. Krige onto xmg.grid.")
    if TIME in kriged.dims and not has_dates(kriged):
        raise InputError("The explorer slides through the dates of a flat grid. Select one time.")
    if is_categorical:
        scene = scene_of_categories(kriged, Evidence())
    elif fitted is None:
        raise InputError("Kriged scores need their transform. Give the fitted model, or its table.")
    else:
        check_one_table(kriged)
        evidence = evidence_of(kriged, fitted, request or Request())
        scene = scene_of(kriged, transform_of(fitted), evidence)
    if scene is None:
        raise InputError("None of the cells to be shown has an estimate. Select a part that has.")
    return Explorer(_filled("alone.html.j2", explorer=embedded(scene)))
