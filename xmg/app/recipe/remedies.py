"""Spells the options that a message advises as a command's flags, or as a recipe's keys."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import cast

from xmg.app.recipe.options import Section, choices_of
from xmg.app.recipe.schema import Gridded, Recipe, Samples, declared_keys
from xmg.core.errors import Message, Option


@dataclass(frozen=True)
class Remedies:
    """What the user can type where they are."""

    flags: Collection[str] = ()  # as the arguments that they stand for
    recipe: bool = False  # whether a recipe can hold the rest
    written: bool = False  # whether they have one already

    def __call__(self, message: Message) -> Message:
        beside_file = any(
            self._is_beside_file(option) for option in message.options if not option.spelling
        )
        spelled = message.with_options(
            lambda option: replace(option, spelling=option.spelling or self._spelling(option))
        )
        if beside_file:
            return Message(spelled, " In a recipe, such keys go beside that file.")
        return spelled

    def _is_beside_file(self, option: Option) -> bool:
        only_there = option.name not in Samples.model_fields
        return (
            self.recipe and option.name in Gridded.model_fields and (option.of_cells or only_there)
        )

    def _spelling(self, option: Option) -> str:
        setting = option.name if option.value is ... else f"{option.name} = {_in_toml(option)}"
        if self._is_beside_file(option):
            return setting
        section = section_of(option)
        if option.name in self.flags and (option.name != "method" or section == "post"):
            return _as_flag(option)
        if section is None:
            return str(option) if option.name == "overwrite" else f"{option} (in Python)"
        return f"[{section}] {setting}" + ("" if self.written else " in a recipe")


def section_of(option: Option) -> str | None:
    """The first that has such a key; but rather one that lists this very value."""
    sections = [section for section, name, _ in declared_keys() if section and name == option.name]
    choices = {
        section: choices_of(cast(type[Section], Recipe.subsection(section)), option.name)
        for section in sections
    }
    listing_it = [section for section in sections if option.value in choices[section]]
    open_to_any = [section for section in sections if not choices[section]]
    return next(iter(listing_it or open_to_any or sections), None)


def _as_flag(option: Option) -> str:
    flag, value = f"--{option.name.replace('_', '-')}", option.value
    if value is ... or value is True:
        return flag
    if isinstance(value, Mapping):
        typed = " ".join(f"{name}={item}" for name, item in value.items())
    elif isinstance(value, list):
        typed = " ".join(map(str, value))
    else:
        typed = value if isinstance(value, str) else _in_toml(option)
    return f'{flag} "{typed}"' if re.search(r"[ <>|&;]", typed) else f"{flag} {typed}"


def _in_toml(option: Option) -> str:
    if isinstance(option.value, bool):
        return str(option.value).lower()
    if isinstance(option.value, Mapping):
        pairs = (
            f"{name!r} = {str(item).lower() if item is False else repr(item)}"
            for name, item in option.value.items()
        )
        return "{" + ", ".join(pairs) + "}"
    return f"[{option.value_text}]" if option.name == "text" else option.value_text
