"""The release, and the version of everything that xmg stores."""

from xmg.core.errors import InputError

VERSION = "0.2.0"
FORMAT = 2


def check_format(found: object, place: str) -> None:
    """Refuse what a later release wrote, since this one could misread it."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{place}: {found!r} is not an xmg format version. Write it again.")
    if found > FORMAT:
        raise InputError(
            f"{place} has format {found}, and xmg {VERSION} reads up to {FORMAT}. Upgrade xmg."
        )
