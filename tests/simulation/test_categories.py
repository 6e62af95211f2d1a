import numpy as np
import pytest
from scipy import stats

import xmg
from tests.support import close, located, places, public, refused, same

MODEL = xmg.Model([xmg.Spherical(1, 10)])


@pytest.mark.parametrize("method", ["sgs", "spectral"])
@pytest.mark.slow
def test_jura_rock_types(method):
    rock = public("data/jura/jura_pred.csv").Rock
    nodes = public("data/jura/jura_grid.csv")
    target = located(np.vstack([places(rock), places(nodes)])[:, :2])
    tree = ["Quaternary", ["Argovian", "Sequanian", "Kimmeridgian", "Portlandian"]]
    found = xmg.simulate_categories(
        rock, target, tree, realizations=20, seed=1, method=method
    ).compute()
    assert (found.category.values[found.simulated.values[:, :259].astype(int)] == rock.values).all()
    weights = xmg.decluster(rock.copy(data=np.ones(259)))
    close(found.proportion, [weights[rock == name].sum() / 259 for name in found.category.values])
    close(found.prob_category[:, 259:].mean("sample"), found.proportion, 0.05)
    close(found.prob_category.sum("category"), 1)


def test_the_chance_of_a_category_between_two_samples():
    values, target = located([[0, 0], [3, 0]], [1.0, 2.0]), located([[1, 0]])
    found = xmg.simulate_categories(
        values, target, [1, 2], MODEL, realizations=3000, seed=1, weights=[1, 1]
    )
    covariance = 1 - MODEL.semivariance(abs(np.subtract.outer([0, 3, 1], [0, 3, 1])))
    latent = stats.multivariate_normal(cov=covariance).rvs(10**6, random_state=0)
    chance = (latent[(latent[:, 0] < 0) & (latent[:, 1] > 0), 2] < 0).mean()
    close(found.prob_category[0], chance, 4 * 0.5 / 3000**0.5)


def test_the_latent_variogram_is_fitted_to_the_indicators():
    cells = xmg.grid(x=(60, 0, 1), y=(60, 0, 1))
    field = xmg.simulate(
        None, cells, xmg.Model([xmg.Spherical(1, 8)]), realizations=1, seed=3
    ).values
    values = located(places(cells)[:, :2], np.digitize(field.ravel(), [-0.5, 0.6]))
    found = xmg.Model.from_dict(
        xmg.simulate_categories(values, cells, [0, 1, 2], realizations=1, seed=1).xmg_model
    )
    close(
        found.semivariance([2, 4, 6]), xmg.Model([xmg.Spherical(1, 8)]).semivariance([2, 4, 6]), 0.1
    )


def test_more_realizations_leave_the_first_alone():
    rock = xmg.datasets.clustered().samples.rock[:80]
    few, many = (
        xmg.simulate_categories(
            rock, xmg.grid_around(rock, 50), [[1, 2], 3], MODEL, realizations=n, seed=1
        ).simulated
        for n in (2, 5)
    )
    same(many[:2], few)


def test_bad_trees():
    values = located([[0, 0], [3, 0], [5, 5]], np.array(["a", "b", "c"], object))
    for tree, message in [
        (["a", "b"], "lacks the category 'c'"),
        (["a", "b", "c", "a"], "twice"),
        (["a", ["b"], "c"], "splits nothing"),
    ]:
        with refused(message):
            xmg.simulate_categories(values, values, tree, MODEL, realizations=1, seed=1)
