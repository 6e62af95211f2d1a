"""The layers of docs/explanations/architecture.md: who imports whom, and who prints."""

import ast
import functools
import graphlib

import pytest

from tests.support import ROOT

LAYERS = [
    "core",
    "compute",
    "space",
    "samples",
    "search",
    "geometry",
    "blockmodel",
    "variography",
    "transforms",
    "kriging",
    "post",
    "simulation",
    "resources",
    "series",
    "model",
    "diagnostics",
    "io",
    "plot datasets",
    "explore",
    "app accessor",
    "__init__ __main__",
]
LEVEL = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


SOURCES = {module_name(path): path.read_text("utf-8") for path in (ROOT / "xmg").rglob("*.py")}


@functools.cache
def every_node(source):
    return list(ast.walk(ast.parse(source)))


def nodes(source, *kinds):
    return [node for node in every_node(source) if isinstance(node, kinds)]


def imports(source):
    """Each imported thing's full name, those inside functions too."""
    for node in nodes(source, ast.Import, ast.ImportFrom):
        assert not getattr(node, "level", 0), "imports are absolute"
        prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
        yield from (prefix + alias.name for alias in node.names)


def own_imports(source):
    return [name for name in imports(source) if name.split(".")[0] == "xmg"]


def package(name):
    return f"{name}.__init__".split(".")[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def upward(sources):
    return [
        (module, name)
        for module, source in sources.items()
        for name in own_imports(source)
        if package(name) != package(module) and LEVEL[package(name)] >= LEVEL[package(module)]
    ]


def circle(sources):
    graph = {
        module: {n if n in sources else n.rpartition(".")[0] for n in own_imports(source)}
        for module, source in sources.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def private_imports(sources):
    return [
        (module, name)
        for module, source in sources.items()
        for name in own_imports(source)
        if package(name) != package(module) and any(map(is_private, name.split(".")))
    ]


def private_attributes(sources):
    """Underscore attributes that a package reads, and that only other packages define."""
    owners = {}
    for module, source in sources.items():
        defined = [node.name for node in nodes(source, ast.FunctionDef, ast.ClassDef)]
        defined += [n.id for n in nodes(source, ast.Name) if isinstance(n.ctx, ast.Store)]
        defined += [n.attr for n in nodes(source, ast.Attribute) if isinstance(n.ctx, ast.Store)]
        for name in filter(is_private, defined):
            owners.setdefault(name, set()).add(package(module))
    return [
        (module, node.attr)
        for module, source in sources.items()
        for node in nodes(source, ast.Attribute)
        if node.attr in owners and package(module) not in owners[node.attr]
    ]


def printing(sources):
    return [
        module
        for module, source in sources.items()
        if package(module) != "app" and "print" in {node.id for node in nodes(source, ast.Name)}
    ]


FAULTS = {
    upward: {"xmg.core.a": "from xmg.post.univariate.postmg import postmg"},
    circle: {"xmg.io.a": "from xmg.io import b", "xmg.io.b": "def f(): from xmg.io.a import g"},
    private_imports: {"xmg.app.a": "from xmg.post.univariate.postmg import _helper"},
    private_attributes: {"xmg.post.a": "t._undo", "xmg.transforms.b": "def _undo(): ..."},
    printing: {"xmg.model.a": "print(1)"},
}


@pytest.mark.parametrize("faults_in", FAULTS)
def test_the_package_keeps_each_rule_and_a_breach_is_seen(faults_in):
    assert faults_in(SOURCES) == []
    assert faults_in(FAULTS[faults_in]) != []


def test_dask_is_known_to_compute_alone():
    users = {
        package(module)
        for module, source in SOURCES.items()
        if any(name.split(".")[0] == "dask" for name in imports(source))
    }
    assert users == {"compute"}
