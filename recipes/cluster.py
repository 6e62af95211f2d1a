"""Krige and post-process on a Dask cluster. If it is stopped, run it again: it resumes.

python recipes/cluster.py cluster-results
python recipes/cluster.py s3://my-bucket/run-1 --scheduler tcp://host:8786 --step 1
"""

import argparse

from distributed import Client

import xmg


def run(folder: str, step: float) -> None:
    nickel = xmg.datasets.drillholes().samples.Ni  # or xmg.read_samples("s3://...").Ni
    table = xmg.NormalScore.fit(nickel, xmg.decluster(nickel))
    model = xmg.Model([xmg.Exponential(0.98, (300, 200, 20), angles=30)], nugget=0.02)
    cells = xmg.grid_around(nickel, (step, step, 5))

    kriged = xmg.krige(table.forward(nickel), cells, model, xmg.Search(40))
    kriged.mg.to_zarr(f"{folder}/kriged.zarr", transform=table)

    stored = xmg.open_zarr(f"{folder}/kriged.zarr")
    post = stored.mg.postmg(table, quantiles=[0.1, 0.9], cutoffs=[1.0, 1.5])
    post.mg.to_zarr(f"{folder}/post.zarr", dtype="float32")
    print(xmg.open_zarr(f"{folder}/post.zarr").mg.grade_tonnage(density=1.6).to_dataframe())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="a path or URL that every worker can reach")
    parser.add_argument("--scheduler", help="without it, two local workers are started")
    parser.add_argument("--step", type=float, default=10.0, help="the cell size in plan")
    given = parser.parse_args()
    local = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(given.scheduler) if given.scheduler else Client(host="127.0.0.1", **local):
        run(given.folder, given.step)
