"""Finds fonts for names in any script."""

import contextlib
import functools
from typing import Any

from matplotlib import font_manager
from matplotlib.text import Text

from xmg.core.errors import warn

_BOX = "\u25a1"


@functools.lru_cache(maxsize=64)
def _characters(file: str) -> frozenset[int]:
    with contextlib.suppress(RuntimeError, OSError):  # such as a font of fixed bitmaps
        return frozenset(font_manager.get_font(file).get_charmap())
    return frozenset()


@functools.cache
def _family_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name, font.fname))
    usable = (font for font in fonts if "last resort" not in font.name.lower())
    return next((font.name for font in usable if ord(character) in _characters(font.fname)), None)


def fit_fonts(figure: Any) -> None:
    """A character that no font has is drawn as a box, and the text's label keeps the words."""
    for text in figure.findobj(Text):
        words = text.get_text()
        if words.isascii():
            continue
        usual = _characters(font_manager.findfont(text.get_fontproperties()))
        families = {c: _family_with(c) for c in words if ord(c) > 127 and ord(c) not in usual}
        further = [name for name in dict.fromkeys(families.values()) if name]
        text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *further])))
        if lacking := {ord(c): _BOX for c, family in families.items() if family is None}:
            text.set(label=words, text=words.translate(lacking))
            warn(
                "No installed font has all the characters of these names, so figures show boxes "
                "for some. Install a font such as Noto Sans CJK, or rename them."
            )
