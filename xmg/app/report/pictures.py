"""From a figure that is wanted to a picture in the page."""

import base64
import functools
import io
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from PIL import Image

from xmg.core.checks import Array
from xmg.core.plain_data import Document
from xmg.plot.style import fit_fonts, literal

_STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False, "axes.titley": 1.0}
_DRAWING = threading.Lock()  # matplotlib's settings and fonts are shared by all threads
_DPI = 130
_MARGINS = 1.2, 4.0, 12.0  # inches, tried in turn
_CLEAR = 26  # pixels at the edge without ink, which show that no label lies beyond it
_BORDER = 13  # pixels that are kept around the ink
_PIXELS = 90  # of the page, to an inch


class FigureRequest(NamedTuple):
    draw: Callable[..., Axes]  # on `ax`
    of: str = ""  # the domain and the variable, for its title
    inches: tuple[float, float] = (3.3, 2.5)  # the room for its axes; the labels come on top


def label_of(record: Document, name: str | None = None) -> str:
    return ", ".join(filter(None, [record["domain"] and f"domain {record['domain']}", name]))


@functools.lru_cache(maxsize=8)
def _renderer(width: int, height: int) -> RendererAgg:
    """Figures of one size share it, and with it the sizes of the texts that it has measured."""
    return RendererAgg(width, height, _DPI)


def _drawn(wanted: FigureRequest, margin: float) -> tuple[Array, str]:
    """Its pixels as (row, column, RGBA), with a margin of so many inches around the axes."""
    width, height = (round((side + 2 * margin) * _DPI) for side in wanted.inches)
    figure = FigureCanvasAgg(Figure((width / _DPI, height / _DPI), dpi=_DPI)).figure
    left, bottom = margin * _DPI / width, margin * _DPI / height
    ax = wanted.draw(ax=figure.add_axes((left, bottom, 1 - 2 * left, 1 - 2 * bottom)))
    title = ax.title.get_label() or ax.get_title()
    if wanted.of:
        title = literal(f"{title}: {wanted.of}".replace(r"\$", "$"))
        ax.set_title(title, fontsize="medium")
    fit_fonts(figure)
    renderer = _renderer(width, height)
    renderer.clear()
    figure.draw(renderer)
    return np.array(renderer.buffer_rgba()), title


def _picture(wanted: FigureRequest) -> Document:
    """It is drawn with room to spare, and cropped. To measure it first would take as long again."""
    for margin in _MARGINS:
        with _DRAWING, matplotlib.rc_context(_STYLE):
            pixels, title = _drawn(wanted, margin)
        inked = pixels.view(np.uint32)[..., 0] != pixels.view(np.uint32)[0, 0, 0]
        (top, bottom), (left, right) = (np.flatnonzero(inked.any(a))[[0, -1]] for a in (1, 0))
        if min(top, left, len(inked) - bottom, inked.shape[1] - right) > _CLEAR:
            break
    rows = slice(max(top - _BORDER, 0), bottom + _BORDER)
    columns = slice(max(left - _BORDER, 0), right + _BORDER)
    image, buffer = Image.fromarray(pixels[rows, columns]).convert("RGB"), io.BytesIO()
    image.save(buffer, "png", compress_level=4)
    return {
        "png": base64.b64encode(buffer.getvalue()).decode(),
        "alt": " ".join(title.replace(r"\$", "$").split()),
        "width": image.width * _PIXELS // _DPI,
        "height": image.height * _PIXELS // _DPI,
    }


def pictures(
    sections: Mapping[str, Iterable[FigureRequest]], budget: int
) -> tuple[dict[str, list], int]:
    """Those of each section, in turn, as far as so many bytes go; and how many are left out."""
    waiting = [(k, name, wanted) for name in sections for k, wanted in enumerate(sections[name])]
    drawn: dict[str, list] = {name: [] for name in sections}
    for done, (_, name, wanted) in enumerate(sorted(waiting, key=lambda item: item[0])):
        picture = _picture(wanted)
        budget -= len(picture["png"])
        if budget < 0:
            return drawn, len(waiting) - done
        drawn[name].append(picture)
    return drawn, 0
