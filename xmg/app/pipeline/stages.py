"""The costly stages of a run that are no stores, kept so that a later run need not repeat them.

Each is one file, ``.xmg-stages/NAME.jsonl``, with the fingerprint of all that it was made from,
xmg's own code included. A file that does not match, or is damaged, is passed over and replaced.
A run always goes on from a stage as it is read back, so a kept one gives the very same results.
"""

import contextlib
import dataclasses
import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import sha256
from pathlib import Path
from typing import Any

import xarray as xr

from xmg.compute.fingerprints import Tracer, Untraced, fingerprint
from xmg.core.errors import Message, Option, listening, warn
from xmg.core.plain_data import Document, strict_json
from xmg.core.version import FORMAT
from xmg.io.store.paths import StorePath

_STAGES = ".xmg-stages"


@dataclass
class Stages:
    folder: StorePath | None  # the run's; None in a dry run, which may be meant for another machine
    _unsaved: dict[str, bytes] = field(default_factory=dict)

    def result(self, name: str, sources: object, work: Callable[[], Any]) -> Any:
        """The plain data that `work` gives for these sources. Its warnings are given either way."""
        tracer = Tracer(_labelled_values)
        origin = tracer.fingerprint(_own_code(), name, sources)
        stage = None if tracer.untraced else self._read(name, origin)
        if stage is not None:
            for parts in stage["warnings"]:
                warn(*(part if isinstance(part, str) else Option(**part) for part in parts))
            return stage["result"]
        messages: list[Message] = []
        with listening(messages.append, also=True):
            result = work()
        body = json.dumps({"warnings": list(map(_parts, messages)), "result": result}).encode()
        header = {"format": FORMAT, "origin": origin, "content": sha256(body).hexdigest()}
        self._unsaved[name] = json.dumps(header).encode() + b"\n" + body
        return json.loads(body)["result"]

    def save(self) -> None:
        """Once the folder is known to be this job's."""
        while self._unsaved and self.folder is not None:
            name, data = self._unsaved.popitem()
            _file(self.folder, name).write(data)

    def _read(self, name: str, origin: str) -> Document | None:
        if self.folder is None:
            return None
        with contextlib.suppress(ValueError, OSError):
            header, _, body = (_file(self.folder, name).read() or b"").partition(b"\n")
            wanted = {"format": FORMAT, "origin": origin, "content": sha256(body).hexdigest()}
            if json.loads(header) == wanted:
                return json.loads(body)
        return None


def _file(folder: StorePath, name: str) -> StorePath:
    return folder / _STAGES / f"{name}.jsonl"


@functools.cache
def _own_code() -> str:
    """A release need not change the version number."""
    files = sorted(Path(__file__).parents[2].rglob("*.py"))
    return fingerprint([file.read_bytes() for file in files])


def _labelled_values(value: object) -> object:
    """What stands for an xarray object in a fingerprint; None for any other."""
    if isinstance(value, xr.DataArray):
        return value.name, value.variable, dict(value.coords.variables)
    if isinstance(value, xr.Dataset):
        return list(value), dict(value.variables), value.attrs
    if not isinstance(value, xr.Variable):
        return None
    return Untraced("a lazy array") if value.chunks else (value.dims, value.values, value.attrs)


def _parts(message: Message) -> list[Any]:
    def plain(option: Option) -> Document:
        fields = dataclasses.asdict(option)
        return strict_json({name: value for name, value in fields.items() if value is not ...})

    return [part if isinstance(part, str) else plain(part) for part in message.parts]
