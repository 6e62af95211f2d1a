"""`predict` with a covariate, a spike of zeros and a local variance, against the plain steps."""

import numpy as np

import xmg
from tests.benchmarks.common import MODEL, USUAL, cells, drilling, one_thread, race, show
from xmg.model.multigaussian import domain_models

one_thread()


def with_elevation(located):
    return located.assign(elevation=np.sin(located.x / 150) + np.cos(located.y / 210))


holes = drilling()
scores = xmg.simulate(None, holes, MODEL, realizations=1, seed=1, mean=0).values[0]
samples = with_elevation(holes.to_dataset().drop_vars("v"))
noisier_east = scores * (0.4 + samples.x / 1000) + 0.4 * samples.elevation
samples["grade"] = np.maximum(2 * np.exp(noisier_east) - 1.2, 0)
grid = with_elevation(cells(200))

fitted = xmg.MultiGaussian.fit(samples, "grade", covariates=["elevation"], search=xmg.Search(40))
record = fitted.krige(grid).attrs["xmg_kriging"]
assert record["drift"] == ["elevation"] and record["log_variance_sd"] > 0
plain = holes.copy(data=scores)


def compare(label, request, forget=lambda: None):
    full, bare = race(
        lambda: forget() or fitted.predict(grid, information=False, **request).compute(),
        lambda: (
            xmg.krige(plain, grid, fitted.model, mean=0)
            .mg.postmg(fitted.transform, **request)
            .compute()
        ),
        repeats=3,
    )
    show(f"{label}: predict; kriging and PostMG (s)", f"{full:.2f}; {bare:.2f}")
    show("their ratio", f"{full / bare:.2f}", "at most 2")


show("zeros", f"{(samples.grade == 0).mean():.0%}")
compare("mean and variance", {})
compare("the usual request", USUAL)
compare(
    "the same, first after loading",
    USUAL,
    domain_models(fitted)[0].scores.pseudo_observations.clear,
)
