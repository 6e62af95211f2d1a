"""Reads saved transforms: xmg's own files, stores that carry one, and GSLIB tables."""

import re
from typing import Any, Unpack

import numpy as np

from xmg.core.errors import InputError
from xmg.core.files import Options, Url, read_text, resolve
from xmg.core.secrets import plain_url
from xmg.io.store.reading import attachments
from xmg.io.tables.entries import fortran_number
from xmg.transforms.anamorphosis.normal_score import NormalScore, TableOptions
from xmg.transforms.contract import FITTED_KIND, read_document, restored


def load_transform(
    url: Url, *, storage_options: Options = None, **tails: Unpack[TableOptions]
) -> Any:
    """Read what `save` wrote, the transform that a store carries, or a GSLIB ``.trn`` table.

    From a store or a saved model with domains, it gives a mapping of transforms by domain.

    Parameters
    ----------
    url : path or URL
        A saved transform or model, a store that carries one, or a GSLIB table.
    storage_options : mapping, optional
        For fsspec.
    **tails : float, str or tuple
        For a GSLIB table: `zmin`, `zmax`, `lower_tail` and `upper_tail`, as for `NormalScore`.

    Returns
    -------
    NormalScore, Chain or another step
        Or a mapping of them by domain, from a model or a store that has domains.

    Examples
    --------
    >>> xmg.NormalScore.fit([1.0, 2.0, 10.0]).save("table.json")
    >>> xmg.load_transform("table.json").z
    array([ 1.,  2., 10.])
    """
    system, path = resolve(url, storage_options)
    origin = plain_url(url)
    if system.isdir(path):
        saved = attachments(url, storage_options)
    else:
        text = read_text(url, storage_options)
        if not text.lstrip().startswith("{"):
            try:
                return NormalScore(*table_columns(text), **tails)
            except InputError as error:
                raise InputError(f"{origin}: ", error) from None
        document = read_document(text, origin, "transform")
        saved = document if document.get("type") == FITTED_KIND else {"transform": document}
    transform = restored(saved, origin)
    if transform is None:
        raise InputError(f"{origin} carries no transform. Name the transform's own file.")
    if tails:
        raise InputError(f"{origin} holds its own tails. Drop {', '.join(tails)}.")
    return transform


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
