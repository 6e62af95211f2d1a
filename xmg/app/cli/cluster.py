"""Where a command computes."""

import contextlib
import logging
from collections.abc import Iterator

from xmg.app.console import say
from xmg.compute.workers import check_workers, on_threads
from xmg.core.errors import InputError


@contextlib.contextmanager
def computing(
    workers: int | None, scheduler: str | None, memory_limit: str | None = None
) -> Iterator[None]:
    """On threads, on a new local cluster, or on a running one."""
    if (workers and scheduler) or (memory_limit and not workers):
        raise InputError("Give --scheduler, or --workers with or without --memory-limit.")
    if not workers and not scheduler:
        with on_threads():
            yield
        return
    from distributed import Client, LocalCluster

    with contextlib.ExitStack() as stack:
        cluster = scheduler or stack.enter_context(
            LocalCluster(
                n_workers=workers, threads_per_worker=1, memory_limit=memory_limit or "auto",
                host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL,
            )
        )  # fmt: skip
        try:
            client = stack.enter_context(Client(cluster))
        except OSError as error:
            raise OSError(
                f"The scheduler at {scheduler} does not answer. Check its address"
            ) from error
        if not client.nthreads():
            say("Waiting for a worker to join the scheduler.")
            client.wait_for_workers(1)
        check_workers()
        say(f"Computing on {len(client.nthreads())} workers.")
        yield
