import numpy as np
from hypothesis import given

import xmg
from tests.support import close, located, public, refused, scattered, seeds


def test_rainfall_weights_match_declus():
    samples = public("reference/rain/declus.out")
    weights = xmg.decluster(samples.rainfall, cell=20, offsets=5)
    assert (abs(weights - samples["Declustering Weight"]) > 1e-3).sum() <= 7  # one is on an edge
    close(samples.rainfall.weighted(weights).mean(), 180.444, 0.05)


def test_means_match_the_summary_of_declus():
    values = public("data/gslib/cluster.dat").Primary
    summary = public("data/gslib/declus.sum", x=1, y=False).isel(sample=slice(1, None))
    means = [values.weighted(xmg.decluster(values, cell=size)).mean() for size in summary.x.values]
    close(means, summary["Declustered Mean"], 1e-3)


def test_a_cluster_counts_as_one():
    values = located([[0, 0], [0.1, 0], [0, 0.1], [50, 50], [9, 9]], [1, 1, 1, 1, np.nan])
    close(xmg.decluster(values, cell=10, offsets=1), [2 / 3, 2 / 3, 2 / 3, 2, np.nan])


@given(seeds)
def test_weights_have_mean_one_and_ignore_order_and_origin(seed):
    values = scattered(40, 2 + seed % 2, seed)
    weights = xmg.decluster(values)
    close(weights.mean(), 1)
    close(xmg.decluster(values[::-1].assign_coords(x=values.x[::-1] + 7e6))[::-1], weights)


def test_the_default_size_recovers_the_true_mean():
    samples, truth = xmg.datasets.clustered()
    default, lowest, highest = (
        samples.gold.weighted(xmg.decluster(samples.gold, cell=c)).mean()
        for c in (None, "lowest", "highest")
    )
    assert lowest <= default <= highest
    assert abs(default - truth.gold.mean()) < abs(samples.gold.mean() - truth.gold.mean()) / 4
    with refused("positive"):
        xmg.decluster(samples.gold, cell=0)
