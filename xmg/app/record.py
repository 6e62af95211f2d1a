"""What a report needs to know of a study, as the plain data that its store carries."""

from typing import Any

import numpy as np
import xarray as xr

from xmg.app import defaults
from xmg.app.study import Study
from xmg.io.store.layout import strict_json

_SAMPLES = 6000  # kept for figures


def packed(dataset: xr.Dataset) -> dict[str, Any]:
    return strict_json(
        dataset.drop_attrs(deep=False)
        .assign_attrs({k: v for k, v in dataset.attrs.items() if k == "support"})
        .to_dict()
    )


def unpacked(data: dict[str, Any]) -> xr.Dataset:
    def restored(entry: dict[str, Any]) -> xr.Variable:
        values = np.array(entry["data"])
        return xr.Variable(
            entry["dims"],
            values.astype(float) if values.dtype == object else values,
            entry["attrs"],
        )

    variables, coords = (
        {name: restored(e) for name, e in data[group].items()} for group in ("data_vars", "coords")
    )
    return xr.Dataset(variables, coords, data["attrs"])


def _some(dataset: xr.Dataset) -> xr.Dataset:
    rows = defaults.some_rows(dataset.x, _SAMPLES)
    return dataset.isel(sample=rows).drop_vars("hole", errors="ignore")


def study_record(study: Study, recipe: str, warnings: list[str]) -> dict[str, Any]:
    parts = [
        {
            "domain": part.domain,
            "samples": packed(_some(part.values.assign_coords(xmg_weight=part.weights))),
            "variograms": {name: packed(gamma) for name, gamma in part.variograms.items()},
            "models": {name: model.to_dict() for name, model in part.models.items()},
        }
        for part in study.parts
    ]
    for part, summary in zip(parts, study.validations):
        part["validation"] = packed(_some(summary).drop_vars(["x", "y", "z"], errors="ignore"))
    if study.categorical:
        parts = [{"domain": None, "samples": packed(_some(study.samples[study.names]))}]
    title = study.recipe.title or ", ".join(study.names)
    return {
        "title": title,
        "choices": study.choices,
        "warnings": warnings,
        "recipe": recipe,
        "parts": parts,
    }
