"""Domains that were predicted from logs, which carry their probabilities with them.

The variable of codes is marked by an attribute. The probabilities lie beside it in the Dataset, and
also in its `encoding`, so that they follow it to another target as long as it stays in memory.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import xarray as xr

from xmg.core.checks import Labelled
from xmg.core.labels import domain_names
from xmg.core.metadata import CODES, DOMAIN, RESOLVED
from xmg.core.plain_data import Document
from xmg.space.cell_fields import cell_variable, on_every_cell
from xmg.space.targets import Target

CATEGORY = "category"
PROBABILITY = "prob_category"
LOGGED = "xmg_logged"  # the attribute, which holds the indicators' model as JSON; and the encoding


@dataclass(frozen=True, eq=False, repr=False)
class LoggedDomains:
    model: str  # the attribute
    probabilities: xr.DataArray | None  # None if they were lost on the way

    @classmethod
    def of(cls, labels: xr.DataArray, target: Labelled) -> "LoggedDomains | None":
        """None for labels of any other origin."""
        if LOGGED not in labels.attrs:
            return None
        if isinstance(target, xr.Dataset) and PROBABILITY in target and CATEGORY in target.dims:
            named = set(json.loads(labels.attrs.get(CODES, "{}")))
            if named <= set(domain_names(target[CATEGORY])):
                return cls(labels.attrs[LOGGED], target[PROBABILITY])
        return labels.encoding.get(LOGGED, cls(labels.attrs[LOGGED], None))

    def __deepcopy__(self, memo: object) -> "LoggedDomains":
        return self

    def mark(self, codes: xr.Variable) -> None:
        codes.attrs[LOGGED], codes.encoding[LOGGED] = self.model, self

    def on_cells(self, target: Labelled) -> Mapping[str, xr.Variable]:
        """Each category's probability in the cells of this target, by name."""
        assert self.probabilities is not None
        cells, by_name = Target.of(target), {}
        for position, name in enumerate(domain_names(self.probabilities[CATEGORY])):
            chances = self.probabilities.isel({CATEGORY: position}, drop=True)
            by_name[name] = on_every_cell(cell_variable(chances, target, PROBABILITY), cells)
        return by_name


def marked_as_logged(result: xr.Dataset, names: Sequence[str], model: Document) -> xr.Dataset:
    """One with probabilities and codes, as a target whose domains those are."""
    codes = dict(zip(names, result["code"].values.tolist()))
    attrs = {"long_name": "domain code", CODES: json.dumps(codes), RESOLVED: "true"}
    domain = result[DOMAIN].assign_attrs(attrs).variable
    LoggedDomains(json.dumps(model), result[PROBABILITY]).mark(domain)
    return result.assign({DOMAIN: domain})
