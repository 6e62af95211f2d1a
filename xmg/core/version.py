"""The release, and the version of everything that xmg stores."""

from xmg.core.errors import InputError

VERSION = "0.2.0"
FORMAT = 3


def check_format(version: object, origin: str) -> None:
    """Refuse what a later release wrote, since this one could misread it."""
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{origin}: {version!r} is not an xmg format version. Write it again.")
    if version > FORMAT:
        raise InputError(
            f"{origin} has format {version}, and xmg {VERSION} reads up to {FORMAT}. Upgrade xmg."
        )
