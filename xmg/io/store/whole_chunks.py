"""Sees that a chunk is whole. Blosc reads past the end of one that is cut short, in silence."""

import re
from typing import Any

from zarr.storage import WrapperStore

_HEADER = 16  # bytes, of which the last four are the length of the chunk
_INDEX = re.compile(r"/(c(/[0-9]+)*|[0-9]+([./][0-9]+)*)$")  # that ends a key of Zarr 3, or of 2


class WholeChunks(WrapperStore):
    @property
    def inner(self) -> Any:
        return self._store

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await self._store.get(key, prototype, byte_range)
        if data is None or byte_range is not None or not _INDEX.search(key):
            return data
        header = data[:_HEADER].to_bytes()
        stated = int.from_bytes(header[12:], "little") if header[:1] == b"\x02" else 0
        if len(data) < max(stated, _HEADER) and await self._is_blosc(key, prototype):
            raise ValueError(f"its chunk {key} is cut short")
        return data

    async def _is_blosc(self, key: str, prototype: Any) -> bool:
        for name in ("zarr.json", ".zarray"):
            metadata = await self._store.get(_INDEX.sub(f"/{name}", key), prototype)
            if metadata is not None:
                return b'"blosc"' in metadata.to_bytes()
        return False
