"""Keeps credentials out of messages and out of saved files."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any
from urllib.parse import quote, unquote

# Only these storage options are ever saved, alone or inside one of the groups.
_SAVED = {
    "account_name", "addressing_style", "anon", "endpoint_url", "host", "max_attempts", "port",
    "profile", "project", "region_name", "requester_pays", "signature_version", "use_ssl",
    "version_aware",
}  # fmt: skip
_GROUPS = {"abfs", "az", "client_kwargs", "config_kwargs", "gcs", "retries", "s3"}
_SECRET_NAME = re.compile(r"key|secret|token|pass|credential|auth|connection|sig|cookie", re.I)
_LONG = 8  # characters, from which any value that is not saved counts as a secret

# A password may hold any sign, so a login with one reaches to the last @. A port is no password.
_LOGIN = re.compile(r"(\w+)://([^/\s@:\[]*:(?!\d+(?:[/?]|\s|$))\S*|[^/\s?]+)@")
_QUERY = re.compile(r"(://[^\s?]+)\?(?=[^\s/]*=)([^\s'\"]*)|(https?://[^\s?]+)\?([^\s'\"]*)")
_AZURE = ("abfs", "abfss", "adl", "az", "wasb", "wasbs")  # whose URLs have container@account

_secrets: set[str] = set()


def plain_url(text: str) -> str:
    """Each URL in the text without its login and its signature."""

    def without_login(found: re.Match[str]) -> str:
        scheme, login = found.groups()
        return found[0] if scheme in _AZURE and ":" not in login else f"{scheme}://"

    return _QUERY.sub(lambda found: found[1] or found[3], _LOGIN.sub(without_login, text))


def redact(text: object) -> str:
    """The text without logins, signatures, or any secret seen in a URL or in storage options."""
    clean = plain_url(str(text))
    for secret in sorted(_secrets, key=len, reverse=True):
        clean = clean.replace(secret, "***")
    return clean


def without_secrets(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """The options that are safe to save. The others are hidden by `redact` from now on."""
    safe: dict[str, Any] = {}
    for name, value in (options or {}).items():
        if name in _GROUPS and isinstance(value, Mapping):
            safe[name] = without_secrets(value)
        elif name in _SAVED and isinstance(value, str):
            hide_secrets_of(value)
            safe[name] = plain_url(value)
        elif name in _SAVED and isinstance(value, int | float):
            safe[name] = value
        else:
            _hide(str(name), value)
    return safe


def hide_secrets_of(url: str) -> None:
    """From now on, also where a library quotes one part of the URL."""
    for scheme, login in _LOGIN.findall(url):
        if ":" in login:
            _hide("password", [login, login.partition(":")[2]])
        elif scheme not in _AZURE:
            _hide("user", login)
    for found in _QUERY.finditer(url):
        for pair in (found[2] or found[4] or "").split("&"):
            name, _, value = pair.rpartition("=")
            _hide(name, value)


def _hide(name: str, value: object) -> None:
    """A short word under an innocent name stays: starring "json" would spoil every message."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            _hide(f"{name}.{key}", item)
    elif isinstance(value, list | tuple):
        for item in value:
            _hide(name, item)
    elif isinstance(value, str) and len(value) >= (4 if _SECRET_NAME.search(name) else _LONG):
        _secrets.update({value, quote(value, safe=""), unquote(value)})


@contextlib.contextmanager
def discreet_errors() -> Iterator[None]:
    """Replace an error that shows a secret, in itself or in its causes, by one that does not."""
    try:
        yield
    except Exception as error:
        shown = " ".join(str(each) for each in _with_causes(error))
        if redact(shown) == shown:
            raise
        plain = isinstance(error, OSError) and type(error).__module__ == "builtins"
        raise (type(error) if plain else OSError)(redact(error)) from None


def _with_causes(error: BaseException | None) -> list[BaseException]:
    """Those that a traceback prints."""
    chain: list[BaseException] = []
    while error is not None and error not in chain:
        chain.append(error)
        error = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    return chain
