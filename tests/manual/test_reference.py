"""The reference pages hold every name, key, flag, variable and warning."""

import ast
import inspect
import re
from typing import Literal

import pytest
import typer
import xarray as xr

import xmg
from docs.tools import api, declarations
from docs.tools.examples import DOCS
from tests.support import ROOT
from xmg.app.cli.commands import app
from xmg.app.recipe import schema
from xmg.core.metadata import OUTPUTS


def page(name):
    return (DOCS / f"reference/{name}.md").read_text(encoding="utf-8")


def public(owner):
    return {name for name in dir(owner) if not name.startswith("_")}


@pytest.mark.parametrize("file", declarations.GENERATED, ids=lambda file: file.stem)
def test_the_tables_follow_their_declarations(file):
    text = file.read_text(encoding="utf-8")
    assert text == declarations.GENERATED[file](text), "run: make pages"


def test_the_index_has_the_public_names():
    names = set(xmg.__all__) - {"plot", "datasets"}
    names |= {f"plot.{name}" for name in xmg.plot.__all__}
    names |= {f"datasets.{name}" for name in xmg.datasets.__all__}
    methods = dict(inspect.getmembers(xmg.MultiGaussian, inspect.isroutine))
    names |= {f"MultiGaussian.{name}" for name in public(xmg.MultiGaussian) & set(methods)}
    of_datasets, of_arrays = public(xr.Dataset().mg), public(xr.DataArray().mg)
    assert set(api.indexed_names()) == {
        *(f"xmg.{name}" for name in names),
        *(f"ds.mg.{name}" for name in of_datasets),
        *(f"da.mg.{name}" for name in of_arrays - of_datasets),
    }


def test_every_recipe_key_is_documented():
    text = page("recipes")
    sections = [*schema.Section.__subclasses__(), *schema.Tabular.__subclasses__()]
    sections += [*schema.CellTable.__subclasses__(), *schema.Gridded.__subclasses__()]
    assert {section.__name__ for section in sections} == set(re.findall(r"<!-- (\w+) -->", text))
    for key in schema.Recipe.model_fields:
        assert re.search(rf"^\| `{key}` |^## .*\b{key}\b", text, re.M), key


def test_every_command_is_documented():
    marked = re.findall(r"<!-- (\w+) -->", page("commands"))
    assert sorted(marked) == sorted(typer.main.get_command(app).commands)


def test_every_variable_of_a_result_is_documented():
    assert {name for name in OUTPUTS if f"`{name}`" not in page("results")} == set()


@pytest.mark.parametrize(
    ("annotation", "words"),
    [
        (bool | None, "boolean"),
        (float | list[float] | dict[str, float], "number, list of numbers or table"),
        (int | Literal["all", False], "integer, `all` or `false`"),
        (list[Literal["csv", "vtk"]], "list of `csv` or `vtk`"),
    ],
)
def test_types_are_put_in_words(annotation, words):
    assert declarations.type_in_words(annotation) == words


def literal_text(node):
    """Its strings in the order of the source, without what is filled in between them."""
    if isinstance(node, ast.Constant):
        return node.value if isinstance(node.value, str) else ""
    return "…".join(filter(None, map(literal_text, ast.iter_child_nodes(node))))


def is_warning(node):
    name = getattr(node.func, "id", None) or getattr(node.func, "attr", None)
    return name in ("warn", "_warn", "warn_from_task", "announce")


# These only pass a message on.
RELAYS = {"core/errors.py", "compute/workers.py", "app/pipeline/run.py"}
# These functions word a warning that is given elsewhere.
WORDED_APART = {
    "model/cautions.py": "_few_samples _no_structure _huge_values _mostly_undetected "
    "_selective_assays",
    "io/drilling/surveys.py": "_check_vertical",
    "io/store/writing.py": "write _keep",
    "transforms/anamorphosis/bounds.py": "message",
}


def warnings_in_the_source():
    """The text of each, by its place. One that is built in steps has its function's text."""
    texts = {}
    for file in (ROOT / "xmg").rglob("*.py"):
        name = file.relative_to(ROOT / "xmg").as_posix()
        if name in RELAYS:
            continue
        for function in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if not isinstance(function, ast.FunctionDef):
                continue
            if function.name in WORDED_APART.get(name, "").split():
                texts[name, function.lineno] = literal_text(function)
            for call in ast.walk(function):
                if isinstance(call, ast.Call) and is_warning(call) and literal_text(call):
                    in_steps = isinstance(call.args[0], ast.Name)
                    texts[name, call.lineno] = literal_text(function if in_steps else call)
    return texts


@pytest.mark.slow
def test_the_page_of_warnings_matches_the_source():
    rows = re.findall(r"^\| (?!The warning says|---)(.*?) \| (.+) \|$", page("warnings"), re.M)
    patterns = {words: ".*".join(map(re.escape, words.split(" … "))) for words, _ in rows}
    texts = warnings_in_the_source()
    matches = {
        (place, words)
        for place, text in texts.items()
        for words, pattern in patterns.items()
        if re.search(pattern, text, re.S)
    }
    assert len(texts) > 100
    assert set(texts) - {place for place, _ in matches} == set()
    assert set(patterns) - {words for _, words in matches} == set()
