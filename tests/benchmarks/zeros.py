"""A default fit where half the samples are zeros. Without a nugget they take longest to settle."""

import numpy as np

import xmg
from tests.benchmarks.common import one_thread, show_ratio, turns
from tests.support import scattered

one_thread()


def fitting(count, nugget):
    sites, model = scattered(count, side=1000.0), xmg.Model([xmg.Exponential(1, 200)], nugget)
    scores = xmg.simulate(None, sites, model, realizations=1, seed=1, mean=0).values[0]
    samples = sites.copy(data=np.maximum(np.exp(scores) - np.exp(np.median(scores)), 0))
    return lambda: xmg.MultiGaussian.fit(samples.to_dataset(), "v")


for nugget in (0.25, 0.0):
    times = turns(fitting(20_000, nugget), fitting(2000, nugget))
    show_ratio(f"a nugget of {nugget}: 20,000 samples; 2,000", times, "at most 6; goal 4", ".1f")
