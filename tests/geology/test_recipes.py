"""Recipes with logged domains, surfaces, soft contacts, searches and densities."""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xmg
from tests.geology_studies import FoldedVein, GradualContact, Intrusion
from tests.support import ROOT, close, quiet, refused, same, succeeds

MODEL = {"nugget": 0.05, "structures": [{"type": "exponential", "sill": 0.95, "range": 150}]}
BODY = Intrusion(holes=(4, 3))


def run(folder="out", **sections):
    recipe = {"model": MODEL, "validation": {"enabled": False}, **sections}
    with quiet():
        return xmg.run({**recipe, "output": {"folder": folder, "report": False}}, overwrite=True)


def plan_table():
    GradualContact(count=120).samples().to_dataframe().to_csv("plan.csv", index=False)
    return {"file": "plan.csv", "value": "Cu"}


def drill_tables():
    """With two codes for the cover, core loss, unassayed core, and few densities."""
    rows = BODY.samples().to_dataframe().reset_index(drop=True)
    tops = rows.groupby("hole").first()[["x", "y", "z"]]
    tops.assign(z=tops.z + 3).reset_index().to_csv("collar.csv", index=False)
    rows = rows.assign(**{"from": 6 * (rows.index % 20), "to": 6 * (rows.index % 20 + 1)})
    rows["SG"] = np.where(rows.rock == "cover", 2.0, 2.7 + rows.x / 1000)
    rows.loc[(rows.index % 3 == 2) & (rows.rock != "cover"), "SG"] = np.nan
    rows.loc[rows.index % 20 == 0, "rock"] = "soil"
    rows.loc[rows.index % 20 == 9, "rock"] = "lost"
    rows[["hole", "from", "to", "rock"]].to_csv("log.csv", index=False)
    assayed = rows.drop(index=rows.index[rows.index % 20 == 19])
    assayed[["hole", "from", "to", "Cu", "SG"]].to_csv("assay.csv", index=False)


LOGGED = """
samples = { value = "Cu", units = "%", length_unit = "m" }
drillholes = { collar = "collar.csv", intervals = ["assay.csv", "log.csv"], unassayed = "missing" }
grid = { step = [40, 40, 12], below = "collars", max_distance = 30 }
model = { nugget = 0.05, structures = [{ type = "exponential", sill = 0.95, range = 60 }] }
searches.host.max_samples = 8
kriging = { quality = true, follow = { cover = "intercepts" } }
post = { density = "SG", cutoffs = [0.5] }
resources = { quantiles = [0.1, 0.9], realizations = 20 }
zones = { by = ["domain"], realizations = 20 }

[domains]
column = "rock"
groups = { cover = ["soil", "cover"], host = ["host", "dyke"] }
core_loss = ["lost"]
soft = [{ between = ["host", "porphyry"], distance = { cu = 10 } }]
"""


@pytest.mark.slow
def test_logs_alone_give_what_python_gives_and_a_report_with_the_evidence():
    drill_tables()
    Path("logged.toml").write_text(LOGGED)
    succeeds("run", "logged.toml", "-o", "out")
    post, stored = xmg.open_zarr("out/post.zarr"), xmg.open_zarr("out/domains.zarr")
    saved = tomllib.loads(Path("out/recipe.toml").read_text())
    with quiet():
        holes = xmg.read_drillholes("collar.csv", None, "assay.csv", "log.csv", length_unit="m")
        holes = xmg.group_codes(holes, "rock", saved["domains"]["groups"], core_loss="lost")
        composites = xmg.composite(holes, 6, by="rock", unassayed="missing")
        grid = xmg.grid(**{axis: saved["grid"][axis] for axis in "xyz"})
        grid = xmg.block_model(grid, below=holes, mask=xmg.near(composites, grid, 30))
        rock = xmg.composite(holes[["rock"]], 6).rock
        rock = rock.assign_coords(depth=xmg.depth_below(holes, rock))
        grid["depth"] = xmg.depth_below(holes, grid)
        cells = xmg.predict_categories(rock, grid, covariates=["depth"]).compute()
        fitted = xmg.MultiGaussian.fit(
            composites, "Cu", domain="rock", model=xmg.Model.from_dict(saved["models"]["host"]),
            search={"host": xmg.Search(8)}, follow={"cover": "intercepts"},
            soft={("host", "porphyry"): 10},
        )  # fmt: skip
        density = xmg.estimate_density(
            composites, "SG", cells, domain="rock", follow={"cover": "intercepts"}
        )
        close(post.local_mean, fitted.predict(cells).local_mean, 1e-8)
        close(
            post.slope_of_regression, xmg.kriging_quality(fitted, cells).slope_of_regression, 1e-8
        )
    close(stored.prob_category, cells.prob_category, 1e-8)
    whole = pd.read_csv("out/resources.csv").query("cutoff != cutoff").set_index("domain")
    close(whole.tonnes["all"], (density * cells.share).sum() * 40 * 40 * 12, 0, 1e-6)
    assert (whole["tonnes P10"] < whole["tonnes P90"]).drop("all").all()
    close(
        pd.read_csv("out/zones.csv").filter(like="tonnage_quantile_0.1").iloc[:, 0],
        whole["tonnes P10"][:3],
        0,
        1e-6,
    )

    report = Path("out/report.html").read_text()
    for words in (
        "Domains from the logs",
        ">Searches",
        ">Statistics",
        "it borrows",
        "get their own",
    ):
        assert words in report


@pytest.mark.slow
@pytest.mark.pictures
def test_the_report_draws_the_evidence():
    recipe = {"samples": plan_table(), "domains": {"column": "rock"}, "model": MODEL}
    recipe |= {"post": {"density": 2.7}, "grid": {"step": 50}, "validation": {"enabled": False}}
    with quiet():
        xmg.run({**recipe, "output": {"folder": "out"}})
    report = Path("out/report.html").read_text()
    for title in ("domain", "By domain", "Contact", "Variogram map: domain east, Cu"):
        assert f'alt="{title}' in report


@pytest.mark.slow
def test_a_threshold_makes_the_domains_and_the_saved_recipe_repeats_them():
    post = run(samples=plan_table(), grid={"step": 40}, domains={"column": "Au", "threshold": 1.5})
    samples = xmg.read_samples("plan.csv")
    expected = xmg.predict_categories(samples.Au, post[["x", "y"]], threshold=1.5)
    close(xmg.open_zarr("out/domains.zarr").prob_category[::-1], expected.prob_category, 1e-8)
    succeeds("run", "out/recipe.toml", "-o", "again")
    same(xmg.open_zarr("again/post.zarr"), post, 1e-9)


def test_a_surface_comes_from_a_file_beside_the_recipe():
    vein = FoldedVein(holes=(5, 4))
    Path("site").mkdir()
    vein.samples().to_dataframe().to_csv("site/vein.csv", index=False)
    mesh = vein.mesh()
    lines = [f"v {x:.17g} {y:.17g} {z:.17g}" for x, y, z in mesh.vertices]
    Path("site/middle.obj").write_text(
        "\n".join([*lines, *(f"f {a} {b} {c}" for a, b, c in mesh.faces + 1), ""])
    )
    Path("site/vein.toml").write_text(
        'samples = { file = "vein.csv", value = "Au" }\nkriging.follow = { file = "middle.obj" }\n'
        "model.structures = [{ type = 'exponential', sill = 1, range = [150, 150, 6] }]\n"
        "grid.step = [30, 60, 5]\nvalidation.enabled = false\noutput.report = false\n"
    )
    assert "Follows:" in succeeds("run", "site/vein.toml", "-o", "out")
    post = xmg.open_zarr("out/post.zarr")
    model = xmg.Model([xmg.Exponential(1, (150, 150, 6))])
    fitted = xmg.MultiGaussian.fit(vein.samples(), "Au", model=model, follow=mesh)
    close(post.local_mean, fitted.predict(post[["x", "y", "z"]]).local_mean, 1e-6)
    assert '"../site/middle.obj"' in Path("out/recipe.toml").read_text()


def test_a_tree_of_categories_takes_covariates():
    samples = plan_table()
    grid = xmg.grid(x=(8, 25, 50), y=(12, 25, 50))
    xmg.to_zarr((grid.x + 0 * grid.y).drop_attrs(deep=False).to_dataset(name="east"), "east.zarr")
    simulation = {"tree": ["west", "east"], "realizations": 10, "seed": 1}
    post = run(
        samples={**samples, "value": "rock"}, simulation=simulation, grid={"like": "east.zarr"},
        covariates=[{"name": "east", "file": "east.zarr"}],
    )  # fmt: skip
    close(
        post.prob_category.sel(category="east", x=[25, 125, 275, 375]).mean("y"), [0, 0, 1, 1], 0.02
    )


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"post": {"density": "SG"}}, r"\[post\] density.*SG|SG.*\[post\] density"),
        ({"post": {"density": True}}, "a valid number, or a valid string, or a table.$"),
        ({"domains": {}}, "or a column to predict them from"),
        ({"domains": {"column": "rock", "file": "a.stl", "threshold": 1}}, "predicted from"),
        ({"domains": {"column": "Au", "threshold": 1, "core_loss": [0]}}, "column of codes"),
        (
            {"domains": {"column": "rock", "soft": [{"between": ["a", "b"], "dist": 2}]}},
            "'dist'.*distance",
        ),
        ({"grid": {"below": "collars"}}, r"needs \[drillholes\]"),
        ({"searches": {"east": {"max_samples": 4}}}, r"there are no \[domains\]"),
        ({"searches": {"east": {"samples": 4}}}, "no key 'samples'.*_samples"),
    ],
)
def test_what_a_recipe_gets_wrong_is_named(sections, message):
    with refused(message):
        run(samples=plan_table(), **sections)


@pytest.mark.slow
def test_what_format_3_stored_of_the_geology_opens_and_repeats():
    folder = shutil.copytree(ROOT / "tests/formats/3/geology", Path("frozen"))
    succeeds("run", folder / "recipe.toml", "-o", "again")
    cells = xmg.open_zarr(folder / "domains.zarr")
    same(xmg.open_zarr("again/domains.zarr"), cells, 1e-6)
    tables = (
        pd.read_csv(Path(at, "resources.csv")).select_dtypes("number") for at in ("again", folder)
    )
    close(*tables, 0, 1e-4)
    with quiet():
        totals = xmg.MultiGaussian.load(folder / "fitted.json").aggregate(
            cells, "domain", quantiles=[0.1], realizations=20
        )
        close(totals.metal_quantile.sum(), float((folder / "metal.txt").read_text()), 0, 1e-6)


@pytest.mark.slow
def test_a_contact_that_is_soft_for_one_variable_repeats_from_the_saved_recipe():
    domains = {"column": "rock", "soft": [{"between": ["west", "east"], "distance": {"Cu": 40}}]}
    samples = {**plan_table(), "value": ["Cu", "Au"]}
    post = run(samples=samples, grid={"step": 50}, domains=domains, model=None)
    succeeds("run", "out/recipe.toml", "-o", "again")
    same(xmg.open_zarr("again/post.zarr"), post, 1e-6)
