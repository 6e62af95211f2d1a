"""Reads saved transforms: xmg's own files, stores that carry one, and GSLIB tables."""

import json
import re
from typing import Any

import numpy as np

from xmg.core.errors import InputError
from xmg.core.files import Options, Url, redact, resolve
from xmg.core.text import read_text
from xmg.core.version import check_format
from xmg.io.store.reading import attachments
from xmg.io.tables.numbers import fortran_number
from xmg.transforms import chain  # noqa: F401  (makes every kind of transform known)
from xmg.transforms.base import from_dict
from xmg.transforms.normal_score import NormalScore


def load_transform(url: Url, *, storage_options: Options = None, **tails: Any) -> Any:
    """Read what `save` wrote, the transform that a store carries, or a GSLIB ``.trn`` table.

    Parameters
    ----------
    url : path or URL
    storage_options : mapping, optional
        For fsspec.
    **tails
        For a ``.trn`` file, which holds none: the limits and tails that `NormalScore` takes.

    Examples
    --------
    >>> xmg.NormalScore.fit([1.0, 2.0, 10.0]).save("table.json")
    >>> xmg.load_transform("table.json").z
    array([ 1.,  2., 10.])
    """
    system, path = resolve(url, storage_options)
    place = redact(url)
    if system.isdir(path):
        saved = attachments(url, storage_options)
        if "transform" not in saved:
            cause = "one transform for each domain" if "domains" in saved else "no transform"
            raise InputError(f"{place} carries {cause}. Name the transform's own file.")
        data = saved["transform"]
    else:
        data = read_text(url, storage_options)
        if not data.lstrip().startswith("{"):
            try:
                return NormalScore(*table_columns(data), **tails)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
    if tails:
        raise InputError(f"{place} holds its own tails. Drop {', '.join(tails)}.")
    return restore(data, place)


def restore(data: Any, place: str) -> Any:
    """A transform from its JSON, as text or parsed."""
    try:
        data = json.loads(data) if isinstance(data, str) else data
        check_format(data.get("format"), place)
        return from_dict(data)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{place} is not a whole transform ({error!r:.80}). Save it again."
        ) from None


def table_columns(text: str) -> tuple[Any, Any]:
    """Values and scores. Lines before the first pair of numbers are a header."""
    rows: list[list[Any]] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = [fortran_number(cell) for cell in re.split(r"[\s,]+", line.strip(" \t,")) if cell]
        if len(cells) == 2 and None not in cells:
            rows.append(cells)
        elif cells and (rows or (len(cells) > 2 and None not in cells)):
            raise InputError(f"line {number} is not a value and its score. Correct or remove it.")
    if len(rows) < 2:
        raise InputError("there is no table here. Give NSCORE's file of values and scores.")
    z, y = np.array(rows).T
    return z, y
