"""The recipe that a command's flags stand for."""

from pathlib import Path
from typing import Any

from xmg.app.remedies import TABLES
from xmg.core.errors import InputError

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
