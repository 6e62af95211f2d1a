"""What Dask's workers are like. With no active Client they are threads of this process."""

import importlib
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import psutil

from xmg.core.errors import InputError, Message, XmgWarning, listing, warn
from xmg.core.version import VERSION


def active_client() -> Any:
    if "distributed" not in sys.modules:
        return None
    from dask.base import get_scheduler

    return getattr(get_scheduler(), "__self__", None)


def on_threads() -> AbstractContextManager[object]:
    """Unless another scheduler is set. To look for a cluster, Dask would import all its code."""
    import dask

    if "distributed" in sys.modules or dask.config.get("scheduler", None):
        return nullcontext()
    return dask.config.set(scheduler="threads")


def task_memory() -> int:
    """Bytes that one task may use."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    client = active_client()
    workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
    limits = [(worker["memory_limit"] or MEMORY_LIMIT) / worker["nthreads"] for worker in workers]
    return int(0.8 * min(limits, default=MEMORY_LIMIT / CPU_COUNT))


def machine_memory() -> int:
    """The bytes of this machine."""
    return psutil.virtual_memory().total


def worker_memory() -> int:
    """The bytes of the largest worker, over all its threads."""
    client = active_client()
    workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
    machine = machine_memory()
    return int(max((worker["memory_limit"] or machine for worker in workers), default=machine))


def check_workers(sees: Callable[[], bool] | None = None, source_name: str = "") -> None:
    """Refuse a cluster that cannot do the job. `sees` runs on each worker, to look for a store."""
    if (client := active_client()) is None:
        return

    def installed() -> str:  # nested, so that it is sent whole and needs no xmg to be read
        try:
            package = importlib.import_module("xmg")
        except ImportError:
            return "no xmg"
        return f"xmg {getattr(package, '__version__', 'of unknown version')}"

    by_worker = client.run(installed).items()
    versions = {f"the worker {address}": version for address, version in by_worker}
    versions["the scheduler"] = client.run_on_scheduler(installed)
    if wrong := [
        f"{who} has {version}" for who, version in versions.items() if version != f"xmg {VERSION}"
    ]:
        raise InputError(
            f"This is xmg {VERSION}, but {listing(wrong, 4)}. Install the same version there."
        )
    if sees and (blind := blind_workers(sees)):
        raise InputError(
            f"The worker {listing(blind, 4)} cannot see {source_name}. Write to object storage, "
            "or to a folder that every worker shares."
        )


def blind_workers(sees: Callable[[], bool]) -> list[str]:
    """The addresses of those on which this is false."""
    client = active_client()
    return [address for address, seen in client.run(sees).items() if not seen] if client else []


def unseen_input(blind: Sequence[str], name: str) -> InputError:
    return InputError(
        f"The worker {listing(blind, 4)} cannot read {name}. Put it in object storage, or in a "
        "folder that every worker shares; or run without the cluster."
    )


def warn_from_task(message: Message) -> None:
    """As `warn`; but on a cluster's worker, where nobody would see it, by way of the client."""
    distributed = sys.modules.get("distributed")
    try:
        on_worker = distributed is not None and distributed.get_worker() is not None
    except ValueError:
        on_worker = False
    if distributed is not None and on_worker:
        distributed.warn(str(message), XmgWarning)
    else:
        warn(message)
