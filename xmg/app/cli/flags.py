"""The options of the command line, each declared once."""

from pathlib import Path
from typing import Annotated, Any

import typer

from xmg.app.recipe.remedies import TABLES
from xmg.core.errors import InputError


def _option(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, show_default=False, **more)


Overwrite = Annotated[
    bool, _option("Replace existing output, once the new one is complete.", "--overwrite")
]
DryRun = Annotated[
    bool, _option("Show cells, tasks, memory and size, and write nothing.", "--dry-run")
]
Workers = Annotated[int | None, _option("Start a local cluster of this many processes.", min=1)]
Scheduler = Annotated[str | None, _option("Join a Dask cluster, such as tcp://host:8786.")]
Memory = Annotated[str | None, _option("Memory for each of --workers, such as 1GB.")]
Storage = Annotated[str | None, _option("Options for fsspec, as JSON.")]
Folder = Annotated[str | None, _option("The folder or URL for the results.", "--output", "-o")]
File = Annotated[str | None, _option("The file to write.", "--output", "-o")]
Values = Annotated[list[str] | None, _option("The columns to estimate.")]
Column = Annotated[str | None, _option("This column's name, or its number from 1.")]
Missing = Annotated[list[str] | None, _option("Further codes for a missing value; or false.")]
Censored = Annotated[str | None, _option("How to read <0.01: below, half, limit, zero or missing.")]
Decimal = Annotated[str | None, _option("The decimal mark, where the file leaves it in doubt.")]
Text = Annotated[list[str] | None, _option("A column to keep as text.")]
Encoding = Annotated[str | None, _option("The code page of a text file, such as cp1251.")]
Sheet = Annotated[str | None, _option("The sheet of a workbook, or the layer of a GeoPackage.")]
Crs = Annotated[str | None, _option("The samples' coordinate system, such as EPSG:4326.")]
ToCrs = Annotated[str | None, _option("The system to project them to.")]
Where = Annotated[list[str] | None, _option("Keep only these rows, as in date=2024-06-01.")]
Unlocated = Annotated[str | None, _option("'drop' leaves out rows with no coordinates.")]
Limit = Annotated[float | None, _option("The limit of entries that state none, such as bdl.")]
Negative = Annotated[bool, _option("Read -0.01 as <0.01.", "--negative-limits")]
Like = Annotated[str | None, _option("A raster or store whose grid the results take.")]
Mask = Annotated[str | None, _option("The cells to estimate: FILE, or VARIABLE=FILE.")]
Covariate = Annotated[list[str] | None, _option("A covariate and its raster: NAME=FILE.")]
Export = Annotated[list[str] | None, _option("Also write csv, geoeas, netcdf, geotiff or vtk.")]
Mean = Annotated[str | None, _option("The variable or band of the kriging mean.")]
Variance = Annotated[str | None, _option("That of the kriging variance.")]
Duplicates = Annotated[str | None, _option("'mean' merges samples that share a location.")]
Quantiles = Annotated[list[float] | None, _option("Probabilities, such as 0.1 0.9.")]
Cutoffs = Annotated[
    list[str] | None, _option("Grades; for one of several variables, as in Ni=1.0.")
]
Within = Annotated[list[float] | None, _option("Shares of the local mean, such as 0.15.")]
Transform = Annotated[str | None, _option("The transform's file, if the store carries none.")]
Method = Annotated[str | None, _option("How to integrate.")]
CutoffOn = Annotated[str | None, _option("The variable that the cutoffs apply to, for all.")]
Points = Annotated[int | None, _option("How many points to integrate with.")]
Paper = Annotated[bool, _option("Use the paper's own quadrature.", "--paper")]
Dtype = Annotated[str | None, _option("float32 halves the size of the store.")]
Axis = Annotated[tuple[int, float, float] | None, _option("Count, first centre and step.")]
Replicates = Annotated[int | None, _option("Above 1 gives the standard error of the mean.")]
Seed = Annotated[int | None, _option("For the integration points.")]
Source = Annotated[str, typer.Argument(help="A kriged store or raster, or a parameter file.")]
Target = Annotated[str | None, typer.Argument(help="The store or file to write.")]

_LISTS = ("--value", "--missing", "--quantiles", "--cutoffs", "--within")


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
            more = (
                numeric
                or (option == "--cutoffs" and "=" in argument)
                or (option == "--value" and not Path(argument).is_file())
            )
            result += [option] * more
            option = option if more else None
        result.append(argument)
    return result


# Where a recipe holds those flags of `run` that are not keys of [samples].
OTHER_TABLES = {
    "like": "[grid] table",
    "mask": "[grid] table",
    "covariate": "covariates",
    "export": "[output] exports",
}


def samples_table(file: str, flags: dict[str, Any]) -> dict[str, Any]:
    """A recipe's [samples], from those of a command's arguments that belong there."""
    given = {key: value for key, value in flags.items() if value and TABLES.get(key) == "samples"}
    for key in {"x", "y", "z", "hole"} & set(given):
        text = given[key]
        given[key] = int(text) if text.isdecimal() else text.lower() != "false" and text
    if [code.lower() for code in given.get("missing", ())] == ["false"]:
        given["missing"] = False
    if "where" in given:
        given["where"] = {}
        for item in flags["where"]:
            name, value = _named(item, "--where", "date=2024-06-01")
            given["where"].setdefault(name, []).append(value)
    return {"file": file, **given}


def _named(item: str, flag: str, example: str) -> tuple[str, str]:
    name, sign, value = item.partition("=")
    if not sign or not name:
        raise InputError(f"{flag} has {item!r}. Give a name and a value, as in {example!r}.")
    return name, value


def recipe_tables(source: str, given: dict[str, Any]) -> dict[str, Any]:
    tables: dict[str, Any] = {"samples": samples_table(source, given), "grid": {}}
    if given["like"]:
        tables["grid"]["like"] = given["like"]
    if mask := given["mask"]:
        named = "=" in mask.partition("://")[0] and not Path(mask).exists()
        variable, file = mask.split("=", 1) if named else (None, mask)
        tables["grid"]["mask"] = {"file": file, "variable": variable}
    pairs = [_named(item, "--covariate", "height=dem.tif") for item in given["covariate"] or ()]
    tables["covariates"] = [{"name": name, "file": file} for name, file in pairs]
    tables["output"] = {"exports": given["export"] or []}
    return tables
