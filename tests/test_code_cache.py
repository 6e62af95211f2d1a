import os
import subprocess
import sys

import pytest

from xmg.compute.jit import CodeFiles

KERNEL = """
import sys
import numpy as np
from xmg.compute.jit import kernel

@kernel
def doubled(values):
    return 2 * values[0]

assert doubled(np.full(1, 21, sys.argv[1])) == 42
print(len(doubled.stats.cache_hits))
"""


@pytest.mark.slow
def test_unlike_workers_that_start_at_once_each_keep_their_own_code(tmp_path):
    (tmp_path / "job.py").write_text(KERNEL)
    kinds = [(cpu, dtype) for cpu in ({}, {"NUMBA_CPU_NAME": "generic"}) for dtype in ("i8", "f8")]

    def cache_hits():
        shared = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        workers = [
            subprocess.Popen(
                [sys.executable, tmp_path / "job.py", dtype],
                env={**shared, **cpu},
                stdout=subprocess.PIPE,
            )
            for cpu, dtype in kinds
        ]
        return [int(worker.communicate()[0]) for worker in workers]

    assert cache_hits() == [0, 0, 0, 0]
    assert len(list(tmp_path.glob("cache/*/*"))) == 4
    assert cache_hits() == [1, 1, 1, 1]


def test_stale_or_broken_code_is_not_loaded(tmp_path):
    key = ("signature", "processor", "source")
    CodeFiles(tmp_path, "f", "old").save(key, "code")
    assert CodeFiles(tmp_path, "f", "old").load(key) == "code"
    assert CodeFiles(tmp_path, "f", "new").load(key) is None
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:-3])
    assert CodeFiles(tmp_path, "f", "old").load(key) is None


@pytest.mark.slow
def test_a_small_job_compiles_only_what_it_uses():
    code = """
import sys, numba, xmg
samples = xmg.datasets.clustered().samples
xmg.MultiGaussian.fit(samples, "gold").predict(xmg.grid_around(samples, 10)).compute()
for name, module in list(sys.modules.items()):
    if not name.startswith("xmg."):
        continue
    for own in vars(module).values():
        if isinstance(own, numba.core.dispatcher.Dispatcher) and own.signatures:
            print(own.__name__)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    compiled = set(done.stdout.split())
    assert {"find_neighbours", "solve_apart", "fast_moments"} <= compiled
    assert not compiled & {"solve_shared", "_by_octant", "_by_hole", "fast_excess", "add_waves"}
