"""The command line. Each command imports what it needs when it runs, so that help is instant."""

import contextlib
import json
import signal
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from xmg.app.console import collected_warnings, say
from xmg.core.errors import InputError
from xmg.core.files import is_url, without_secrets, write_text
from xmg.core.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _option(kind: Any, text: str, *names: str, **more: Any) -> Any:
    return Annotated[kind, typer.Option(*names, help=text, show_default=False, **more)]


Overwrite = _option(bool, "Replace existing output, once the new one is complete.", "--overwrite")
DryRun = _option(bool, "Show cells, tasks, memory and size, and write nothing.", "--dry-run")
Workers = _option(int | None, "Start a local cluster of this many processes.", min=1)
Scheduler = _option(str | None, "Join a Dask cluster, such as tcp://host:8786.")
Memory = _option(str | None, "Memory for each of --workers, such as 1GB.")
Storage = _option(str | None, "Options for fsspec, as JSON.")
Folder = _option(str | None, "The folder or URL for the results.", "--output", "-o")
File = _option(str | None, "The file to write.", "--output", "-o")
Values = _option(list[str] | None, "The columns to estimate.")
Column = _option(str | None, "This column's name, or its number from 1.")
Missing = _option(list[str] | None, "Further codes for a missing value.")
Censored = _option(str | None, "How to read <0.01: half, limit, zero or missing.")
Decimal = _option(str | None, "The decimal mark, where the file leaves it in doubt.")
Duplicates = _option(str | None, "'mean' merges samples that share a location.")
Quantiles = _option(list[float] | None, "Probabilities, such as 0.1 0.9.")
Cutoffs = _option(list[str] | None, "Grades; for one of several variables, as in Ni=1.0.")
Within = _option(list[float] | None, "Shares of the local mean, such as 0.15.")
Transform = _option(str | None, "The transform's file, if the store carries none.")
Method = _option(str | None, "How to integrate.")
Points = _option(int | None, "How many points to integrate with.")
Paper = _option(bool, "Use the paper's own quadrature.", "--paper")
Dtype = _option(str | None, "float32 halves the size of the store.")
Axis = _option(tuple[int, float, float] | None, "Count, first centre and step.")
Source = Annotated[str, typer.Argument(help="A kriged store, or a parameter file.")]
Target = Annotated[str | None, typer.Argument(help="The store to write, after a kriged store.")]

_LISTS = ("--value", "--missing", "--quantiles", "--cutoffs", "--within")


def _version(wanted: bool) -> None:
    if wanted:
        say(f"xmg {VERSION}")
        raise typer.Exit


@app.callback()
def _top(
    version: _option(
        bool, "Show the version.", "--version", callback=_version, is_eager=True
    ) = False,
) -> None:
    """MultiGaussian geostatistics: from samples to the distribution of the value in every cell."""


def _storage(text: str | None) -> dict[str, Any]:
    try:
        options = dict(json.loads(text or "{}"))
    except (ValueError, TypeError):
        raise InputError("--storage-options must be JSON, such as '{\"anon\": true}'.") from None
    without_secrets(options)
    return options


def _samples(file: str, **flags: Any) -> dict[str, Any]:
    given = {key: value for key, value in flags.items() if value}
    for key in {"x", "y", "z", "hole"} & set(given):
        given[key] = (
            int(given[key]) if given[key].isdecimal() else given[key] != "false" and given[key]
        )
    return {"file": file, **given}


@app.command()
def run(
    source: Annotated[str, typer.Argument(help="A recipe (.toml), or a file of samples.")],
    value: Values = None, x: Column = None, y: Column = None, z: Column = None, hole: Column = None,
    missing: Missing = None, censored: Censored = None, decimal: Decimal = None,
    duplicates: Duplicates = None, output: Folder = None, overwrite: Overwrite = False,
    dry_run: DryRun = False, workers: Workers = None, scheduler: Scheduler = None,
    memory_limit: Memory = None, storage_options: Storage = None,
) -> None:  # fmt: skip
    """Run the whole job, from a recipe or straight from samples. Run it again to resume."""
    from xmg.app.recipe_file import load_recipe, validated

    options = _storage(storage_options)
    samples = _samples(
        source, value=value, x=x, y=y, z=z, hole=hole, missing=missing, censored=censored,
        decimal=decimal, duplicates=duplicates,
    )  # fmt: skip
    written = source.lower().endswith(".toml")
    if written and len(samples) > 1:
        raise InputError(f"With a recipe, put {list(samples)[1]} in its [samples] table.")
    recipe = (
        load_recipe(source, options) if written else validated({"samples": samples}, "The options")
    )
    recipe.storage_options.update(options)
    recipe.output.folder = (
        output or recipe.output.folder or f"{Path(source.partition('?')[0]).stem}-results"
    )
    _run(
        recipe, source if written else None, overwrite, dry_run, (workers, scheduler, memory_limit)
    )


def _run(
    recipe: Any, source: str | None, overwrite: bool, dry_run: bool, cluster: tuple[Any, ...]
) -> None:
    from xmg.app.cluster import computing
    from xmg.app.run import run as run_recipe

    with collected_warnings() as warnings, computing(*(None, None) if dry_run else cluster):
        run_recipe(recipe, source, overwrite, dry_run, warnings)


@app.command()
def demo(output: Folder = None, overwrite: Overwrite = False) -> None:
    """Run the whole job on generated data."""
    from xmg.app.recipe_file import load_recipe

    recipe = load_recipe(str(Path(__file__).with_name("demo.toml")))
    recipe.output.folder = output or "demo-results"
    _run(recipe, None, overwrite, False, (None, None))


@app.command()
def init(
    data: Annotated[str, typer.Argument(help="A file of samples.")],
    value: Values = None, x: Column = None, y: Column = None, z: Column = None, hole: Column = None,
    missing: Missing = None, censored: Censored = None, decimal: Decimal = None,
    output: File = None, overwrite: Overwrite = False,
) -> None:  # fmt: skip
    """Write a commented starter recipe."""
    from xmg.app.recipe_file import validated
    from xmg.app.starter import starter_recipe

    samples = _samples(
        data,
        value=value,
        x=x,
        y=y,
        z=z,
        hole=hole,
        missing=missing,
        censored=censored,
        decimal=decimal,
    )
    target = output or f"{Path(data).stem}.toml"
    write_text(
        target,
        starter_recipe(validated({"samples": samples}, "The options").samples, target),
        overwrite,
    )
    say(f"Wrote {target}. Check it, then: xmg run {target}")


def _cutoffs(given: list[str] | None) -> Any:
    named: dict[str, list[float]] = {}
    for item in given or ():
        name, _, number = item.rpartition("=")
        try:
            named.setdefault(name, []).append(float(number))
        except ValueError:
            raise InputError(
                f"--cutoffs has {item!r}. Give a number, or one such as Ni=1.0."
            ) from None
    if "" in named and len(named) > 1:
        raise InputError("--cutoffs mixes plain and named cutoffs. Name the variable of each.")
    return named.get("", named or None)


def _post(program: str, given: dict[str, Any]) -> None:
    """`given` holds a command's arguments by name."""
    keys = ("quantiles", "cutoffs", "within", "method", "points", "replicates", "seed")
    given = {**given, "cutoffs": _cutoffs(given["cutoffs"])}
    options = {key: given[key] for key in keys if given.get(key) is not None}
    source, cluster = given["source"], (given["workers"], given["scheduler"], given["memory_limit"])
    if given["target"] is None:
        from xmg.app.legacy import run_parameters

        if is_url(source) or Path(source).is_dir() or source.rstrip("/").endswith(".zarr"):
            raise InputError(f"Name the store to write: xmg {program} {source} post.zarr.")
        for key in [
            *options,
            *(k for k in ("transform", "dtype", "dry_run", "workers", "scheduler") if given[k]),
        ]:
            raise InputError(f"--{key.replace('_', '-')} is for stores, not for a parameter file.")
        run_parameters(program, Path(source), given["paper"], given["overwrite"])
        return
    from xmg.app.cluster import computing
    from xmg.app.outputs import Outputs
    from xmg.app.stores import post_process

    if given["paper"]:
        options.setdefault("method", "quantiles" if program == "postmg" else "mc")
    outputs = Outputs(
        given["overwrite"], given["dry_run"], _storage(given["storage_options"]), given["dtype"]
    )
    with computing(*(None, None) if given["dry_run"] else cluster):
        post_process(program, source, given["target"], given["transform"], options, outputs)


@app.command()
def postmg(
    source: Source, target: Target = None, quantiles: Quantiles = None, cutoffs: Cutoffs = None,
    within: Within = None, transform: Transform = None, method: Method = None, points: Points = None,
    paper: Paper = False, dtype: Dtype = None, overwrite: Overwrite = False, dry_run: DryRun = False,
    workers: Workers = None, scheduler: Scheduler = None, memory_limit: Memory = None,
    storage_options: Storage = None,
) -> None:  # fmt: skip
    """Local statistics of one variable: store to store, or from a PostMG parameter file."""
    _post("postmg", locals())


@app.command()
def postmvmg(
    source: Source, target: Target = None, quantiles: Quantiles = None, cutoffs: Cutoffs = None,
    within: Within = None, transform: Transform = None, method: Method = None, points: Points = None,
    replicates: _option(int | None, "Above 1 gives the standard error of the mean.") = None,
    seed: _option(int | None, "For the integration points.") = None,
    paper: Paper = False, dtype: Dtype = None, overwrite: Overwrite = False, dry_run: DryRun = False,
    workers: Workers = None, scheduler: Scheduler = None, memory_limit: Memory = None,
    storage_options: Storage = None,
) -> None:  # fmt: skip
    """Local statistics of several variables: store to store, or from a POSTMVMG parameter file."""
    _post("postmvmg", locals())


@app.command()
def info(store: str, storage_options: Storage = None) -> None:
    """Show a store's grid, variables, provenance and progress."""
    from xmg.app import stores

    stores.info(store, _storage(storage_options))


@app.command()
def report(
    store: str, output: File = None, overwrite: Overwrite = False, storage_options: Storage = None
) -> None:
    """Write the HTML report of a store again."""
    from xmg.app import stores

    stores.report(store, output, overwrite, _storage(storage_options))


@app.command()
def convert(
    source: str, target: str, x: Axis = None, y: Axis = None, z: Axis = None, dtype: Dtype = None,
    overwrite: Overwrite = False, storage_options: Storage = None,
) -> None:  # fmt: skip
    """Turn a GeoEAS grid or a store into .zarr, .out, .csv, .nc, .tif or .vts."""
    from xmg.app import stores
    from xmg.app.outputs import Outputs

    axes = {name: axis for name, axis in zip("xyz", (x, y, z)) if axis}
    stores.convert(
        source, target, axes, Outputs(overwrite, False, _storage(storage_options), dtype)
    )


def _with_lists(arguments: list[str]) -> list[str]:
    """Let one option take several values: --quantiles 0.1 0.9."""
    result: list[str] = []
    option = None
    for argument in arguments:
        numeric = argument.lstrip("-").replace(".", "").replace("e-", "").replace("e", "").isdigit()
        if argument.startswith("-") and not numeric:
            option = argument if argument in _LISTS else None
        elif option and result[-1] != option:
            # A name after the values is the command's own argument, not one more value.
            more = (
                numeric
                or (option == "--cutoffs" and "=" in argument)
                or (option == "--value" and not Path(argument).is_file())
            )
            result += [option] * more
            option = option if more else None
        result.append(argument)
    return result


class _Stopped(BaseException):
    """By a signal, whose number is the argument."""


@contextlib.contextmanager
def _stopping() -> Iterator[None]:
    def stop(number: int, _: Any) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one does not wait
        raise _Stopped(number)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 2 for bad input, 1 for a failure, and 128 plus a signal's number."""
    code = 0
    try:
        with _stopping(), collected_warnings():
            app(_with_lists(sys.argv[1:] if arguments is None else arguments), prog_name="xmg")
    except InputError as error:
        say(f"Error: {error}", error=True)
        code = 2
    except _Stopped as stop:
        say("Stopped. Finished blocks are kept: run the same command again to go on.", error=True)
        code = 128 + stop.args[0]
    except Exception as error:
        outside = isinstance(error, OSError | MemoryError) or type(error).__module__.startswith(
            ("botocore", "aio", "distributed", "concurrent")
        )
        if not outside:
            say(traceback.format_exc(), error=True)
        say(
            f"Failed: {str(error) or type(error).__name__}. Finished blocks are kept: run the same command again to go on.",
            error=True,
        )
        code = 1
    sys.exit(code)
