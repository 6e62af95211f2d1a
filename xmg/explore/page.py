"""The explorer as HTML that needs nothing from the network."""

import base64
import hashlib
import importlib.util
import json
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
from xmg.diagnostics.extrapolation import extrapolated_cells
from xmg.diagnostics.series import SERIES_SAMPLES, sample_rows
from xmg.explore.scene import Evidence, can_explore, has_dates, scene_of
from xmg.model.multigaussian import MultiGaussian, domain_models, series_model
from xmg.post.kriged import check_one_table
from xmg.transforms.contract import TransformLike, transform_of

_SCRIPTS = ("distributions.js", "slices.js", "charts.js", "explorer.js")


class Embedded(NamedTuple):
    """The parts of a page that holds the explorer; or of one that does not, by default."""

    markup: str = ""
    hashes: tuple[str, ...] = ()

    @property
    def policy(self) -> str:
        """For Content-Security-Policy. No script runs but these, and nothing is fetched."""
        scripts = " ".join(f"'sha256-{digest}'" for digest in self.hashes) or "'none'"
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


def embedded(scene: Document) -> Embedded:
    own_scripts = "\n".join(map(_own_file, _SCRIPTS))
    scripts = [*_bokeh_scripts(), f'(() => {{\n"use strict";\n{own_scripts}}})();']
    # With no "<" in it, no name can end the element that holds the data.
    data = json.dumps(scene, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
    markup = _filled("explorer.html.j2", notes=scene["notes"], data=data, scripts=scripts)
    return Embedded(markup, tuple(map(_digest, scripts)))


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


def explore(kriged: xr.Dataset, fitted: TransformLike) -> Explorer:
    if "kriging_mean" not in kriged:
        raise InputError(
            "The explorer works out the statistics from kriged scores, and this has none. "
            "Give it fitted.krige(grid), or a run's kriged.zarr."
        )
    if not can_explore(kriged):
        raise InputError("The explorer shows a grid, not points or a line. Krige onto xmg.grid.")
    if TIME in kriged.dims and not has_dates(kriged):
        raise InputError("The explorer slides through the dates of a flat grid. Select one time.")
    check_one_table(kriged)
    evidence = Evidence()
    if isinstance(fitted, MultiGaussian) and (series := series_model(fitted)) is not None:
        rows = sample_rows(series, SERIES_SAMPLES, latest=True)
        count = int(series.observed.present.sum())
        evidence = Evidence(rows, count, extrapolated_cells(kriged, fitted))
    elif isinstance(fitted, MultiGaussian):
        samples = xr.concat([part.values for part in domain_models(fitted)], "sample")
        evidence = Evidence(samples, samples.sizes["sample"], extrapolated_cells(kriged, fitted))
    scene = scene_of(kriged, transform_of(fitted), evidence)
    if scene is None:
        raise InputError("None of the cells to be shown has an estimate. Select a part that has.")
    return Explorer(_filled("alone.html.j2", explorer=embedded(scene)))
