"""As a program, it runs small jobs, so that the common kernels are compiled and cached."""

import xmg

if __name__ == "__main__":
    samples = xmg.datasets.clustered().samples
    fitted = xmg.MultiGaussian.fit(samples, "gold")
    grid = xmg.grid_around(samples, 50)
    fitted.predict(grid, quantiles=[0.5], cutoffs=[1]).compute()
    fitted.simulate(grid, realizations=2, seed=1).compute()
