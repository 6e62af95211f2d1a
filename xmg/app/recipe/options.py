"""How an option is declared, and how its flag reads what is typed."""

import typing
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, cast

from pydantic import BaseModel, ConfigDict, Field
from pydantic.fields import FieldInfo

from xmg.core.checks import number
from xmg.core.errors import InputError


@dataclass(frozen=True)
class Flag:
    """A key of a recipe, on the command line."""

    commands: tuple[str, ...]
    kind: Any = str  # of what is typed
    parse: Callable[[Any], object] = lambda typed: typed  # from that to the key's value
    name: str | None = None  # where it is not the key's
    help: str | None = None  # where the key's meaning does not say what to type


@dataclass(frozen=True)
class Key:
    """The one declaration of an option.

    Its flag, its spelling in remedies, its saved form and its row in the manual follow from this.
    """

    meaning: str
    call: str | None = None  # the step that takes it, as an argument of the same name
    flag: Flag | None = None
    unset: str = "none"  # what holds if it has no default and is left out


def key(
    meaning: str,
    call: str | None = None,
    flag: Flag | None = None,
    default: object = None,
    unset: str = "none",
) -> Any:
    """Declare a field of a `Section`. With a default of ``...`` it is required."""
    field = Field(default)
    cast(FieldInfo, field).metadata.append(Key(meaning, call, flag, unset))
    return field


class Section(BaseModel):
    """One of a recipe's tables. Each field is declared with `key`."""

    model_config = ConfigDict(extra="forbid", strict=True)

    @classmethod
    def declared(cls) -> dict[str, Key]:
        fields = cls.model_fields.items()
        return {name: key for name, info in fields for key in info.metadata if isinstance(key, Key)}

    @classmethod
    def subsection(cls, name: str) -> "type[Section] | None":
        """The kind of section that a key holds, if it does."""
        annotation = cls.model_fields[name].annotation
        kinds = (annotation, *typing.get_args(annotation))
        plain = [kind for kind in kinds if isinstance(kind, type) and not typing.get_args(kind)]
        return next((kind for kind in plain if issubclass(kind, Section)), None)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the keys that have a value."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def arguments(self, call: str) -> dict[str, Any]:
        """The keys that are declared for this step, and have a value."""
        return self.given(*(name for name, key in self.declared().items() if key.call == call))


class Keys(dict[str, Any]):
    """What one flag gives for several keys of its section."""


def column_typed(text: str) -> str | int | bool:
    return int(text) if text.isdecimal() else text.lower() != "false" and text


def codes_typed(codes: list[str]) -> list[str] | dict[str, list[str]] | bool:
    by_column: dict[str, list[str]] = {}
    for code in codes:
        name, _, value = code.rpartition("=")
        by_column.setdefault(name or "*", []).append(value if name else code)
    if set(by_column) != {"*"}:
        return by_column
    return False if [code.lower() for code in codes] == ["false"] else codes


def _named(item: str, flag: str, example: str) -> tuple[str, str]:
    name, sign, value = item.partition("=")
    if not sign or not name:
        raise InputError(f"{flag} has {item!r}. Give a name and a value, as in {example!r}.")
    return name, value


def selection_typed(items: list[str]) -> dict[str, list[str]]:
    selection: dict[str, list[str]] = {}
    for item in items:
        name, value = _named(item, "--where", "date=2024-06-01")
        selection.setdefault(name, []).append(value)
    return selection


def units_typed(items: list[str]) -> str | dict[str, str]:
    if len(items) == 1 and "=" not in items[0]:
        return items[0]
    return dict(_named(item, "--units", "Cu=%") for item in items)


def mask_typed(text: str) -> dict[str, str | None]:
    named = "=" in text.partition("://")[0] and not Path(text).exists()
    variable, file = text.split("=", 1) if named else (None, text)
    return {"file": file, "variable": variable}


def zones_typed(text: str) -> Keys:
    return Keys(mask_typed(text))


def covariates_typed(items: list[str]) -> list[dict[str, str]]:
    pairs = [_named(item, "--covariate", "height=dem.tif") for item in items]
    return [{"name": name, "file": file} for name, file in pairs]


def cutoffs_typed(items: list[str]) -> list[float] | dict[str, list[float]]:
    named: dict[str, list[float]] = {}
    for item in items:
        name, _, number = item.rpartition("=")
        try:
            named.setdefault(name, []).append(float(number))
        except ValueError:
            raise InputError(
                f"--cutoffs has {item!r}. Give a number, or one such as Ni=1.0."
            ) from None
    if "" in named and len(named) > 1:
        raise InputError("--cutoffs mixes plain and named cutoffs. Name the variable of each.")
    return named.get("", named)


def factors_typed(text: str) -> str | dict[str, float]:
    if "=" not in text:
        return text
    pairs = [_named(item.strip(), "--cutoff-on", "Cu=1,Au=0.7") for item in text.split(",")]
    return {name: number(factor, f"The factor of {name} in --cutoff-on") for name, factor in pairs}


def choices_of(section: type[Section], name: str) -> list[str]:
    """The words that a key takes, where it lists them."""
    annotation = section.model_fields[name].annotation
    kinds = annotation, *typing.get_args(annotation)
    literals = [kind for kind in kinds if typing.get_origin(kind) is Literal]
    return [word for kind in literals for word in typing.get_args(kind) if isinstance(word, str)]
