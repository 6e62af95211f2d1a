"""Every public function, class, method and accessor method has a full numpydoc docstring."""

import inspect

import pytest
import xarray as xr
from numpydoc.docscrape import NumpyDocString

import xmg


def members(name, thing):
    if inspect.ismodule(thing):
        defined = [
            n for n, v in vars(thing).items() if getattr(v, "__module__", "") == thing.__name__
        ]
        for member in getattr(thing, "__all__", defined):
            if not member.startswith("_"):
                yield from members(f"{name}.{member}", getattr(thing, member))
        return
    yield name, thing
    if inspect.isclass(thing) and not issubclass(thing, BaseException | tuple):
        yield from methods(name, thing)


def methods(name, owner):
    for member in dir(owner):
        if not member.startswith("_"):
            value = getattr(owner, member)
            if inspect.isroutine(value) or isinstance(value, property):
                yield f"{name}.{member}", value


PUBLIC = {
    **dict(members("xmg", xmg)),
    **dict(methods("Dataset.mg", xr.Dataset().mg)),
    **dict(methods("DataArray.mg", xr.DataArray().mg)),
}


def faults(thing):
    doc = NumpyDocString(inspect.getdoc(thing) or "")
    if not doc["Summary"]:
        yield "no summary"
    if isinstance(thing, property) or (
        inspect.isclass(thing) and issubclass(thing, BaseException | tuple)
    ):
        return
    signature = inspect.signature(thing)
    wanted = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    described = [
        name.strip(" *")
        for entry in doc["Parameters"]
        if entry.desc
        for name in entry.name.split(",")
    ]
    yield from (f"{name} is not described" for name in wanted if name not in described)
    yield from (f"{name} is no parameter" for name in described if name not in wanted)
    yield from (f"{entry.name} has no type" for entry in doc["Parameters"] if not entry.type)
    returns = not inspect.isclass(thing) and signature.return_annotation is not None
    if returns and not any(entry.desc for entry in doc["Returns"]):
        yield "what it returns is not described"


def test_each_describes_its_parameters_and_its_result():
    assert len(PUBLIC) > 130
    assert {name: found for name, thing in PUBLIC.items() if (found := list(faults(thing)))} == {}


def test_each_top_level_name_has_an_example():
    top = {name: thing for name, thing in PUBLIC.items() if name.count(".") == 1}
    exempt = {"xmg.InputError", "xmg.XmgWarning"}
    assert [name for name in top.keys() - exempt if ">>>" not in top[name].__doc__] == []


def test_a_lacking_docstring_is_seen():
    def predict(target, cutoffs) -> int:
        """See `xmg.postmg`."""

    assert len(list(faults(predict))) == 3


@pytest.mark.parametrize("method", ["postmg", "grade_tonnage"])
def test_help_on_the_accessor_is_the_functions_own(method):
    bound = getattr(xr.Dataset().mg, method)
    assert "cutoffs : " in bound.__doc__
    assert "cutoffs" in inspect.signature(bound).parameters
