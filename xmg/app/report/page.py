"""One self-contained HTML page on a result."""

from importlib import resources

import jinja2
import xarray as xr

from xmg.app.pipeline.study import extrapolation_marks
from xmg.app.report import figures, tables, verdict
from xmg.app.report.figures import maps
from xmg.app.report.pictures import pictures
from xmg.app.report.tables import Curves
from xmg.core.activity import working
from xmg.core.metadata import TIME
from xmg.core.plain_data import Document, unpacked
from xmg.core.version import VERSION
from xmg.explore.page import Embedded, embedded
from xmg.explore.scene import Evidence, can_explore, has_dates, scene_of
from xmg.space.axes import as_xy
from xmg.transforms.contract import Transforms

_BYTES = 14_000_000  # for the explorer and the pictures together


def _explorer(kriged: xr.Dataset | None, transform: Transforms | None, study: Document) -> Embedded:
    if kriged is None or transform is None or not can_explore(kriged):
        return Embedded()
    if TIME in kriged.dims and not has_dates(kriged):
        return Embedded()
    parts = study.get("parts", [])
    samples = xr.concat([unpacked(part["samples"]) for part in parts], "sample") if parts else None
    if "series" in study:
        samples = unpacked(study["series"]["latest"])
    evidence = Evidence(samples, verdict.sample_count(parts), extrapolation_marks(study))
    scene = scene_of(kriged, transform, evidence)
    return Embedded() if scene is None else embedded(scene)


@working("Drawing the report")
def report_page(
    result: xr.Dataset, kriged: xr.Dataset | None, transform: Transforms | None, study: Document
) -> str:
    """`study` is the store's record; without one there are maps alone. `kriged` is explored."""
    parts, result, extrapolated = study.get("parts", []), as_xy(result), extrapolation_marks(study)
    explorer = _explorer(kriged, transform, study)
    curves = Curves.of(study, "z" in result.dims)
    wanted = {
        **maps(result.isel({TIME: -1}, missing_dims="ignore"), extrapolated),
        "series": figures.through_time(result),
        "curves": curves.figures(),
        "effects": figures.effects(study),
        "data": figures.data(parts, transform),
        "capping": figures.capping(study.get("uncapped", [])),
        "logged": figures.domain_maps(result) if "logged" in study else (),
        "domains": figures.domains(study),
        "variograms": figures.variograms(parts),
        "anisotropy": figures.anisotropy(study),
        "validation": figures.validation(parts),
        "swaths": figures.swaths(result, study),
        "simulation": figures.simulation(study.get("reproduction", [])),
    }
    drawn, left_out = pictures(wanted, _BYTES - len(explorer.markup))
    template = resources.files("xmg.app.report").joinpath("report.html.j2").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    return environment.from_string(template).render(
        study=study,
        version=VERSION,
        estimated=verdict.what_was_estimated(result, study),
        findings=list(verdict.findings(study)),
        explorer=explorer,
        figures=drawn,
        left_out=left_out,
        hatched=extrapolated is not None and bool(extrapolated.any()),
        curves=curves,
        some_samples=any(part.get("count", 0) > verdict.drawn_count(part) for part in parts),
        tables={
            **{name: tables.recorded(table) for name, table in study.get("tables", {}).items()},
            "logged": "logged" in study and tables.recorded(study["logged"]["table"]),
            "curves": curves.table(),
            "effects": tables.effects(study),
            "validation": tables.validation(parts),
            "proportions": tables.proportions(study),
        },
    )
