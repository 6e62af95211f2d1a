"""A normal score for each variable, as one step of a chain."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array, choice, whole
from xmg.core.errors import InputError, suggest
from xmg.core.plain_data import Document
from xmg.core.quantities import Quantity
from xmg.core.values import label
from xmg.transforms.anamorphosis.lookup_kernel import look_up
from xmg.transforms.anamorphosis.normal_score import RULES, NormalScore
from xmg.transforms.base import Transform, from_dict
from xmg.transforms.factors import Factors
from xmg.transforms.training import Training, check_rows


class Marginals(Transform, Sequence[NormalScore]):
    _kind = "nscore"
    _keeps_names = True
    _marginal = True

    def __init__(self, tables: Sequence[NormalScore], ties: str = "middle", seed: int = 0) -> None:
        if not tables or not all(isinstance(table, NormalScore) for table in tables):
            raise InputError("A list within a chain must hold one NormalScore for each variable.")
        self._tables = tuple(tables)
        self._counts = (len(tables), len(tables))
        self._ties = choice(ties, "ties", RULES)
        self._seed = whole(seed, "seed", 0)
        names = tuple(str(table.name) for table in tables if table.name)
        if len(set(names)) == len(tables):
            self.variables = self.factors = names

    def __len__(self) -> int:
        return len(self._tables)

    def __getitem__(self, index: Any) -> Any:
        return self._tables[index]

    def replaced(self, tables: Mapping[str, NormalScore]) -> "Marginals":
        """With these in place of the tables of the same names, whose labels they keep."""
        listed = []
        for table in self._tables:
            listed.append(tables.get(str(table.name), table))
            listed[-1]._names = table._names
        return Marginals(listed, self._ties, self._seed)

    @classmethod
    def _fit(  # type: ignore[override]
        cls, data: Training, ties: str = "middle", seed: int = 0, **tails: Any
    ) -> "Marginals":
        """An option of the tails holds for all variables, or is a mapping by name."""
        names = [label(data.names, i) for i in range(len(data.matrix))]
        options: list[Document] = [{} for _ in names]
        for key, value in tails.items():
            choice(
                key,
                "An option of nscore",
                ("smooth", "blend", "zmin", "zmax", "lower_tail", "upper_tail"),
            )
            by_name = value if isinstance(value, Mapping) else dict.fromkeys(names, value)
            for name, setting in by_name.items():
                if name not in names:
                    raise InputError(f"{key} names {name!r}. {suggest(name, names)}")
                options[names.index(name)][key] = setting
        tables = [NormalScore._fit(data, i, **settings) for i, settings in enumerate(options)]
        return cls(tables, ties, seed)

    def _forward(self, values: Array, coordinates: Array | None) -> Array:
        check_rows(values, len(self))
        for table, row in zip(self, values):
            table._warn_of_atom(row, self._ties)
        # A seed each, or variables that are tied together would be spread alike.
        seeds = range(self._seed, self._seed + len(values))
        columns = zip(self, values, seeds)
        return np.array([t._scores(column, self._ties, s, coordinates) for t, column, s in columns])

    def _inverse(self, factors: Array) -> Array:
        check_rows(factors, len(self))
        factors = plain(factors)
        values = np.empty(factors.shape)
        for table, scores, out in zip(self._tables, factors, values):
            look_up(table._curve, scores, out)
        return values

    def _describe(self, values: Factors) -> Factors:
        return Factors(gaussian=True, centred=True, unit_variance=True, uncorrelated=len(self) == 1)

    @property
    def _quantities(self) -> Sequence[Quantity]:
        return [quantity for table in self._tables for quantity in table._quantities]

    def _state(self) -> Document:
        return {"tables": [t._to_dict() for t in self], "ties": self._ties, "seed": self._seed}

    @classmethod
    def _from_state(cls, **state: Any) -> "Marginals":
        return cls([from_dict(table) for table in state["tables"]], state["ties"], state["seed"])

    def __repr__(self) -> str:
        return super().__repr__().replace("Marginals", "NormalScore", 1)
