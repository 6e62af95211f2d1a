"""A scheduler, two workers and S3, each in a process of its own."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import s3fs
import xarray as xr
from distributed import Client

import xmg
from docs.tools.examples import DOCS, examples_in, run_outside_notebook
from tests import series_studies, servers
from tests.support import ROOT, close, command, fails, kriged, refused, same, succeeds, warned
from xmg.io import rasters

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def options():
    with servers.s3("my-bucket") as found:
        xmg.datasets.clustered().samples.mg.to_csv("s3://my-bucket/gold.csv", storage_options=found)
        yield found


@pytest.fixture(scope="module")
def address():
    with servers.scheduler() as found, servers.worker(found), servers.worker(found):
        with Client(found) as client:
            client.wait_for_workers(2)
        yield f"tcp://{found}"


def files(options, folder):
    return s3fs.S3FileSystem(**options, use_listings_cache=False).find(folder, detail=True)


def test_the_s3_recipe_on_workers_equals_threads_on_disk(options, address):
    flags = ["--storage-options", json.dumps(options)]
    printed = succeeds("run", ROOT / "recipes/s3.toml", "--scheduler", address, *flags)
    assert "2 workers" in printed
    succeeds("run", ROOT / "recipes/s3.toml", "-o", "local", *flags)
    folder = "s3://my-bucket/gold-results"
    for name in ("kriged", "post"):
        same(
            xr.open_zarr(f"{folder}/{name}.zarr", storage_options=options),
            xr.open_zarr(f"local/{name}.zarr"),
        )
    printed += succeeds("info", f"{folder}/post.zarr", *flags)
    printed += succeeds(
        "postmg", f"{folder}/kriged.zarr", f"{folder}/again.zarr", "--scheduler", address, *flags
    )
    same(
        xmg.open_zarr(f"{folder}/again.zarr", storage_options=options).local_mean,
        xr.open_zarr("local/post.zarr").local_mean,
        1e-5,
    )
    stored = s3fs.S3FileSystem(**options).cat(list(files(options, folder))).values()
    for text in (printed.encode(), *stored, Path("local/recipe.toml").read_bytes()):
        assert b"dummy-" not in text


def test_workers_start_and_extend_a_cube_in_a_bucket(options, address):
    fitted, cells = series_studies.dust(20), series_studies.cells()
    longer = fitted.update(series_studies.days(20, 23))
    url, summing = "s3://my-bucket/cube.zarr", {"by": ..., "over": "10D", "realizations": 20}
    with Client(address):
        for model in (fitted, longer):
            model.krige(cells).mg.to_zarr(url, storage_options=options, append_dim="time")
        totals = fitted.aggregate(cells, **summing).compute()
    same(xr.open_zarr(url, storage_options=options), longer.krige(cells))
    xr.testing.assert_allclose(totals, fitted.aggregate(cells, **summing))


def test_input_that_only_the_client_can_read_is_sent_or_refused(address, monkeypatch):
    truth = xmg.datasets.clustered().truth[["gold"]]
    truth.mg.to_geotiff("own.tif")
    truth.mg.to_zarr("own.zarr")
    with Client(address) as client:
        run = client.run
        # The workers share this disk, so their answer stands in for that of another machine.
        monkeypatch.setattr(
            client,
            "run",
            lambda job: dict.fromkeys(run(job), False) if "own." in repr(job) else run(job),
        )
        sent = rasters.open_gridded("own.tif", None)
        assert not sent.chunks
        close(sent.gold.sortby("y"), truth.gold)
        monkeypatch.setattr(rasters, "_MOST_SENT", 1000)
        with refused("cannot read own.tif. Put it in object storage"):
            rasters.open_gridded("own.tif", None)
        with refused("cannot read .*own.zarr"):
            xr.open_zarr("own.zarr").mg.to_zarr("copy.zarr")
    assert not Path("copy.zarr").exists()


def test_a_pile_on_a_guessed_bound_is_heard_at_the_client(address):
    table = xmg.NormalScore.fit([1.0, 2, 3, 4, 5, 6], smooth=True)
    with Client(address), warned("piles up on 0"):
        kriged(-4.0, 0.2).chunk().mg.postmg(table).compute()


def test_postmvmg_from_bucket_to_bucket(options, address):
    at = {"storage_options": options}
    xmg.datasets.drillholes().samples.mg.to_csv("s3://my-bucket/holes.csv", **at)
    metals = xmg.read_samples("s3://my-bucket/holes.csv", **at)
    xmg.Chain.fit(metals, ["nscore", "pca", "nscore"]).save("s3://my-bucket/chain.json", **at)
    chain = xmg.load_transform("s3://my-bucket/chain.json", **at)
    model, cells = (
        xmg.Model([xmg.Spherical(1, (300, 200, 20))]),
        xmg.grid_around(metals, (100, 100, 25)),
    )
    kriged = xmg.krige(chain.forward(metals), cells, model, chunks={"x": 4})
    expected = kriged.mg.postmvmg(chain, quantiles=[0.9]).compute()
    with Client(address):
        kriged.mg.to_zarr("s3://my-bucket/k.zarr", **at)
        post = xmg.open_zarr("s3://my-bucket/k.zarr", **at).mg.postmvmg(chain, quantiles=[0.9])
        post.mg.to_zarr("s3://my-bucket/p.zarr", shards=True, **at)
        with refused("own input"):
            post.mg.to_zarr("s3://my-bucket/k.zarr", overwrite=True, **at)
    same(xmg.open_zarr("s3://my-bucket/p.zarr", **at), expected)


def job(sill=1.0):
    gold = xmg.datasets.clustered().samples.gold
    cells = xmg.grid_around(gold, 10)
    return xmg.krige(gold, cells, xmg.Model([xmg.Spherical(sill, 200)]), mean=1, chunks=20)


def recorded(options, url):
    return [name for name in files(options, url) if "/done/" in name]


def test_a_killed_worker(options, address):
    url = "s3://my-bucket/worker.zarr"
    with servers.worker(address, "--name", "doomed") as doomed, Client(address) as client:
        client.wait_for_workers(3)

        def kill():
            servers.wait_for(lambda: len(recorded(options, url)) >= 2)
            doomed.kill()

        with ThreadPoolExecutor(1) as pool:
            killing = pool.submit(kill)
            job().mg.to_zarr(url, storage_options=options)
            killing.result()
    same(xmg.open_zarr(url, storage_options=options), job())


@pytest.mark.thorough
def test_an_outage_then_a_rerun_then_an_overwrite(options, address):
    url = "s3://my-bucket/outage.zarr"
    with Client(address):
        servers.outage(options, after=45)
        try:
            with pytest.raises(OSError):
                job().mg.to_zarr(url, storage_options=options)
        finally:
            servers.outage(options, after="inf")
        with refused("unfinished"):
            xmg.open_zarr(url, storage_options=options)
        blocks = [name.rpartition("/")[2].split(".")[1:] for name in recorded(options, url)]
        kept = [f"my-bucket/outage.zarr/kriging_mean/c/{y}/{x}" for y, x in blocks]
        before = files(options, url)
        job().mg.to_zarr(url, storage_options=options)
        assert 0 < len(kept) < 20
        assert [files(options, url)[name] for name in kept] == [before[name] for name in kept]
    same(xmg.open_zarr(url, storage_options=options), job())
    job(2).mg.to_zarr(url, storage_options=options, overwrite=True)
    same(xr.open_zarr(url, storage_options=options), job(2))


@pytest.mark.parametrize(
    ("preload", "message"),
    [
        ("import sys; sys.modules['xmg'] = None", "has no xmg"),
        ("import xmg; xmg.__version__ = '0.0.1'", "has xmg 0.0.1"),
    ],
)
def test_a_wrong_worker_is_reported_at_the_start(address, preload, message):
    Path("preload.py").write_text(preload)
    with servers.worker(address, "--preload", Path("preload.py").absolute()):
        with Client(address) as client:
            client.wait_for_workers(3)
        fails(message, "run", ROOT / "recipes/basic.toml", "--scheduler", address, "-o", "out")
    with Client(address) as client:
        servers.wait_for(lambda: len(client.nthreads()) == 2)
    assert not Path("out").exists()


def test_a_store_that_the_workers_cannot_see(address):
    with Client(address), refused("cannot see"):
        job().mg.to_zarr("memory://private.zarr")


@pytest.mark.thorough
def test_the_pipeline_tutorial_with_a_bucket_and_with_a_scheduler(options, address, monkeypatch):
    """Its credentials come from the environment, as the page says."""
    monkeypatch.setenv("AWS_ENDPOINT_URL", options["endpoint_url"])
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", options["key"])
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", options["secret"])
    _, script, *_ = examples_in((DOCS / "tutorials/pipeline.md").read_text(encoding="utf-8"))
    # The manual's own test has the page's fit and its whole grid.
    model = xmg.Model([xmg.Exponential(1, (300, 200, 20))])
    xmg.MultiGaussian.fit(xmg.datasets.drillholes().samples, "Ni", model=model).save("nickel.json")
    coarse = script.code.replace("(100, 5, 10)", "(20, 25, 50)").replace(": 50", ": 10")
    run_outside_notebook(script.language, coarse)
    run_outside_notebook("sh", "python pipeline.py s3://my-bucket/nickel")
    run_outside_notebook("sh", f"python pipeline.py out {address}")
    post = xmg.open_zarr("s3://my-bucket/nickel/post.zarr", storage_options=options)
    same(xmg.open_zarr("out/post.zarr").local_mean, post.local_mean)
    assert post.local_mean.notnull().all()
    close(post.local_mean.mean(), xmg.datasets.drillholes().truth.Ni.mean(), 0, 0.05)


def test_a_failure_shows_no_credential(options):
    url = f"s3://dummy-user:{servers.SECRET}@absent-bucket/gold.csv"
    code, printed = command("run", url, "--storage-options", json.dumps(options))
    assert code in (1, 2)
    assert "dummy-" not in printed


def test_zeros_covariates_and_cokriging_on_workers(address):
    ore = xmg.datasets.drillholes().samples.isel(sample=slice(0, 500, 2))
    ore = ore.assign(Ni=(ore.Ni - 1).clip(0))
    cells = xmg.grid_around(ore, (200, 200, 20))
    for value in ("Ni", ["Ni", "Fe"]):
        fitted = xmg.MultiGaussian.fit(ore, value, covariates=["z"])
        results = fitted.predict(cells), fitted.simulate(cells, realizations=2, seed=1)
        expected = [result.compute() for result in results]
        with Client(address):
            for result, own in zip(results, expected):
                same(result.compute(), own)
