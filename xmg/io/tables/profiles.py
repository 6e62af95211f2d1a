"""Samples of soil profiles, which have depths below the ground and perhaps no height."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from xmg.core.checks import Array
from xmg.core.errors import InputError, advice
from xmg.core.units import rough_length_ratio
from xmg.io.tables.columns import Kinds, Rules, read_columns
from xmg.io.tables.lengths import LengthColumn
from xmg.io.tables.table import Table, find_name

HEIGHT = "z of the sample"


def with_heights(
    table: Table, depth: str | Sequence[str], ground: int | None, rules: Rules, unit: str | None
) -> Table:
    """With a last column `HEIGHT`: that of the `ground`, or 0, less the middle of the depths.

    `unit` is that of x and y.
    """
    names = [depth] if isinstance(depth, str) else list(depth)
    if len(names) not in (1, 2):
        raise InputError(advice("{depth} takes one column, or those of the top and the bottom."))
    columns = [find_name(name, table.names, "depth") for name in names]
    stated = [LengthColumn.of(table, index).unit for index in columns]
    common = next(filter(None, stated), None)
    unit = unit or ("m" if common else None)  # no map is in centimetres
    depths = [_lengths(table, index, rules, common, unit) for index in columns]
    _check_depths(table, columns, depths)
    heights = 0 if ground is None else _lengths(table, ground, rules, None, unit)
    units = {**table.units, len(table.names): unit} if unit else table.units
    cells = [*table.columns, heights - np.mean(depths, axis=0)]
    return replace(table, names=[*table.names, HEIGHT], columns=cells, units=units)


def profile_names(x: Array, y: Array) -> Array:
    """Numbers from 1, in the order of each place's first row."""
    return (pd.factorize(x + 1j * y)[0] + 1).astype(str).astype(object)


def _lengths(
    table: Table, index: int, rules: Rules, unstated: str | None, unit: str | None
) -> Array:
    values = read_columns(table.only({index}), rules, Kinds(coordinates={index}))[index].values
    return values * rough_length_ratio(LengthColumn.of(table, index).unit or unstated, unit)


def _check_depths(table: Table, columns: list[int], depths: list[Array]) -> None:
    for index, column in zip(columns, depths):
        if (blank := ~(np.abs(column) < 1e20) | (column <= -999)).any():
            raise InputError(
                f"{table.at(int(blank.argmax()))}: there is no {table.names[index]}. Fill it in, "
                "or remove the row."
            )
    if np.mean(np.mean(depths, axis=0) < 0) > 0.5:
        raise InputError(
            f"{table.origin}: {table.names[columns[0]]} is mostly negative, and a depth is counted "
            "downwards. ",
            advice("If it is a height, name it as {z} in place of depth."),
        )
