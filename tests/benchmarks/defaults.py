"""The automatic fit: its accuracy against the best peer, on spikes, and its time."""

import sys
import time

import numpy as np
import xarray as xr

import xmg
from tests import studies
from tests.benchmarks.common import MODEL, drilling, one_thread, show
from tests.support import SHARED, quiet

one_thread()
for nugget in (0, 0.3, 1):
    (mean, brier), (_, limit) = studies.dry_days(nugget)
    show(f"80% zeros, nugget {nugget}: mean over the true mean", f"{mean:.3f}", "0.92 to 1.08")
    show("Brier score, over that of the true model", f"{brier / limit:.3f}", "at most 1.05")

for holes, side, target in ((40, 300, ""), (400, 1000, "under 5"), (40_000, 10_000, "under 60")):
    places = drilling(holes, side)
    drawn = xmg.simulate(None, places, MODEL, realizations=1, seed=1, method="spectral")
    samples = xr.Dataset({"v": places.copy(data=np.exp(drawn.values[0]))})
    start = time.perf_counter()
    xmg.MultiGaussian.fit(samples, "v")
    if target:  # the first fit only compiles
        show(f"fit to {places.size:,} samples (s)", f"{time.perf_counter() - start:.1f}", target)

if not SHARED.exists():
    show("the public data in ../shared is absent", "skipped")
    sys.exit()
scores = []
for file in sorted(SHARED.glob("data/holdout/*.csv")):
    with quiet():
        scores.append(studies.holdout_scores(file.stem))
    found = "{:.3f}; {:.1%}; {:.1%}".format(*scores[-1])
    show(f"{file.stem}: CRPS over the best peer's; in 80%; outside 99%", found)
ratios, inside, outside, counts = np.transpose(scores)
show("geometric mean of the CRPS ratios", f"{np.exp(np.log(ratios).mean()):.3f}", "at most 0.97")
show("highest ratio", f"{ratios.max():.3f}", "at most 1.06")
for name, shares, target in (
    ("inside 80%", inside, "77% to 84%"),
    ("outside 99%", outside, "at most 1.8%"),
):
    found = f"{shares.mean():.2%}; {np.average(shares, weights=counts):.2%}"
    show(f"{name}: mean of the sets; of the samples", found, target)

for steps in (["ppmt"], [("alr", {"total": 1, "remainder": True}), "nscore", "pca"]):
    ratios = studies.windarling_variances(steps, cells=40, draws=2_000_000)[0]
    near = (np.abs(ratios - 1) < 0.1).all(axis=0).mean()
    show(
        f"Windarling, {len(steps)} steps: cells with all 8 variances within 10%",
        f"{near:.0%}",
        "at least 90%",
    )
