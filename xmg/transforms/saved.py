"""The plain data under which a file, a store or a saved model holds its transforms."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from typing import Any

from xmg.core.errors import InputError
from xmg.core.labels import ByDomain
from xmg.core.version import check_format
from xmg.transforms import chain  # noqa: F401  (makes every kind of transform known)
from xmg.transforms.base import Transform, from_dict

FITTED_KIND = "multigaussian"  # the "type" of a saved model, which holds a `saved_form`


def saved_form(transform: Transform | Mapping[str, Transform]) -> dict[str, Any]:
    if isinstance(transform, Mapping):
        return {"domains": {name: step._saved() for name, step in transform.items()}}
    return {"transform": transform._saved()}


def restored(saved: Mapping[str, Any], source_name: str) -> Transform | ByDomain[Transform] | None:
    """The inverse of `saved_form`; None where there is no transform."""

    def one(data: Mapping[str, Any]) -> Transform:
        check_format(data.get("format"), source_name)
        return from_dict(data)

    with whole_or_refused(source_name, "transform"):
        if "domains" in saved:
            return ByDomain({name: one(data) for name, data in saved["domains"].items()})
        return one(saved["transform"]) if "transform" in saved else None


def read_document(text: str, source_name: str, what: str) -> dict[str, Any]:
    """JSON with a format version that this release reads."""
    with whole_or_refused(source_name, what):
        document = json.loads(text)
        check_format(document.get("format"), source_name)
    return document


@contextlib.contextmanager
def whole_or_refused(source_name: str, what: str) -> Iterator[None]:
    """Report a document that was cut short, or edited, as bad input."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{source_name} is not a whole {what} ({error!r:.80}). Save it again."
        ) from None
