"""Names that look like patterns, and deletes that fail in silence."""

import numpy as np
import pytest
import s3fs
import xarray as xr

import xmg
from tests import servers
from tests.support import quiet, refused

pytestmark = pytest.mark.slow

ONES = xr.Dataset({"Au[ppm]": (("y", "x"), np.ones((4, 4)))}).chunk(y=1)
HOLED = (2 * ONES).where(xr.DataArray([False, False, True, True], dims="y"))


@pytest.fixture(scope="module")
def at():
    with servers.s3("my-bucket") as options:
        yield {"storage_options": options}


@pytest.mark.parametrize(
    ("name", "neighbour"), [("run[1]", "run1"), ("all*", "all2"), ("which?", "which3")]
)
@pytest.mark.parametrize("bucket", ["", "s3://my-bucket/"])
def test_a_name_is_never_a_pattern(at, bucket, name, neighbour):
    at = at if bucket else {}
    ONES.mg.to_zarr(f"{bucket}{neighbour}/k.zarr", **at)
    ONES.mg.to_zarr(f"{bucket}{name}/k.zarr", **at)
    HOLED.mg.to_zarr(f"{bucket}{name}/k.zarr", overwrite=True, **at)
    xr.testing.assert_equal(xmg.open_zarr(f"{bucket}{neighbour}/k.zarr", **at), ONES)
    xr.testing.assert_equal(xmg.open_zarr(f"{bucket}{name}/k.zarr", **at), HOLED)


@pytest.mark.thorough
def test_a_column_with_brackets_in_a_recipe(at):
    frame = xmg.datasets.clustered().samples.to_dataframe()[["x", "y", "gold"]]
    frame.rename(columns={"gold": "Au[g/t]*"}).to_csv("in[1].csv", index=False)
    folder = "s3://my-bucket/job[1]"
    recipe = {
        "samples": {"file": "in[1].csv", "value": "Au[g/t]*"},
        "simulation": {"realizations": 2, "seed": 1},
        "output": {"folder": folder, "report": False, "exports": ["csv"]},
        **at,
    }
    for step in (100, 200):
        with quiet():
            post = xmg.run({**recipe, "grid": {"step": step}}, overwrite=True)
    assert post.local_mean.notnull().all()
    system = s3fs.S3FileSystem(**at["storage_options"], use_listings_cache=False)
    assert system.cat_file("my-bucket/job[1]/post.csv").count(b"\n") == post.local_mean.size + 1


def test_a_delete_that_fails_in_silence(at):
    url = "s3://my-bucket/undeletable.zarr"
    ONES.mg.to_zarr(url, **at)
    servers.protect(at["storage_options"], "undeletable.zarr/Au[ppm]/c/0/0")
    with pytest.raises(OSError, match=r"c/0/0.*could not be deleted"):
        HOLED.mg.to_zarr(url, overwrite=True, **at)
    with refused("unfinished"):
        xmg.open_zarr(url, **at)
    servers.protect(at["storage_options"], "nothing")
    HOLED.mg.to_zarr(url, overwrite=True, **at)
    xr.testing.assert_equal(xmg.open_zarr(url, **at), HOLED)
