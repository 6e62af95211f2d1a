"""The flags of the command line: those of its own, and those that stand for a recipe's keys."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

from xmg.app.recipe.options import Flag, Keys, choices_of
from xmg.app.recipe.schema import Recipe, declared_keys
from xmg.core.errors import listing


def _option(text: str, *names: str, unset: str | None = None, **more: Any) -> Any:
    """`unset` says what holds without the flag."""
    return typer.Option(*names, help=text, show_default=unset or False, **more)


Overwrite = Annotated[
    bool, _option("Replace existing output, once the new one is complete.", "--overwrite")
]
DryRun = Annotated[
    bool, _option("Show cells, tasks, memory and size, and write nothing.", "--dry-run")
]
Workers = Annotated[
    int | None, _option("Start a local cluster of this many processes.", unset="threads", min=1)
]
Scheduler = Annotated[str | None, _option("Join a Dask cluster, such as tcp://host:8786.")]
Memory = Annotated[
    str | None, _option("Memory for each of --workers, such as 1GB.", unset="Dask's")
]
Storage = Annotated[str | None, _option("Options for fsspec, as JSON.")]
OutputFolder = Annotated[
    str | None,
    _option("The folder or URL for the results.", "--output", "-o", unset="NAME-results"),
]
File = Annotated[
    str | None, _option("The file to write.", "--output", "-o", unset="named after the input")
]
Mean = Annotated[
    str | None, _option("The variable or band of the kriging mean.", unset="kriging_mean")
]
Variance = Annotated[
    str | None, _option("The variable or band of the kriging variance.", unset="kriging_variance")
]
TransformFile = Annotated[
    str | None, _option("The transform's file.", unset="the one that the store carries")
]
Paper = Annotated[bool, _option("Integrate as the old program did.", "--paper")]
Dtype = Annotated[str | None, _option("float32 halves the size of the store.", unset="float64")]
GridAxis = Annotated[
    tuple[int, float, float] | None,
    _option("The axis's count, first centre and step, if a GeoEAS file lacks them."),
]
Kriged = Annotated[str, typer.Argument(help="A kriged store or raster, or a parameter file.")]
Store = Annotated[str, typer.Argument(help="The path or URL of a store.")]
Result = Annotated[str | None, typer.Argument(help="The store or file to write.")]

_JOBS = ("run", "postmg", "postmvmg")
_OF_STORES = (*_JOBS, "report", "convert")
# Those that several commands have: the type of each, its default, and those commands.
_SHARED = {
    "dtype": (Dtype, None, ("postmg", "postmvmg", "convert")),
    "overwrite": (Overwrite, False, (*_OF_STORES, "demo", "init")),
    "dry_run": (DryRun, False, _JOBS),
    "workers": (Workers, None, _JOBS),
    "scheduler": (Scheduler, None, _JOBS),
    "memory_limit": (Memory, None, _JOBS),
    "storage_options": (Storage, None, (*_OF_STORES, "info")),
}
_LISTS = ("--value", "--missing", "--quantiles", "--cutoffs", "--within")


def _parameter(name: str, annotation: object, default: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def shared_flags(command: str) -> list[inspect.Parameter]:
    return [_parameter(name, *flag) for name, (*flag, of) in _SHARED.items() if command in of]


class KeyFlag(NamedTuple):
    section: str | None
    key: str
    flag: Flag
    help: str

    def parameter(self, name: str) -> inspect.Parameter:
        """As typer takes it."""
        switch = self.flag.kind is bool
        option = _option(self.help, f"--{name.replace('_', '-')}")
        annotation = Annotated[bool if switch else self.flag.kind | None, option]  # type: ignore[valid-type]
        return _parameter(name, annotation, False if switch else None)


def key_flags(command: str) -> dict[str, KeyFlag]:
    """By the name of the flag."""
    flags = {}
    for section, name, declaration in declared_keys():
        if (flag := declaration.flag) is not None and command in flag.commands:
            kind = Recipe if section is None else Recipe.subsection(section)
            words = choices_of(kind or Recipe, name)
            text = flag.help or declaration.meaning.replace("`", "")
            text += f" One of {listing(words)}." if words else ""
            flags[flag.name or name] = KeyFlag(section, name, flag, text)
    return flags


def recipe_sections(flags: Mapping[str, KeyFlag], typed: Mapping[str, object]) -> dict[str, Any]:
    """The part of a recipe that the flags stand for."""
    sections: dict[str, Any] = {}
    for name, (section, key, flag, _) in flags.items():
        if typed[name] is not None and typed[name] is not False and typed[name] not in ("", []):
            holder = sections if section is None else sections.setdefault(section, {})
            value = flag.parse(typed[name])
            holder.update(value if isinstance(value, Keys) else {key: value})
    return sections


def with_lists(arguments: list[str]) -> list[str]:
    """Let one option take several values: --quantiles 0.1 0.9."""
    result: list[str] = []
    option = None
    for argument in arguments:
        numeric = argument.lstrip("-").replace(".", "").replace("e-", "").replace("e", "").isdigit()
        if argument.startswith("-") and not numeric:
            option = argument if argument in _LISTS else None
        elif option and result[-1] != option:
            # A name after the values is the command's own argument, not one more value.
            named_cutoff = option == "--cutoffs" and "=" in argument
            more = numeric or named_cutoff or (option == "--value" and not Path(argument).is_file())
            result += [option] * more
            option = option if more else None
        result.append(argument)
    return result
