"""The manual's tables of a recipe's keys. As a program, it writes them from their declarations."""

import re

from tests.support import ROOT
from xmg.app.recipe.options import choices_of
from xmg.app.recipe.schema import Recipe, Samples, Tabular

PAGE = ROOT / "docs/recipes.md"
_TABLE = re.compile(r"(^## (\w+)\n(?:(?!## |\|).*\n)*)(?:\|.*\n)+", re.M)


def _row(section, name, key):
    field = section.model_fields[name]
    sentences = [key.meaning]
    if words := choices_of(section, name):
        sentences.append(f"It takes {' or '.join(f'`{word}`' for word in words)}.")
    if field.is_required():
        sentences.append("Required.")
    elif field.default not in (None, []):
        sentences.append(f"Default: `{str(field.default).lower()}`.")
    flag = f", `--{(key.flag.name or name).replace('_', '-')}`" if key.flag else ""
    return f"| `{name}`{flag} | {' '.join(sentences)} |\n"


def _table(match):
    section = Recipe.subsection(match[2])
    keys = section.declared()
    reading = [
        name for name in keys if issubclass(section, Tabular) and name in Tabular.model_fields
    ]
    # How a table is read is told once, with the samples.
    names = [name for name in keys if name not in reading] + reading * (section is Samples)
    rows = "".join(_row(section, name, keys[name]) for name in names)
    return f"{match[1]}| Key | Meaning |\n| --- | --- |\n{rows}"


def with_key_tables(page):
    return _TABLE.sub(_table, page)


if __name__ == "__main__":
    PAGE.write_text(with_key_tables(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
