"""The command line. Each command imports what it needs when it runs, so that help is instant."""

import contextlib
import gc
import json
import signal
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from xmg.app.cli import flags
from xmg.app.cli.flags import OTHER_TABLES, recipe_tables, samples_table
from xmg.app.console import Console, collected_warnings, say
from xmg.app.recipe.remedies import TABLES, Remedies, advising
from xmg.core.errors import InputError
from xmg.core.files import is_url, write_text
from xmg.core.secrets import without_secrets
from xmg.core.version import VERSION

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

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
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_version, is_eager=True)
    ] = False,
) -> None:
    """MultiGaussian geostatistics: from samples to the distribution of the value in every cell."""
    command = context.command.commands[context.invoked_subcommand]  # type: ignore[attr-defined]
    usable = {flag[2:].replace("-", "_") for each in command.params for flag in each.opts}
    context.with_resource(advising(Remedies(usable)))


def _storage(text: str | None) -> dict[str, Any]:
    try:
        options = dict(json.loads(text or "{}"))
    except (ValueError, TypeError):
        raise InputError("--storage-options must be JSON, such as '{\"anon\": true}'.") from None
    without_secrets(options)
    return options


@app.command()
def run(
    source: Annotated[str, typer.Argument(help="A recipe (.toml), or a file of samples.")],
    value: flags.Values = None,
    x: flags.Column = None,
    y: flags.Column = None,
    z: flags.Column = None,
    hole: flags.Column = None,
    crs: flags.Crs = None,
    to_crs: flags.ToCrs = None,
    where: flags.Where = None,
    unlocated: flags.Unlocated = None,
    missing: flags.Missing = None,
    censored: flags.Censored = None,
    detection_limit: flags.Limit = None,
    negative_limits: flags.Negative = False,
    decimal: flags.Decimal = None,
    text: flags.Text = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    duplicates: flags.Duplicates = None,
    like: flags.Like = None,
    mask: flags.Mask = None,
    covariate: flags.Covariate = None,
    export: flags.Export = None,
    output: flags.Folder = None,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    memory_limit: flags.Memory = None,
    storage_options: flags.Storage = None,
) -> None:
    """Run the whole job, from a recipe or straight from samples. Run it again to resume."""
    given = dict(locals())
    from xmg.app.recipe.files import cell_files, load_recipe, validated, with_folder

    options = _storage(storage_options)
    written = source.lower().endswith(".toml")
    in_recipe = [key for key in given if key in TABLES or key in OTHER_TABLES]
    if written and (unfit := [key for key in in_recipe if given[key]]):
        place = OTHER_TABLES.get(unfit[0], "[samples] table")
        raise InputError(f"With a recipe, put {unfit[0]} in its {place}.")
    recipe = (
        load_recipe(source, options)
        if written
        else validated(recipe_tables(source, given), "The options")
    )
    recipe.storage_options.update(options)
    recipe = with_folder(recipe, source, output)
    cluster = (None, None) if dry_run else (workers, scheduler, memory_limit)
    usable = set(given) - set(in_recipe if written else ())
    with advising(Remedies(usable, True, written, cell_files(recipe))):
        _run(recipe, source if written else None, overwrite, dry_run, cluster)


def _run(
    recipe: Any, source: str | None, overwrite: bool, dry_run: bool, cluster: tuple[Any, ...]
) -> None:
    from xmg.app.cli.cluster import computing
    from xmg.app.pipeline.run import run_recipe
    from xmg.app.pipeline.study import Journal

    with collected_warnings() as warnings, computing(*cluster):
        journal = Journal(Console(), warnings)
        run_recipe(recipe, source, journal, overwrite=overwrite, dry_run=dry_run)


@app.command()
def demo(output: flags.Folder = None, overwrite: flags.Overwrite = False) -> None:
    """Run the whole job on generated data."""
    from xmg.app.recipe.files import load_recipe

    recipe = load_recipe(str(Path(__file__).with_name("demo.toml")))
    recipe.output.folder = output or "demo-results"
    _run(recipe, None, overwrite, False, (None, None))


@app.command()
def init(
    data: Annotated[str, typer.Argument(help="A file of samples.")],
    value: flags.Values = None,
    x: flags.Column = None,
    y: flags.Column = None,
    z: flags.Column = None,
    hole: flags.Column = None,
    crs: flags.Crs = None,
    to_crs: flags.ToCrs = None,
    where: flags.Where = None,
    unlocated: flags.Unlocated = None,
    missing: flags.Missing = None,
    censored: flags.Censored = None,
    detection_limit: flags.Limit = None,
    negative_limits: flags.Negative = False,
    decimal: flags.Decimal = None,
    text: flags.Text = None,
    encoding: flags.Encoding = None,
    sheet: flags.Sheet = None,
    output: flags.File = None,
    overwrite: flags.Overwrite = False,
) -> None:
    """Write a commented starter recipe."""
    samples = samples_table(data, dict(locals()))
    from xmg.app.cli.starter import starter_recipe
    from xmg.app.recipe.files import validated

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
    keys = ["quantiles", "cutoffs", "cutoff_on", "within", "method", "points", "replicates", "seed"]
    keys += ["mean", "variance"]
    given = {**given, "cutoffs": _cutoffs(given["cutoffs"])}
    options = {key: given[key] for key in keys if given.get(key) is not None}
    source = given["source"]
    if given["target"] is None:
        from xmg.app.cli.parameter_files import run_parameters

        gridded = source.rstrip("/").lower().endswith((".zarr", ".nc", ".tif", ".tiff"))
        if is_url(source) or Path(source).is_dir() or gridded:
            raise InputError(f"Name the store to write: xmg {program} {source} post.zarr.")
        others = ("transform", "dtype", "dry_run", "workers", "scheduler")
        if unfit := [*options, *(key for key in others if given[key])]:
            flag = unfit[0].replace("_", "-")
            raise InputError(f"--{flag} is for stores, not for a parameter file.")
        run_parameters(program, Path(source), given["paper"], given["overwrite"])
        return
    from xmg.app.cli.cluster import computing
    from xmg.app.cli.stores import post_process
    from xmg.app.pipeline.outputs import Outputs

    if given["paper"]:
        options.setdefault("method", "quantiles" if program == "postmg" else "mc")
    outputs = Outputs(
        given["overwrite"], given["dry_run"], _storage(given["storage_options"]), given["dtype"]
    )
    cluster = given["workers"], given["scheduler"], given["memory_limit"]
    with computing(*(None, None) if given["dry_run"] else cluster):
        post_process(program, source, given["target"], given["transform"], options, outputs)


@app.command()
def postmg(
    source: flags.Source,
    target: flags.Target = None,
    quantiles: flags.Quantiles = None,
    cutoffs: flags.Cutoffs = None,
    within: flags.Within = None,
    transform: flags.Transform = None,
    mean: flags.Mean = None,
    variance: flags.Variance = None,
    method: flags.Method = None,
    points: flags.Points = None,
    paper: flags.Paper = False,
    dtype: flags.Dtype = None,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    memory_limit: flags.Memory = None,
    storage_options: flags.Storage = None,
) -> None:
    """Local statistics of one variable: store to store, or from a PostMG parameter file."""
    _post("postmg", locals())


@app.command()
def postmvmg(
    source: flags.Source,
    target: flags.Target = None,
    quantiles: flags.Quantiles = None,
    cutoffs: flags.Cutoffs = None,
    within: flags.Within = None,
    transform: flags.Transform = None,
    method: flags.Method = None,
    points: flags.Points = None,
    cutoff_on: flags.CutoffOn = None,
    replicates: flags.Replicates = None,
    seed: flags.Seed = None,
    paper: flags.Paper = False,
    dtype: flags.Dtype = None,
    overwrite: flags.Overwrite = False,
    dry_run: flags.DryRun = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    memory_limit: flags.Memory = None,
    storage_options: flags.Storage = None,
) -> None:
    """Local statistics of several variables: store to store, or from a POSTMVMG parameter file."""
    _post("postmvmg", locals())


@app.command()
def info(store: str, storage_options: flags.Storage = None) -> None:
    """Show a store's grid, variables, provenance and progress."""
    from xmg.app.cli import stores

    stores.info(store, _storage(storage_options))


@app.command()
def report(
    store: str,
    output: flags.File = None,
    overwrite: flags.Overwrite = False,
    storage_options: flags.Storage = None,
) -> None:
    """Write the HTML report of a store again."""
    from xmg.app.cli import stores

    stores.report(store, output, overwrite, _storage(storage_options))


@app.command()
def convert(
    source: str,
    target: str,
    x: flags.Axis = None,
    y: flags.Axis = None,
    z: flags.Axis = None,
    dtype: flags.Dtype = None,
    overwrite: flags.Overwrite = False,
    storage_options: flags.Storage = None,
) -> None:
    """Turn a store, a raster or a GeoEAS grid into .zarr, .out, .csv, .nc, .tif or .vts."""
    from xmg.app.cli import stores
    from xmg.app.pipeline.outputs import Outputs

    axes = {name: axis for name, axis in zip("xyz", (x, y, z)) if axis}
    stores.convert(
        source, target, axes, Outputs(overwrite, False, _storage(storage_options), dtype)
    )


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
    try:
        with _stopping(), collected_warnings():
            app(flags.with_lists(sys.argv[1:] if arguments is None else arguments), prog_name="xmg")
    except InputError as error:
        say(f"Error: {error}", error=True)
        code = 2
    except _Stopped as stop:
        say("Stopped. Finished blocks are kept: run the same command again to go on.", error=True)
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
        say(
            f"Failed: {str(error) or type(error).__name__}. "
            "Finished blocks are kept: run the same command again to go on.",
            error=True,
        )
        code = 1
    sys.exit(code)
