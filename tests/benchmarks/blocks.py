"""Blocks against points and against simulation: speed, memory and accuracy."""

import tempfile

import numpy as np

import xmg
from tests import block_studies
from tests.benchmarks.common import MODEL, cells, drilling, one_thread, peak_megabytes, race, show

one_thread()
scores, grid = drilling(), cells()
table = xmg.NormalScore.fit(np.exp(1.2 * scores.values))
ASKED = {"quantiles": [0.1, 0.5, 0.9], "cutoffs": [1, 2, 4], "within": [0.15]}
BLOCKS = {"block": True, "discretisation": (4, 4, 2)}


def krige(**support):
    return xmg.krige(scores, grid, MODEL, mean=0, **support)


def simulated():
    """A twentieth of the finer grid: the most on which all 100 share each search and solve.

    The whole grid goes five realizations at a time, and takes far longer than twenty of these.
    """
    fine = cells(400, levels=20).isel(x=slice(148, 248), y=slice(160, 240))
    drawn = xmg.simulate(scores, fine, MODEL, xmg.Search(24), realizations=100, seed=1, mean=0)
    return xmg.postsim(table.inverse(drawn), block=(4, 4, 2), **ASKED).compute()


points, blocks = race(lambda: krige().compute(), lambda: krige(**BLOCKS).compute(), repeats=9)
show("kriging of points; of blocks (s)", f"{points:.2f}; {blocks:.2f}")
show("blocks, times points", f"{blocks / points:.1f}", "at most 10")
own, peer = race(lambda: krige(**BLOCKS).mg.postmg(table, **ASKED).compute(), simulated, repeats=3)
peer *= 20
show("block statistics; from 100 realizations (s)", f"{own:.2f}; {peer:.1f}")
show("times simulation", f"{peer / own:.1f}", "at least 20")

JOB = """
import numpy as np, xmg
from tests.benchmarks.common import MODEL, cells, drilling, one_thread
one_thread()
scores = drilling()
chunks = dict(x=100, y=100, z=10)
kriged = xmg.krige(scores, cells({count}), MODEL, mean=0, block=True, chunks=chunks)
post = kriged.mg.postmg(xmg.NormalScore.fit(np.exp(scores.values)), cutoffs=[1])
post.mg.to_zarr({store!r})
"""
with tempfile.TemporaryDirectory() as folder:
    small, large = (
        peak_megabytes(JOB.format(count=count, store=f"{folder}/{count}.zarr"))
        for count in (200, 600)
    )
show("peak memory of 400,000 blocks; of 3.6 million (MB)", f"{small:.0f}; {large:.0f}")

show("RMS errors against exact draws:", "sd; probability; mean; sd of points")
for structure in (xmg.Spherical, xmg.Exponential):
    for name, case in block_studies.CASES.items():
        errors = block_studies.against_draws(case, structure, blocks=600, draws=16384)
        kinds = {name: errors}
        if case.zeros:
            kinds[f"without the {errors.index.values.mean():.0%} barren"] = errors.loc[False]
        for label, some in kinds.items():
            found = "{:.1%}; {:.3f}; {:.3f}; {:.0%}".format(*block_studies.rms(some))
            show(f"{structure.__name__}: {label}", found)
