"""Refuses a result that could never fit in memory, or on its disk."""

from xmg.compute.workers import worker_memory
from xmg.core.errors import InputError
from xmg.core.text import size_text
from xmg.io.store.layout import Layout
from xmg.io.store.paths import StorePath

_COMPRESSION = 10  # more than is hoped for, unless nearly all cells are masked


def check_fit(layout: Layout, store: StorePath) -> None:
    """Before any work. A store that exists may need no more room, so that is looked at later."""
    memory = worker_memory()
    if layout.chunk_bytes > memory:
        raise InputError(
            f"One chunk of {store} takes {size_text(layout.chunk_bytes)}, and a worker has "
            f"{size_text(memory)}. Give smaller chunks, or fewer quantiles and cutoffs."
        )
    if not store.entries():
        check_free_space(layout, store)


def check_free_space(layout: Layout, store: StorePath) -> None:
    free = store.free_bytes()
    needed = layout.template.nbytes
    if free is not None and needed > _COMPRESSION * free:
        sizes = ", ".join(f"{size:,} along {dim}" for dim, size in layout.template.sizes.items())
        raise InputError(
            f"{store} would take {size_text(needed)} before compression, and its disk has "
            f"{size_text(free)} free. It has {sizes}. Check the grid's step and the number of "
            "quantiles, cutoffs and realizations, or write to another disk."
        )
