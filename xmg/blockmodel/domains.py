"""The domain of each cell. Each domain is worked alone, and all land in one result."""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from xmg.core.errors import InputError, listing, suggest, warn
from xmg.core.labels import cell_text, domain_names, names_of_codes
from xmg.core.names import CODES, DOMAIN, DOMAINS, EMPTY_CODES, LOG_VARIANCE_SD
from xmg.core.nodata import decoded
from xmg.core.records import records
from xmg.core.types import Labelled
from xmg.space.cell_fields import cell_field, one_array
from xmg.space.targets import Target

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

_OWN = (
    "coefficients",
    LOG_VARIANCE_SD,
)  # the entries of `xmg_kriging` that differ from domain to domain


@dataclass(frozen=True)
class Domains:
    field: xr.Variable  # each cell's code; NaN for none
    codes: dict[str, float]  # by name
    empty: Mapping[str, float] | None = None  # those that were left out for lack of samples

    @classmethod
    def of_target(cls, target: Labelled, name: str) -> "Domains":
        """From a variable of the target. A number is its own code; names are numbered from 1."""
        present = target.variables if isinstance(target, xr.Dataset) else target.coords
        if name in present:
            labels = target[name]
        elif isinstance(target, xr.DataArray) and target.name == name:
            labels = target
        else:
            raise InputError(
                f"The target has no variable {name!r} to give each cell's domain. "
                f"{suggest(name, present)} Add it, as in target.assign({{{name!r}: ...}})."
            )
        return cls.of_labels(labels, target, name)

    @classmethod
    def of_labels(cls, labels: xr.DataArray, target: Labelled, name: str) -> "Domains":
        cells = Target.of(target)
        labels = one_array(labels, name)
        if not isinstance(labels, xr.DataArray):
            labels = xr.DataArray(cell_field(labels, target, name), dims=cells.dims)
        labels = decoded(labels)
        if labels.dtype.kind in "biuf":
            numbers = labels.astype(float, keep_attrs=True)
            found = np.asarray(np.unique(numbers.data))
            named = names_of_codes(labels)
            known = found[~np.isnan(found)].tolist()
            if named and (odd := [code for code in known if code not in named and code % 1]):
                raise InputError(
                    f"{name} holds {odd[0]:g}, which is "
                    "none of its codes. Codes do not average: coarsen each domain on its own."
                )
            codes = {named.get(code, cell_text(code)): code for code in known}
        else:
            texts = np.append("", domain_names(labels).astype(str))
            names, places = np.unique(texts, return_inverse=True)
            numbered = np.where(places > 0, places, np.nan)[1:]
            numbers = labels.copy(data=numbered.reshape(labels.shape))
            codes = {str(text): float(code) for code, text in enumerate(names) if text}
        return cls(xr.Variable(cells.dims, cell_field(numbers, target, name)), codes)

    @classmethod
    def of_result(cls, result: Labelled) -> "Domains":
        """From what `labelled` left on a result."""
        present = result.variables if isinstance(result, xr.Dataset) else result.coords
        if DOMAIN in present and CODES in result[DOMAIN].attrs:
            attrs = result[DOMAIN].attrs
            codes, empty = (json.loads(attrs.get(key, "{}")) for key in (CODES, EMPTY_CODES))
            return cls(result[DOMAIN].variable, codes, empty)
        if DOMAIN in present and isinstance(record := result.attrs.get(DOMAINS), Mapping):
            return cls(result[DOMAIN].variable, {n: each["code"] for n, each in record.items()})
        raise InputError(
            "There is one transform for each domain, but these results do not say which domain "
            "each cell is in. Use the whole result of the fitted model's krige, or keep its "
            'domain beside one variable with kriged.set_coords("domain").'
        )

    def among(self, sampled: Collection[str]) -> "Domains":
        """Those that have samples. The cells of the others stay empty, with a warning."""
        codes = {name: code for name, code in self.codes.items() if name in sampled}
        if not codes:
            raise InputError(
                f"The samples' domains ({listing(sampled)}) are not the grid's "
                f"({listing(self.codes)}). Use the same codes."
            )
        if empty := sorted(set(self.codes) - set(codes)):
            warn(
                f"No sample lies in the domain {listing(empty)}, so its cells are left empty. "
                "Check the codes, or merge it with another."
            )
        return Domains(self.field, codes, {name: self.codes[name] for name in empty})

    def inside(self, name: str) -> xr.Variable:
        return self.field == self.codes[name]

    def joined(self, results: Mapping[str, Result]) -> Result:
        """One result from one a domain, each of which is empty outside its own."""
        (_, first), *others = results.items()
        joined = first.copy(deep=False)
        for name, result in others:
            joined = joined.where(~self.inside(name), result)
        record = {name: self._record(name, result) for name, result in results.items()}
        shared = {key: value for key, value in first.attrs.items() if key != "xmg_model"}
        if "xmg_kriging" in shared:
            kriging = shared["xmg_kriging"].items()
            shared["xmg_kriging"] = {key: value for key, value in kriging if key not in _OWN}
        joined.attrs = records({DOMAINS: record, **shared})
        return joined

    def _record(self, name: str, result: Labelled) -> dict[str, object]:
        own = {k: v for k, v in result.attrs.get("xmg_kriging", {}).items() if k in _OWN}
        return {"code": self.codes[name], "model": result.attrs.get("xmg_model"), **own}

    def part_of(self, kriged: xr.Dataset, name: str) -> xr.Dataset:
        """One domain's share of what `joined` gave, with its own record of the kriging."""
        part = kriged.where(self.inside(name))
        record = kriged.attrs.get(DOMAINS, {}).get(name, {})
        if own := {key: value for key, value in record.items() if key in _OWN}:
            part.attrs = {**kriged.attrs, "xmg_kriging": {**kriged.attrs["xmg_kriging"], **own}}
        return part

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        """With each cell's code as the variable `domain`."""
        attrs = {"long_name": "domain code", CODES: json.dumps(self.codes)}
        if self.empty:
            attrs[EMPTY_CODES] = json.dumps(self.empty)
        field = xr.Variable(self.field.dims, self.field.data, attrs)
        return result.drop_vars(DOMAIN, errors="ignore").assign({DOMAIN: field})


def in_domains_of(target: Labelled, samples: xr.Dataset, name: str) -> xr.Dataset:
    """The samples, with no domain for those whose own has no cell, so that it is not fitted."""
    labels = domain_names(samples[name])
    sampled = sorted(set(labels) - {""})
    gridded = Domains.of_target(target, name).among(sampled).codes
    if unused := [label for label in sampled if label not in gridded]:
        warn(
            f"The grid has no cell in the domain {listing(unused)}, "
            "so its samples count as having none. "
            "Check the codes, and that the grid covers it."
        )
    kept = np.where(np.isin(labels, list(gridded)), labels, "")
    return samples.assign({name: (samples[name].dims, kept)})
