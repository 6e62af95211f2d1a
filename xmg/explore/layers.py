"""What a page's map can show of its cells but their values: labels, hatching and a graticule."""

from collections.abc import Sequence

import matplotlib
import numpy as np
import xarray as xr

from xmg.core.checks import Array
from xmg.core.errors import listing
from xmg.core.plain_data import Document, strict_json
from xmg.core.round_numbers import rounded_text, with_unit
from xmg.explore.variables import encoded
from xmg.plot.style import distinct_colours
from xmg.space.axes import AZIMUTH, ORIGIN
from xmg.space.frames import Frame, length_unit_of
from xmg.space.graticule import graticule
from xmg.space.targets import to_grid, to_world


def layer(key: str, title: str, names: Sequence[str], codes: Array) -> Document:
    """`codes` are those of the estimated cells. They count the names from 1, and 0 is none."""
    present, numbers = np.unique(
        np.append(0, np.nan_to_num(codes)).astype(int), return_inverse=True
    )
    colours = distinct_colours(len(names))
    if len(names) > 20:  # neighbours have neighbouring numbers, and must not look alike
        colours = [colours[k] for k in np.random.default_rng(0).permutation(len(names))]
    return {
        "key": key,
        "title": title,
        "names": [names[code - 1] for code in present[1:]],
        "colours": [matplotlib.colors.to_hex(colours[code - 1]) for code in present[1:]],
        "codes": encoded(numbers[1:], "u2" if len(present) < 2**16 else "u4"),
    }


def hatching_text(
    grid: xr.Dataset, far: xr.DataArray | None, beyond: xr.DataArray | None
) -> dict[str, str]:
    """A sentence for each kind of hatching."""
    sentences = {}
    if far is not None:
        spacing = with_unit(rounded_text(far.spacing, 3), length_unit_of(grid))
        if Frame.of(grid).degrees:
            spacing = "the samples' spacing"
        sentences["far"] = f"Cells hatched / are further than {spacing} from any sample."
    if beyond is not None:
        names = " or ".join(beyond.names) if len(beyond.names) < 3 else listing(beyond.names)
        sentences["beyond"] = f"In cells hatched \\, {names} is outside its range at the samples."
    return sentences


def graticule_data(grid: xr.Dataset) -> list[Document]:
    """On the grid's own axes. Each line's label has an `anchor`, where it enters the grid."""
    x, y = (np.atleast_1d(grid[name].values) for name in "xy")
    turn = (grid.x.attrs[AZIMUTH], grid.x.attrs[ORIGIN]) if AZIMUTH in grid.x.attrs else (0, (0, 0))
    east, north = to_world(*np.meshgrid(x[[0, -1]], y[[0, -1]]), *turn)
    lines = []
    for line in graticule(Frame.of(grid), (east.min(), east.max()), (north.min(), north.max())):
        across, up = to_grid(line.x, line.y, *turn)
        inside = (across >= x[0]) & (across <= x[-1]) & (up >= y[0]) & (up <= y[-1])
        anchor = strict_json([across[inside][0], up[inside][0]]) if inside.any() else None
        places = {"x": encoded(across, "f8"), "y": encoded(up, "f8"), "anchor": anchor}
        lines.append({"label": line.label, "is_meridian": line.is_meridian, **places})
    return lines
