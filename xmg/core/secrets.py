"""Keeps credentials out of messages and out of saved files."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping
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


def plain_url(text: object) -> str:
    """Each URL in the text without its login and its signature."""

    def without_login(match: re.Match[str]) -> str:
        scheme, login = match.groups()
        return match[0] if scheme in _AZURE and ":" not in login else f"{scheme}://"

    return _QUERY.sub(lambda match: match[1] or match[3], _LOGIN.sub(without_login, str(text)))


def without_secrets(options: Mapping[str, object] | None) -> dict[str, object]:
    """The storage options that are safe to save."""
    safe: dict[str, object] = {}
    for name, value in (options or {}).items():
        if name in _GROUPS and isinstance(value, Mapping):
            safe[name] = without_secrets(value)
        elif name in _SAVED and isinstance(value, str | int | float):
            safe[name] = plain_url(value) if isinstance(value, str) else value
    return safe


def redact(text: object, urls: Iterable[object], options: object, strict: bool = True) -> str:
    """The text without the secrets of these URLs and options, even where it quotes one alone.

    `strict` also hides long values under innocent names. That is for other libraries' words.
    """
    secrets = set()
    for name, value in itertools.chain(_in_options("", options), *map(_in_url, urls)):
        if len(value) >= 4 if _SECRET_NAME.search(name) else strict and len(value) >= _LONG:
            secrets |= {value, quote(value, safe=""), unquote(value)}
    clean = plain_url(text)
    for secret in sorted(secrets, key=len, reverse=True):
        clean = clean.replace(secret, "***")
    return clean


def _in_url(url: object) -> Iterator[tuple[str, str]]:
    """The name and the value of all that could be a secret."""
    for scheme, login in _LOGIN.findall(str(url)):
        if ":" in login:
            yield "password", login
            yield "password", login.partition(":")[2]
        elif scheme not in _AZURE:
            yield "user", login
    for query in _QUERY.finditer(str(url)):
        for pair in (query[2] or query[4] or "").split("&"):
            name, _, value = pair.rpartition("=")
            yield name, value


def _in_options(name: str, value: object) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _in_options(f"{name}.{key}", item)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _in_options(name, item)
    elif isinstance(value, str) and name.rpartition(".")[2] in _SAVED:
        yield from _in_url(value)
    elif isinstance(value, str):
        yield name, value
