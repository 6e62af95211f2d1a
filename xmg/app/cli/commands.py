"""The command line. Each command imports what it needs when it runs, so that help is instant."""

import contextlib
import gc
import inspect
import json
import signal
import sys
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from xmg.app.cli import flags
from xmg.app.console import Console, say
from xmg.app.recipe.remedies import Remedies
from xmg.app.recipe.schema import Recipe
from xmg.core.errors import InputError, about, amended, listening
from xmg.core.files import is_url, secrets_hidden, write_text
from xmg.core.version import VERSION

if TYPE_CHECKING:
    from xmg.app.pipeline.outputs import Outputs

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

_RESUME = "Finished chunks are kept: run the same command again to go on."
_FOR_MEMORY = (
    "The job needs more memory than it has. Give smaller chunks or a larger step, ask for fewer "
    "quantiles, cutoffs or realizations, or give each worker more memory."
)


def _version(wanted: bool) -> None:
    if wanted:
        say(f"xmg {VERSION}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """MultiGaussian geostatistics: from samples to the distribution of the value in every cell."""


@dataclass(frozen=True)
class _Call:
    """What every command gets first."""

    typed: dict[str, Any]  # by the name of each argument and flag
    keys: dict[str, Any]  # the part of a recipe that its flags stand for
    storage: dict[str, Any]
    console: Console

    @property
    def overwrite(self) -> bool:
        return self.typed["overwrite"]

    @property
    def dry_run(self) -> bool:
        return self.typed.get("dry_run", False)

    def outputs(self) -> "Outputs":
        from xmg.app.pipeline.outputs import Outputs

        return Outputs(self.overwrite, self.dry_run, self.storage, self.typed["dtype"])

    def computing(self) -> contextlib.AbstractContextManager[None]:
        from xmg.app.cli.cluster import computing

        cluster = [self.typed[name] for name in ("workers", "scheduler", "memory_limit")]
        return contextlib.nullcontext() if self.dry_run else computing(*cluster)


def _command(function: Callable[..., None]) -> Callable[..., None]:
    """Add the flags that a recipe's keys declare for it, and spell its remedies as flags."""
    declared = flags.key_flags(function.__name__)
    _, *stated = inspect.signature(function).parameters.values()
    parameters = stated + flags.shared_flags(function.__name__)
    parameters += [flag.parameter(name) for name, flag in declared.items()]

    def command(**typed: Any) -> None:
        storage = _storage(typed.get("storage_options"))
        call = _Call(typed, flags.recipe_sections(declared, typed), storage, Console())
        arguments = {parameter.name: typed[parameter.name] for parameter in stated}
        with (
            secrets_hidden(list(typed.values()), storage),
            listening(call.console.warn),
            amended(Remedies(list(typed))),
        ):
            function(call, **arguments)

    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return app.command(function.__name__, help=function.__doc__)(command)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Where the process is ours, the collector of garbage need never look at what is imported."""
    if not gc.get_freeze_count():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _storage(text: str | None) -> dict[str, Any]:
    try:
        return dict(json.loads(text or "{}"))
    except (ValueError, TypeError):
        raise InputError("--storage-options must be JSON, such as '{\"anon\": true}'.") from None


@_command
def run(
    call: _Call,
    source: Annotated[str, typer.Argument(help="A recipe (.toml), or a file of samples.")],
    output: flags.OutputFolder = None,
) -> None:
    """Run the whole job, from a recipe or straight from samples. Run it again to resume."""
    from xmg.app.recipe.files import input_files, load_recipe, with_folder

    written = source.lower().endswith(".toml")
    in_recipe = flags.key_flags("run") if written else {}
    for name, (section, key, _, _) in in_recipe.items():
        if key in (call.keys if section is None else call.keys.get(section, {})):
            raise InputError(
                f"With a recipe, put {name} in its {f'[{section}] table' if section else key}."
            )
    recipe = load_recipe(source, call.storage) if written else _recipe_of(source, call)
    recipe.storage_options.update(call.storage)
    recipe = with_folder(recipe, source, output)
    file = source if written else None
    remedies = Remedies(set(call.typed) - set(in_recipe), recipe=True, written=written)
    with _importing():  # only now, since a faulty recipe needs none of it
        from xmg.app.pipeline.run import run_recipe

    named = [*input_files(recipe), str(recipe.output.folder)]
    with amended(remedies), call.computing(), about(source, named):
        run_recipe(recipe, file, call.console, overwrite=call.overwrite, dry_run=call.dry_run)


def _recipe_of(file: str, call: _Call) -> Recipe:
    from xmg.app.recipe.files import validated

    samples = {"file": file, **call.keys.get("samples", {})}
    return validated({**call.keys, "samples": samples}, "The options")


@_command
def demo(call: _Call, output: flags.OutputFolder = None) -> None:
    """Run the whole job on generated data."""
    with _importing():
        from xmg.app.pipeline.run import run_recipe
        from xmg.app.recipe.files import load_recipe
        from xmg.compute.workers import on_threads

    recipe = load_recipe(str(Path(__file__).with_name("demo.toml")))
    recipe.output.folder = output or "demo-results"
    with on_threads():
        run_recipe(recipe, None, call.console, overwrite=call.overwrite)


@_command
def init(
    call: _Call,
    data: Annotated[str, typer.Argument(help="A file of samples.")],
    output: flags.File = None,
) -> None:
    """Write a commented starter recipe."""
    from xmg.app.cli.starter import starter_recipe

    target = output or f"{Path(data).stem}.toml"
    write_text(target, starter_recipe(_recipe_of(data, call).samples, target), call.overwrite)
    say(f"Wrote {target}. Check it, then: xmg run {target}")


def _post(program: str, call: _Call) -> None:
    typed, source = call.typed, call.typed["source"]
    options = {key: typed[key] for key in ("mean", "variance") if typed.get(key) is not None}
    options.update(call.keys.get("post", {}))
    if typed["target"] is None:
        from xmg.app.cli.parameter_files import run_parameters

        gridded = source.rstrip("/").lower().endswith((".zarr", ".nc", ".tif", ".tiff"))
        if is_url(source) or Path(source).is_dir() or gridded:
            raise InputError(f"Name the store to write: xmg {program} {source} post.zarr.")
        others = ("transform", "dtype", "dry_run", "workers", "scheduler")
        if unfit := [*options, *(key for key in others if typed[key])]:
            flag = unfit[0].replace("_", "-")
            raise InputError(f"--{flag} is for stores, not for a parameter file.")
        run_parameters(program, Path(source), typed["paper"], call.overwrite)
        return
    from xmg.app.cli.stores import post_process_store

    if typed["paper"]:
        options.setdefault("method", "quantiles" if program == "postmg" else "mc")
    with call.computing():
        files = source, typed["target"], typed["transform"]
        post_process_store(program, *files, options, call.outputs())


@_command
def postmg(
    call: _Call,
    source: flags.Kriged,
    target: flags.Result = None,
    transform: flags.TransformFile = None,
    mean: flags.Mean = None,
    variance: flags.Variance = None,
    paper: flags.Paper = False,
) -> None:
    """Local statistics of one variable: store to store, or from a PostMG parameter file."""
    _post("postmg", call)


@_command
def postmvmg(
    call: _Call,
    source: flags.Kriged,
    target: flags.Result = None,
    transform: flags.TransformFile = None,
    paper: flags.Paper = False,
) -> None:
    """Local statistics of several variables: store to store, or from a POSTMVMG parameter file."""
    _post("postmvmg", call)


@_command
def info(call: _Call, store: flags.Store) -> None:
    """Show a store's grid, variables, provenance and progress."""
    from xmg.app.cli import stores

    stores.info(store, call.storage)


@_command
def report(call: _Call, store: flags.Store, output: flags.File = None) -> None:
    """Write the HTML report of a store again."""
    from xmg.app.cli import stores

    stores.report(store, output, call.overwrite, call.storage)


@_command
def convert(
    call: _Call,
    source: Annotated[
        str, typer.Argument(help="A store, a raster, a GeoEAS grid or a table of cells.")
    ],
    target: Annotated[str, typer.Argument(help="The file to write; its ending sets the format.")],
    x: flags.GridAxis = None,
    y: flags.GridAxis = None,
    z: flags.GridAxis = None,
) -> None:
    """Turn a grid into .zarr, .out, .csv, .nc, .tif, .vts, .asc, .grd, .zmap or another raster."""
    from xmg.app.cli import stores

    axes = {name: axis for name, axis in zip("xyz", (x, y, z)) if axis}
    with about(source, [target]):
        stores.convert(source, target, axes, call.outputs())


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
    if arguments is None:  # the process is ours, and collecting during imports costs a second
        gc.set_threshold(100_000)
        gc.freeze()
    try:
        with _stopping():
            app(flags.with_lists(sys.argv[1:] if arguments is None else arguments), prog_name="xmg")
    except InputError as error:
        say(f"Error: {error}", error=True)
        code = 2
    except _Stopped as stop:
        say(f"Stopped. {_RESUME}", error=True)
        code = 128 + stop.args[0]
    except Exception as error:
        if isinstance(error, MemoryError) or type(error).__name__ == "KilledWorker":
            say(f"Failed: {str(error) or 'out of memory'}. {_FOR_MEMORY}", error=True)
            sys.exit(1)
        outside = isinstance(error, OSError) or type(error).__module__.startswith(
            ("botocore", "aio", "distributed", "concurrent")
        )
        if not outside:
            say(traceback.format_exc(), error=True)
        say(f"Failed: {str(error) or type(error).__name__}. {_RESUME}", error=True)
        code = 1
    finally:
        if arguments is None:  # likewise as it ends
            gc.freeze()
    sys.exit(code)
