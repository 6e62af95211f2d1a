"""``xmg init``: a commented recipe for a file of samples."""

import os
from pathlib import Path

import xarray as xr

from xmg.app.pipeline.layout import axes_to_write
from xmg.app.recipe.files import seen_from, toml_value
from xmg.app.recipe.schema import Samples
from xmg.core.errors import InputError
from xmg.core.round_numbers import round_step
from xmg.core.version import FORMAT
from xmg.io.tables.placing import AUTO
from xmg.io.tables.samples import read_samples
from xmg.io.tables.table import column_named
from xmg.io.vectors import is_vector_file
from xmg.resources.grade_tonnage import automatic_cutoffs

_WRITTEN_APART = ("file", "value", "duplicates")
_NOT_READ = ("units", "long_name", "time")


def _listed(value: str | list[str] | None) -> list[str]:
    return [value] if isinstance(value, str) else value or []


def starter_recipe(section: Samples, target: str) -> str:
    reading = section.given(*(key for key in Samples.model_fields if key not in _WRITTEN_APART))
    options = {key: value for key, value in reading.items() if key not in _NOT_READ}
    samples = read_samples(section.file, **{"to_crs": AUTO, **options}, use=_listed(section.value))
    numeric = [
        str(name) for name, array in samples.items() if array.dtype.kind == "f" and array.count()
    ]
    if not numeric:
        raise InputError(f"{section.file} has no column of numbers beside its coordinates.")
    # As a guess: the first column that is neither a count of rows nor a code.
    fractional = [n for n in numeric if (samples[n] % 1).any()]
    measured = fractional or [max(numeric, key=lambda n: _variety(samples[n]))]
    names = [column_named(samples, name, "value") for name in section.value or measured[:1]]
    values = samples[names[0]]
    axes = axes_to_write(samples)
    cutoffs = automatic_cutoffs(values, values.notnull())
    columns = {
        n: samples[n].attrs["long_name"]
        for n in ("x", "y", "z", "hole")
        if n in samples.coords and samples[n].attrs and not is_vector_file(str(section.file))
    }
    if section.depth:  # which z is worked out from
        columns.pop("z", None)
    file = seen_from(os.path.dirname(target) or ".", str(section.file))
    keys = {"file": file, "value": names if names[1:] else names[0], **reading, **columns}
    template = Path(__file__).with_name("starter.toml.in").read_text("utf-8")
    return template.format(
        name=" ".join(os.path.basename(target).split()),
        format=FORMAT,
        samples="\n".join(f"{key} = {toml_value(value)}" for key, value in keys.items()),
        columns=", ".join(toml_value(name) for name in numeric),
        cell=round_step(10 * axes["x"][2]),
        zmax=f"{float(values.max() + 0.2 * (values.max() - values.min())):.3g}",
        ranges=[round_step(count * step / 4) for count, _, step in axes.values()],
        axes="\n".join(f"{name} = {toml_value(axis)}" for name, axis in axes.items()),
        cutoffs=toml_value({names[0]: cutoffs} if names[1:] else cutoffs),
        folder=toml_value(f"{os.path.splitext(os.path.basename(target))[0]}-results"),
    )


def _variety(column: xr.DataArray) -> int:
    """The number of different values; none if every row has its own, as with row numbers."""
    return len(set(column.values.tolist())) % column.size
