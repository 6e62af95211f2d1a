"""From a figure that is wanted to a picture in the page."""

import base64
import io
import struct
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from xmg.core.plain_data import Document
from xmg.plot.style import fit_fonts, literal

_STYLE = {"font.size": 9, "axes.spines.top": False, "axes.spines.right": False}
_DRAWING = threading.Lock()  # matplotlib's settings and fonts are shared by all threads
_DPI = 130
_PIXELS = 90  # of the page, to an inch


class FigureRequest(NamedTuple):
    draw: Callable[..., Axes]  # on `ax`
    of: str = ""  # the domain and the variable, for its title
    inches: tuple[float, float] = (3.3, 2.5)  # the room for its axes; the labels come on top


def label_of(record: Document, name: str | None = None) -> str:
    return ", ".join(filter(None, [record["domain"] and f"domain {record['domain']}", name]))


def _picture(wanted: FigureRequest) -> Document:
    with _DRAWING, matplotlib.rc_context(_STYLE):
        figure = FigureCanvasAgg(Figure(wanted.inches, dpi=_DPI)).figure
        ax = wanted.draw(ax=figure.add_axes((0, 0, 1, 1)))
        title = ax.title.get_label() or ax.get_title()
        if wanted.of:
            title = literal(f"{title}: {wanted.of}".replace(r"\$", "$"))
            ax.set_title(title, fontsize="medium")
        fit_fonts(figure)
        buffer = io.BytesIO()
        box = figure.get_tightbbox().padded(0.1)  # "tight" would draw it once more to find this
        figure.savefig(buffer, format="png", metadata={"Software": None}, bbox_inches=box)
    width, height = struct.unpack(">II", buffer.getvalue()[16:24])
    return {
        "png": base64.b64encode(buffer.getvalue()).decode(),
        "alt": " ".join(title.replace(r"\$", "$").split()),
        "width": width * _PIXELS // _DPI,
        "height": height * _PIXELS // _DPI,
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
