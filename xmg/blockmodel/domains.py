"""The domain of each cell, and the cells of each domain. Classes group cells in the same way."""

import itertools
import json
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from xmg.blockmodel.logged_domains import LoggedDomains
from xmg.compute import graph
from xmg.core.checks import Array, Labelled, PerCell
from xmg.core.errors import InputError, listing, warn
from xmg.core.labels import cell_text, domain_names, names_of_codes
from xmg.core.metadata import CODES, DOMAIN, EMPTY_CODES, RESOLVED, ResultRecord
from xmg.core.values import decoded
from xmg.space.cell_fields import cell_variable, on_every_cell, one_array, variable_of
from xmg.space.targets import Target


def code_positions(field: Array, codes: Sequence[float]) -> Array:
    """Where each cell's code is among `codes`; past their end, if it is none of them."""
    order = np.argsort(codes)
    ascending = np.append(np.take(codes, order), np.nan)
    nearest = np.minimum(np.searchsorted(ascending, field), len(codes))
    positions = np.where(ascending[nearest] == field, np.append(order, 0)[nearest], len(codes))
    return positions.astype(np.min_scalar_type(len(codes)))


def cells_by_code(
    field: Array, codes: Sequence[float], selected: Array | None = None
) -> Iterator[tuple[int, Array]]:
    """For each code that a selected cell has: its position, and those cells' flat indices."""
    index = np.arange(field.size) if selected is None else np.flatnonzero(selected)
    positions = code_positions(field.ravel()[index], codes)
    counts = np.bincount(positions, minlength=len(codes) + 1)
    groups = np.split(index[np.argsort(positions, kind="stable")], np.cumsum(counts))
    return ((position, groups[position]) for position in np.flatnonzero(counts[:-1]).tolist())


@dataclass(frozen=True)
class Domains:
    field: xr.Variable  # each cell's code; NaN for none
    codes: dict[str, float]  # by name
    empty: Mapping[str, float] | None = None  # those that were left out for lack of samples
    logged: LoggedDomains | None = None  # if they were predicted from logs

    @classmethod
    def of_target(cls, target: Labelled, name: str) -> "Domains":
        """From a variable of the target; lacking that, from the domains that xmg gave it."""
        present = target.variables if isinstance(target, xr.Dataset) else target.coords
        if name not in present and DOMAIN in present and RESOLVED in target[DOMAIN].attrs:
            name = DOMAIN
        labels = variable_of(target, name, " to give each cell's domain")
        return cls.of_labels(labels, target, name)

    @classmethod
    def of_labels(
        cls, labels: PerCell, target: Labelled, name: str, keep: bool = False
    ) -> "Domains":
        """A number is its own code; names are numbered from 1.

        Lazy labels are read now. With `keep` they are then held, compressed, and not read again.
        """
        array = one_array(labels, name)
        if not isinstance(array, xr.DataArray):
            array = xr.DataArray(cell_variable(array, target, name))
        logged, array = LoggedDomains.of(array, target), decoded(array)
        keep |= logged is not None  # they cost as much as kriging
        if array.dtype.kind in "biuf":
            names = names_of_codes(array)
        else:
            index, texts = pd.factorize(np.append("", domain_names(array)), sort=True)
            array = array.copy(data=np.where(index > 0, index, np.nan)[1:].reshape(array.shape))
            names = dict(enumerate(texts))
        field = cell_variable(array.astype(float), target, name)
        data, distinct = (
            graph.read_codes(field.data) if keep else (field.data, np.unique(field.data))
        )
        present = [code for code in np.asarray(distinct).tolist() if not math.isnan(code)]
        if names and (odd := [code for code in present if code not in names and code % 1]):
            raise InputError(
                f"{name} holds {odd[0]:g}, which is "
                "none of its codes. Codes do not average: coarsen each domain on its own."
            )
        codes = {names.get(code, cell_text(code)): code for code in present}
        field = on_every_cell(xr.Variable(field.dims, data), Target.of(target))
        return cls(field, codes, logged=logged)

    @classmethod
    def of_result(cls, result: Labelled) -> "Domains":
        """From what `labelled` left on a result."""
        present = result.variables if isinstance(result, xr.Dataset) else result.coords
        if DOMAIN in present and CODES in result[DOMAIN].attrs:
            attrs = result[DOMAIN].attrs
            codes, empty = (json.loads(attrs.get(key, "{}")) for key in (CODES, EMPTY_CODES))
            logged = LoggedDomains.of(result[DOMAIN], result)
            return cls(result[DOMAIN].variable, codes, empty, logged)
        if DOMAIN in present and (recorded := ResultRecord.of(result).domains):
            return cls(
                result[DOMAIN].variable, {name: entry["code"] for name, entry in recorded.items()}
            )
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
        return replace(self, codes=codes, empty={name: self.codes[name] for name in empty})

    def including(self, names: Collection[str]) -> "Domains":
        """With a code, which no cell has, for each of these that has none."""
        unused = itertools.count(max([*self.codes.values(), *(self.empty or {}).values()]) + 1)
        absent = [name for name in names if name not in self.codes]
        return replace(self, codes={**self.codes, **dict(zip(absent, unused))})

    def inside(self, name: str) -> xr.Variable:
        return self.field == self.codes[name]

    def positions(self) -> xr.Variable:
        """Each cell's `code_positions`, lazily if the codes are."""
        codes = list(self.codes.values())
        return xr.apply_ufunc(
            code_positions, self.field, kwargs={"codes": codes}, dask="parallelized",
            output_dtypes=[np.min_scalar_type(len(codes))], keep_attrs=False,
        )  # fmt: skip

    def labelled(self, result: xr.Dataset) -> xr.Dataset:
        """With each cell's code as the variable `domain`."""
        attrs = {"long_name": "domain code", CODES: json.dumps(self.codes)}
        if self.empty:
            attrs[EMPTY_CODES] = json.dumps(self.empty)
        field = xr.Variable(self.field.dims, self.field.data, attrs)
        if self.logged is not None:
            self.logged.mark(field)
        return result.drop_vars(DOMAIN, errors="ignore").assign({DOMAIN: field})

    def restrict(self, samples: xr.Dataset, column: str) -> xr.Dataset:
        """The samples, with no domain for those whose own has no cell, so that it is not fitted."""
        labels = domain_names(samples[column])
        sampled = sorted(set(labels) - {""})
        gridded = self.among(sampled).codes
        if unused := [label for label in sampled if label not in gridded]:
            warn(
                f"The grid has no cell in the domain {listing(unused)}, so its samples count as "
                "having none. Check the codes, and that the grid covers it."
            )
        kept = np.where(np.isin(labels, list(gridded)), labels, "")
        return samples.assign({column: (samples[column].dims, kept)})
