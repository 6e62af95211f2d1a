"""A run's folder, in which no file may pass for a result of the job without being one.

Each file that a run writes gets a mark: an empty file ``.xmg-files/NAME.ORIGIN.CONTENT``. ORIGIN is
a hash of what it was made from, and CONTENT one of its bytes. So a later run can tell a current
file from a stale one, and xmg's own from one that was edited. The mark is written before its file,
and never changed, so twins and kills do no harm.
"""

import hashlib
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, NamedTuple

from xmg.app.console import Console
from xmg.app.recipe.files import joined
from xmg.compute.fingerprints import fingerprint
from xmg.core.errors import InputError, advice, listing
from xmg.core.files import Options, replacing, side_files
from xmg.io.store.contents import finished_job
from xmg.io.store.ledger import remove_store
from xmg.io.store.paths import StorePath

_MARKS = ".xmg-files"
_DIGITS = 16
_RESULT = re.compile(
    r"(kriged|post|postsim|realizations|zones|periods|domains)\.zarr|zones\.gpkg"
    r"|(post|postsim|periods)\.(out|csv|nc|tif|vts)"
    r"|(post|postsim|periods)_[\w.+-]+\.(asc|grd|zmap|prj|aux\.xml)"
    r"|(resources|checks|capping|composites|repairs|zones)\.csv"
    r"|recipe\.toml|tonnage\.csv|report\.html|transform(-\d+-[\w-]*)?\.json"
)


class _Mark(NamedTuple):
    name: str
    origin: str
    content: str


@dataclass
class Folder:
    url: str
    options: Options
    overwrite: bool
    console: Console
    results: list[str] = field(default_factory=list)  # the names of this job's
    refused: list[str] = field(default_factory=list)  # and of what stands in their way

    @property
    def _folder(self) -> StorePath:
        return StorePath.of(self.url, self.options)

    def at(self, name: str) -> str:
        return joined(self.url, name)

    def add_store(self, name: str, source: object) -> None:
        """One that is written already. `source` is anything that changes when it should."""
        self._settle(_Mark(name, _origin(source), self._content(name) or ""))

    def add_text(self, name: str, text: str) -> None:
        self.add_file(name, text, lambda scratch: scratch.write_bytes(text.encode()))

    def add_file(self, name: str, source: object, make: Callable[[Path], object]) -> None:
        """Write it, unless it is there already, or would take the place of the user's own work."""
        origin = _origin(source)
        content = self._content(name)
        marks = self._marks(name)
        made_from = {mark.origin for mark in marks if mark.content == content}
        if content is not None and not self.overwrite:
            edited = not made_from and {mark.origin for mark in marks} == {origin}
            if edited:
                self.console.announce(f"{self.at(name)} is kept with your edits.")
            if edited or origin in made_from:
                self.results.append(name)
                return
        try:
            with replacing(self.at(name), True, self.options) as scratch:
                make(scratch)
                with scratch.open("rb") as file:
                    mark = _Mark(name, origin, _hash(file))
                if content not in (None, mark.content) and not made_from:
                    self._give_up(name, str(content))
                self._write(mark)
        except _InTheWay:
            self.refused.append(name)
        else:
            self._settle(mark)

    def add_own_recipe(self, name: str, text: str) -> None:
        """The job's source, which is never written. Once edited and run, it is no other job's."""
        self.results.append(name)
        self._forget([mark for mark in self._marks(name) if mark.origin != _origin(text)])

    def close(self, source: object, inputs: Collection[StorePath]) -> None:
        """Deal with what earlier runs left, and this one did not make; `source` is its result's."""
        for name in self._folder.entries():
            dealt_with = name in self.results or name in self.refused
            if _RESULT.fullmatch(name) and not dealt_with and self._own(name) not in inputs:
                self._clear(name, _origin(source))
        if self.refused:
            raise InputError(
                "The stores are complete, but these do not match them, and hold work that xmg "
                f"will not discard unasked: {listing(map(self.at, self.refused))}. ",
                advice("Move them, or pass {overwrite}.", overwrite=True),
            )

    def _clear(self, name: str, origin: str) -> None:
        content = self._content(name)
        if content is None:
            return
        marks = self._marks(name)
        made_from = {mark.origin for mark in marks if mark.content == content}
        if not made_from:
            self.console.announce(f"{self.at(name)} is not from this job, and may not match it.")
        elif origin in made_from and not self.overwrite:
            self.console.announce(f"{self.at(name)} is from an earlier run, and still matches.")
        elif _is_store(name) and not self.overwrite:
            self.refused.append(name)
        else:
            self._remove(name)
            self._forget(marks)
            self.console.announce(f"{self.at(name)} was from an earlier job, and is removed.")

    def _remove(self, name: str) -> None:
        if _is_store(name):
            remove_store(self._own(name))
        else:
            for file in (*side_files(name), name):
                (self._folder / file).remove()

    def _give_up(self, name: str, content: str) -> None:
        """Let a file that xmg did not write go. If that is cut short, it counts as stale."""
        if not self.overwrite:
            raise _InTheWay
        self._write(_Mark(name, "replaced", content))

    def _own(self, name: str) -> StorePath:
        return StorePath.of(self.at(name), self.options)

    def _content(self, name: str) -> str | None:
        """None where there is no such file, or no finished store."""
        if _is_store(name):
            return finished_job(self._folder / name)
        system, path = (self._folder / name).resolved()
        try:
            with system.open(path, "rb") as file:
                return _hash(file)
        except (FileNotFoundError, IsADirectoryError):
            return None

    def _marks(self, name: str) -> list[_Mark]:
        parts = (entry.rsplit(".", 2) for entry in (self._folder / _MARKS).entries())
        return [_Mark(*fields) for fields in parts if len(fields) == 3 and fields[0] == name]

    def _write(self, mark: _Mark) -> None:
        (self._folder / _MARKS / ".".join(mark)).write(b"")

    def _forget(self, marks: list[_Mark]) -> None:
        (self._folder / _MARKS).remove(".".join(mark) for mark in marks)

    def _settle(self, mark: _Mark) -> None:
        if mark not in self._marks(mark.name):
            self._write(mark)
        self._forget([other for other in self._marks(mark.name) if other.origin != mark.origin])
        self.results.append(mark.name)


class _InTheWay(Exception):
    """A file that xmg did not write, or that was edited."""


def _is_store(name: str) -> bool:
    return name.endswith(".zarr")


def _origin(source: object) -> str:
    return fingerprint(source)[:_DIGITS]


def _hash(file: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while data := file.read(2**22):
        digest.update(data)
    return digest.hexdigest()[:_DIGITS]
