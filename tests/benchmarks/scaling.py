"""Worker processes, stores and large graphs (Linux). It needs 3 GB of disk."""

import contextlib
import pickle
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import xmg
from tests.benchmarks.common import MODEL, cells, drilling, seconds, show

TABLE = xmg.NormalScore.fit(np.random.default_rng(0).lognormal(size=1000))


@contextlib.contextmanager
def cluster(workers):
    options = {
        "threads_per_worker": 1,
        "memory_limit": "1GB",
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(n_workers=workers, **options) as own, Client(own) as client:
        yield client


def peak(job):
    """The highest resident memory of two workers, none of which may have been restarted."""

    def megabytes():
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6

    with cluster(2) as client:
        workers, start = set(client.nthreads()), time.perf_counter()
        job()
        peaks = client.run(megabytes)
        assert set(peaks) == workers
        return max(peaks.values()), time.perf_counter() - start


def krige(count, url):
    xmg.krige(drilling(), cells(count), MODEL, mean=0).mg.to_zarr(url, overwrite=True)


def whole_job(count, folder):
    krige(count, folder / "kriged.zarr")
    xmg.open_zarr(folder / "kriged.zarr").mg.postmg(TABLE).mg.to_zarr(
        folder / "post.zarr", overwrite=True
    )


def large_graph():
    values, start = drilling(4000, 3162.0), time.perf_counter()
    post = xmg.krige(values, cells(3163, 3162.0, 100), MODEL, mean=0).mg.postmg(TABLE)
    graph = dict(post.__dask_graph__())
    took = time.perf_counter() - start
    show(
        "graph of a billion cells: seconds; MB",
        f"{took:.2f}; {len(pickle.dumps(graph)) / 1e6:.1f}",
        "under 5; under 50",
    )


def main(folder):
    large_graph()
    times = []
    for workers in (1, 2):
        with cluster(workers):
            times.append(seconds(lambda: krige(700, folder / "kriged.zarr"), 2))
    show("kriging on two worker processes, times one", f"{times[0] / times[1]:.2f}", "at least 1.7")
    small, _ = peak(lambda: whole_job(1000, folder))
    large, took = peak(lambda: whole_job(3163, folder))
    stored = sum(
        f.stat().st_size
        for name in ("kriged", "post")
        for f in (folder / f"{name}.zarr").rglob("*")
    )
    show("100 million cells on two workers: seconds; GB stored", f"{took:.0f}; {stored / 1e9:.1f}")
    show("a worker's peak (MB): 10 million; 100 million", f"{small:.0f}; {large:.0f}", "under 1000")
    show("their ratio", f"{large / small:.2f}", "at most 1.3")
    options = {"realizations": 1, "seed": 1, "mean": 0, "method": "spectral"}
    drawn = xmg.simulate(drilling(), cells(1000, levels=50), MODEL, xmg.Search(24), **options)
    most, took = peak(lambda: drawn.mg.to_zarr(folder / "drawn.zarr"))
    show(
        "spectral realization of 50 million cells: seconds; peak MB",
        f"{took:.0f}; {most:.0f}",
        "under 1000",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
