"""Recipes to and from TOML. A path in a recipe is relative to the recipe."""

import os
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import ValidationError

from xmg.app.recipe.schema import Contact, Gridded, Output, Recipe, Search
from xmg.core.errors import InputError, suggest
from xmg.core.files import Options, is_url, read_text
from xmg.core.plain_data import Document, refuse_absurd
from xmg.core.secrets import plain_url, without_secrets
from xmg.core.version import FORMAT, check_format
from xmg.variography.model import Model

_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){100}""")


def load_recipe(url: str, options: Options = None) -> Recipe:
    origin = plain_url(url)
    text = read_text(url, options, 2**22)
    if _DEEP_KEY.search(text):  # which tomllib takes in the square of its length
        raise InputError(f"{origin}: a key has over 100 parts. Check that it is the right file.")
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{origin} is not valid TOML: {error}. Text needs straight quotes, numbers a decimal "
            "point, and a Windows path single quotes or forward slashes."
        ) from None
    refuse_absurd(data, origin)
    check_format(data.get("format", 1), origin)
    recipe = validated(data, origin)
    home = url.rpartition("/")[0] if is_url(url) else os.path.dirname(url)

    def from_home(path: str) -> str:
        path = path.replace("\\", "/")
        return path if is_url(path) else joined(home, os.path.expanduser(path))

    return _with_paths(recipe, from_home)


def recipe_of_mapping(tables: Mapping[str, Any]) -> Recipe:
    """From Python's own values: paths, tuples, NumPy numbers and models too."""
    data = {key: _as_in_toml(table) for key, table in tables.items() if key != "storage_options"}
    refuse_absurd(data, "The recipe")
    check_format(data.get("format", 1), "The recipe")
    return validated({**data, "storage_options": tables.get("storage_options") or {}}, "The recipe")


def _as_in_toml(value: object) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Model):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _as_in_toml(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_as_in_toml(item) for item in value]
    return value


def with_folder(recipe: Recipe, source: str, folder: str | None = None) -> Recipe:
    """A copy whose results go to `folder`, or its own, or one named after the file `source`."""
    copy = recipe.model_copy(deep=True)
    default = f"{Path(source.partition('?')[0]).stem}-results"
    copy.output.folder = folder or recipe.output.folder or default
    return copy


def joined(folder: str, name: str) -> str:
    if is_url(folder) and not os.path.isabs(name):
        return folder.rstrip("/") + ("" if name == "." else f"/{name}")
    return os.path.normpath(os.path.join(folder, name))


def _with_paths(recipe: Recipe, change: Callable[[str], str]) -> Recipe:
    """A copy in which each path is changed."""
    copy = recipe.model_copy(deep=True)

    def changed(value: object) -> Any:
        if isinstance(value, Gridded):
            return value.model_copy(update={"file": change(value.file)})
        if isinstance(value, list):
            return list(map(changed, value))
        return change(value) if value and isinstance(value, str) else value

    def tables_changed(value: object) -> Any:
        """Of a key whose plain text is no path."""
        if isinstance(value, dict):
            return {name: tables_changed(item) for name, item in value.items()}
        return changed(value) if isinstance(value, Gridded) else value

    holders = [
        (copy, ["covariates"]),
        (copy.samples, ["file"]),
        (copy.drillholes, ["collar", "survey", "intervals"]),
        (copy.grid, ["like", "mask", "above"]),
        (copy.domains, ["file"]),
        (copy.zones, ["file"]),
        (copy.series, ["fitted"]),
        (copy.output, ["folder"]),
    ]
    for section, keys in holders:
        if not section:
            continue
        for key in keys:
            setattr(section, key, changed(getattr(section, key)))
    mixed = (copy.grid, "below"), (copy.post, "density"), (copy.kriging, "follow")
    for holder, key in (*mixed, *([(copy.domains, "follow")] if copy.domains else [])):
        setattr(holder, key, tables_changed(getattr(holder, key)))
    for shapes in (copy.domains, copy.zones):
        if shapes and shapes.solids:
            shapes.solids = {name: changed(solid) for name, solid in shapes.solids.items()}
    return copy


def input_files(recipe: Recipe) -> list[str]:
    files = []

    def noted(path: str) -> str:
        files.append(path)
        return path

    _with_paths(recipe.model_copy(update={"output": Output()}), noted)
    return files


def validated(data: Document, origin: str) -> Recipe:
    try:
        return migrated(Recipe.model_validate(data))
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and comes first. No value is echoed.
        errors = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        problems: dict[str, str] = {}
        for fault in errors:
            where, text = _describe(fault)
            if where in problems and " it should be " in text:  # another type that it may have
                other = text.partition(" it should be ")[2]
                is_new = other[:-1] not in problems[where]
                text = f"{problems[where][:-1]}, or {other}" if is_new else problems[where]
            problems[where] = text
        raise InputError(f"{origin}: {' '.join(list(problems.values())[:5])}") from None


def _describe(error: Any) -> tuple[str, str]:
    section: Any = Recipe
    keys = []
    for key in error["loc"]:
        if section is not None and key in section.model_fields:
            keys.append(key)
            section = section.subsection(key)
    where = ".".join(keys)
    last = error["loc"][-1]
    if error["type"] == "extra_forbidden":
        section = section or {"searches": Search, "domains.soft": Contact}.get(where, Gridded)
        inside = f"[{where}]" if where else "The recipe"
        fault = f"{inside} has no key {last!r}. {suggest(last, section.model_fields)}"
        return (f"{where}.{last}", fault)
    if error["type"] == "missing":
        return where, f"{where} is missing. Add it."
    text = re.sub(r"a valid dictionary( or instance of \w+)?", "a table", error["msg"])
    return where, f"{where}: {text.replace('Input should', 'it should').rstrip('.')}."


def recipe_text(recipe: Recipe, folder: str) -> str:
    """As it is to be saved in `folder`, without credentials."""
    saved = _with_paths(recipe, lambda path: seen_from(folder, path))
    saved.storage_options = without_secrets(recipe.storage_options)
    data = saved.model_dump(exclude_none=True)
    first = {
        key: data["samples"][key] for key in ("file", "example", "value") if key in data["samples"]
    }
    data["samples"] = {**first, **data["samples"]}
    filled = {key: value for key, value in data.items() if value not in ({}, [])}
    return "\n".join(_table("", filled)).strip() + "\n"


def seen_from(folder: str, path: str) -> str:
    if is_url(path):
        return plain_url(path)
    try:
        path = os.path.realpath(path)
        path = path if is_url(folder) else os.path.relpath(path, os.path.realpath(folder))
    except ValueError:  # on another drive
        pass
    return path.replace(os.sep, "/")


def _table(name: str, data: Document) -> Iterator[str]:
    """TOML with one key a line, which is easier to edit than tomli-w's one item a line."""
    tables = {
        k: v for k, v in data.items() if isinstance(v, dict) and name in ("", "models", "searches")
    }
    if name and len(tables) < len(data):
        yield f"\n[{name}]"
    for key, value in data.items():
        if key not in tables:
            yield f"{_key(key)} = {toml_value(value)}"
    for key, table in tables.items():
        yield from _table(f"{name}.{_key(key)}".removeprefix("."), table)


def _key(key: str) -> str:
    return tomli_w.dumps({key: 0}).removesuffix(" = 0\n")


def toml_value(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{_key(k)} = {toml_value(v)}" for k, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        items = list(map(toml_value, value))
        line = f"[{', '.join(items)}]"
        if len(line) < 90 or not isinstance(value[0], dict):
            return line
        return "[\n" + "".join(f"  {item},\n" for item in items) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def migrated(recipe: Recipe) -> Recipe:
    """A recipe that has no model was never saved by a run, and gets today's choices."""
    current = recipe.model_copy(update={"format": FORMAT}, deep=True)
    steps = recipe.transform.steps
    if recipe.format == 1 and recipe.post.density == 1:  # what every run wrote for no density
        current.post.density = None
    if recipe.format > 2 or not (recipe.model or recipe.models):
        return current
    current = current.as_older()
    if current.domains and len(current.domains.solids or ()) > 1:
        current.domains.same_lines = True
    if recipe.samples.to_crs == "auto":  # its models are those of one map, and not of the globe
        current.samples.to_crs = "map"
    if recipe.format > 1 or not steps:
        return current
    if recipe.kriging.information is None and not recipe.classes:
        current.kriging.information = False
    if recipe.post.method in (None, "auto") and recipe.post.points is None:
        current.post.points = 1024
    current.transform.steps = list(map(_with_ties_at_their_middle, steps))
    return current


def _with_ties_at_their_middle(step: str | dict[str, object]) -> str | dict[str, object]:
    options = {"type": step} if isinstance(step, str) else step
    untied = str(options.get("type")).lower() in ("ppmt", "stepwise")
    return {"ties": "middle", **options} if untied else step
