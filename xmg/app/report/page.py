"""One self-contained HTML page on a result."""

import functools
import itertools
from collections.abc import Callable
from importlib import resources

import jinja2
import xarray as xr

from xmg.app.pipeline.answers import headline_in
from xmg.app.pipeline.study import marks_in
from xmg.app.report import figures, tables
from xmg.app.report.answer import answer, sample_count, what_was_estimated
from xmg.app.report.maps import Maps
from xmg.app.report.pictures import pictures
from xmg.app.report.tables import Table
from xmg.app.report.tonnages import Tonnages
from xmg.app.report.verdict import findings
from xmg.core.activity import working
from xmg.core.metadata import CLASS, DOMAIN, TIME, ZONE, ResultRecord, variable_names
from xmg.core.plain_data import Document, unpacked
from xmg.core.quantities import quantities_of
from xmg.core.version import VERSION
from xmg.explore.evidence import Evidence, joined_samples
from xmg.explore.layers import hatching_text
from xmg.explore.page import embedded
from xmg.explore.scene import can_explore, has_dates, scene_of, scene_of_categories
from xmg.resources.between_cutoffs import filled_in
from xmg.space.axes import as_xy, axis_names
from xmg.space.frames import length_unit_of
from xmg.transforms.contract import Transforms

_BYTES = 14_500_000  # for the whole page. Pictures give way, and then the explorer.


def _evidence(result: xr.Dataset, transform: Transforms | None, study: Document) -> Evidence:
    parts, samples = study.get("parts", []), None
    if "series" in study:
        samples = unpacked(study["series"]["latest"])
    elif parts:
        samples = joined_samples({part["domain"]: unpacked(part["samples"]) for part in parts})
    labels = {CLASS: result.get(CLASS), ZONE: marks_in(study, "zone_map")}
    return Evidence(
        samples,
        sample_count(parts),
        marks_in(study, "far"),
        marks_in(study, "beyond"),
        {name: codes for name, codes in labels.items() if codes is not None},
        [filled_in(unpacked(curve), transform) for curve in study.get("curves", []) if transform],
        _first_cutoffs(result, study),
        any(part.get("degrees") for part in parts),
    )


def _first_cutoffs(result: xr.Dataset, study: Document) -> dict[str, float]:
    """The headline's, for its variable; and for all, if they are by-products of it."""
    headline = headline_in(study)
    if headline is None or headline.cutoff is None:
        return {}
    names = variable_names(result) if ResultRecord.of(result).cutoff_on else [headline.variable]
    return dict.fromkeys(names, headline.cutoff)


def _scene(
    result: xr.Dataset, kriged: xr.Dataset | None, transform: Transforms | None, evidence: Evidence
) -> Document | None:
    if "prob_category" in result and can_explore(result):
        return scene_of_categories(result, evidence)
    if kriged is None or transform is None or not can_explore(kriged):
        return None
    if TIME in kriged.dims and not has_dates(kriged):
        return None
    return scene_of(kriged, transform, evidence)


def _tables(result: xr.Dataset, study: Document, tonnages: Tonnages) -> dict[str, Table | None]:
    records = study.get("tables", {})
    frames = {name: tables.recorded(record) for name, record in records.items()}
    frames["above_cutoffs"] = tonnages.table("resources" in frames)
    frames["logged"] = tables.recorded(study.get("logged", {}).get("table"))
    frames["effects"] = tables.effects(study)
    frames["proportions"] = tables.proportions(study)
    shown = {"validation": tables.validation(study.get("parts", []))}
    for name, frame in frames.items():
        if name in ("resources", "estimates", "above_cutoffs") and not frame.empty:
            shown[name] = tables.resources(frame, _cutoff_units(result))
        elif name == "zones":
            shown[name] = tables.zones(frame, "tonnage" if tonnages.tonnes else tonnages.name)
        else:
            shown[name] = tables.presented(frame)
    return shown


def _cutoff_units(result: xr.Dataset) -> dict[str, str | None]:
    quantities = quantities_of(result.local_mean)
    units = {name: quantity.units for name, quantity in zip(variable_names(result), quantities)}
    record = ResultRecord.of(result)
    return units if record.cutoff_on is None else {record.cutoff_on: units[record.cutoff_on]}


def _figure_budget(render: Callable[..., str]) -> int:
    """The bytes that the page's text and explorer leave for figures."""
    return _BYTES - len(render(figures={}).encode())


@working("Drawing the report")
def report_page(
    result: xr.Dataset, kriged: xr.Dataset | None, transform: Transforms | None, study: Document
) -> str:
    """`study` is the store's record; without one there are maps alone. `kriged` is explored."""
    parts, result = study.get("parts", []), as_xy(result)
    evidence = _evidence(result, transform, study)
    scene = _scene(result, kriged, transform, evidence)
    tonnages = Tonnages.of(study, "z" in result.dims, evidence.curves)
    maps = Maps(result.isel({TIME: -1}, missing_dims="ignore"), evidence)
    of_domains = (maps.of_labels(DOMAIN, through) for through in "yx" if "logged" in study)
    wanted = {
        "maps": maps.plans(),
        "sections": maps.sections(),
        "series": figures.through_time(result),
        "tonnages": tonnages.figures(),
        "effects": figures.effects(study),
        "data": figures.data(parts, transform),
        "capping": figures.capping(study.get("uncapped", [])),
        "logged": itertools.chain(*of_domains),
        "domains": figures.domains(study),
        "variograms": figures.variograms(parts),
        "anisotropy": figures.anisotropy(study),
        "validation": figures.validation(parts),
        "swaths": figures.swaths(result, study),
        "simulation": figures.simulation(study.get("reproduction", [])),
    }
    template = resources.files("xmg.app.report").joinpath("report.html.j2").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    has_axes = bool(axis_names(result))
    far = evidence.far if study.get("measure", {}).get("far", 1) > 0 else None
    render = functools.partial(
        environment.from_string(template).render,
        study=study,
        version=VERSION,
        answer=answer(study),
        estimated=what_was_estimated(result, study),
        findings=findings(study, length_unit_of(result) if has_axes else None),
        explorer=embedded(scene),
        has_totals=bool(scene and scene["totals"]),
        hatching=hatching_text(result, far, evidence.beyond) if has_axes else {},
        record=ResultRecord.of(result),
        tonnages=tonnages,
        some_samples=any(p.get("count", 0) > p["samples"]["dims"]["sample"] for p in parts),
        tables=_tables(result, study, tonnages),
    )
    figure_budget = _figure_budget(render)
    if figure_budget < 0 and scene is not None:
        render = functools.partial(render, explorer=embedded(None), explorer_left_out=True)
        figure_budget = _figure_budget(render)
    drawn, left_out = pictures(wanted, figure_budget)
    return render(figures=drawn, left_out=left_out)
