"""Shares, classes, the resource table and its checks, against plain sums."""

import functools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.spatial.distance import cdist

import xmg
from tests.support import close, located, places, quiet, refused, warned

MODEL = xmg.Model([xmg.Spherical(0.9, 300)], nugget=0.1)
GRID = xmg.grid(x=(8, 62.5, 125), y=(6, 100, 150), z=(2, 15.1, 20))
VOLUME = 125 * 150 * 20
RANDOM = np.random.default_rng(0)
SHARES = xr.DataArray(RANDOM.choice([0, 0.25, 1], (2, 6, 8)), GRID.coords, ("z", "y", "x"))
DENSITY = SHARES.copy(data=RANDOM.uniform(2, 4, SHARES.shape))
CELLS = GRID.assign(zone=xr.where(GRID.x < 500, "west", "east"))
SAMPLES = xmg.datasets.drillholes().samples.isel(sample=slice(None, None, 6))
SAMPLES = SAMPLES.assign(zone=xr.where(SAMPLES.x < 500, "west", "east"))


@functools.cache
def fitted(value="Ni", domain=None):
    value = value if isinstance(value, str) else list(value)
    search = xmg.Search(12)
    with quiet():  # that the one model is scaled to each factor
        return xmg.MultiGaussian.fit(SAMPLES, value, domain=domain, model=MODEL, search=search)


def test_shares_weight_the_tonnage_of_kriging_stores_and_realizations():
    expected = SHARES.sum() * VOLUME
    for mask in (SHARES, SHARES.chunk(x=3), SHARES.sortby("y", ascending=False), SHARES.values):
        post = fitted().predict(GRID, mask=mask, cutoffs=[0])
        close(xmg.grade_tonnage(post).tonnage, [expected], 0, 1e-9)
    post.mg.to_zarr("post.zarr")
    close(xmg.grade_tonnage(xmg.open_zarr("post.zarr")).tonnage, [expected], 0, 1e-9)
    drawn = fitted().simulate(GRID, mask=SHARES, realizations=2, seed=1)
    for values in (drawn, xmg.block_average(drawn, 2)):
        close(xmg.grade_tonnage(values, cutoffs=[0]).tonnage, [expected], 0, 1e-9)


def test_blocks_average_by_mass_and_so_keep_their_metal():
    drawn = fitted().simulate(GRID, mask=SHARES, realizations=2, seed=1).compute()
    blocks = xmg.block_average(drawn, 2, density=DENSITY.where(SHARES > 0))
    curve = xmg.grade_tonnage(blocks, cutoffs=[0], density=blocks.density)
    close(curve.metal, [(drawn * SHARES * DENSITY).sum() * VOLUME / 2], 0, 1e-9)
    close(xmg.postsim(drawn, block=2, density=DENSITY).local_mean, blocks.mean("realization"))


def tonnage(mask):
    return xmg.grade_tonnage(fitted().predict(GRID, mask=mask, cutoffs=[0])).tonnage.values / VOLUME


@pytest.mark.parametrize(
    "pair", [("Y", "N"), ("TRUE", "false"), ("ore", ""), (-1, 0), (3, 0), (100, 0)]
)
def test_masks_mean_what_they_say(pair):
    close(tonnage(xr.where(SHARES == 1, *pair)), (SHARES == 1).sum(), 1e-6)


def test_odd_masks():
    with warned("read as percentages"):
        close(tonnage(100 * SHARES), SHARES.sum(), 1e-6)
    for code in (-99, -1, 9999):
        for mask in (SHARES.where(SHARES > 0, code), SHARES.where(SHARES > 0, code).chunk()):
            with refused(f"holds {code}, which looks like a code"):
                tonnage(mask)
    with refused("'.' among its yes and no"):
        tonnage(xr.where(SHARES == 1, "Y", xr.where(SHARES == 0, "N", "?")))
    coarse = SHARES.coarsen(x=4, y=3).mean()
    close(tonnage(coarse), SHARES.sum(), 1e-6)
    with refused("differ along 'x'"):
        tonnage(SHARES.isel(x=slice(None, None, 2)))


def test_cells_say_how_well_they_are_informed():
    post = fitted().predict(GRID).compute()
    distances = cdist(places(GRID), places(SAMPLES))
    holes = SAMPLES.hole.values
    close(post.sample_distance.values.ravel(), distances.min(axis=1))
    used = [len(set(holes[row])) for row in np.argsort(distances)[:, :12]]
    assert post.n_holes.values.ravel().tolist() == used
    by_hole = np.sort(pd.DataFrame(distances.T).groupby(holes).min().to_numpy(), axis=0)
    close(post.drill_spacing.values.ravel(), 1.5 * by_hole[:3].mean(axis=0))


def test_the_spacing_of_a_square_pattern_is_its_side():
    points = places(xmg.grid(x=(8, 0, 50), y=(8, 0, 50), z=(10, 0, 2)))
    values = located(points, RANDOM.random(len(points)), hole=np.arange(len(points)) % 64)
    model = xmg.MultiGaussian.fit(values.to_dataset(), "v", model=MODEL)
    spacing = model.krige(xmg.grid(x=(30, 60, 7), y=(30, 60, 7), z=(1, 10, 1))).drill_spacing
    close(spacing, 50, 3)


def test_the_table_by_domain_and_class_with_by_products():
    model = fitted(("Ni", "Fe"), "zone")
    options = {"cutoffs": [1.0, 1.5], "cutoff_on": "Ni", "within": [0.15, 0.5]}
    post = model.predict(CELLS, mask=SHARES, block=True, **options).compute()
    rules = {"near": {"sample_distance": 30}, "sure": {"prob_within": 0.6, "within": 0.15}}
    classes = xmg.classify(post, rules)
    found = xmg.resource_table(
        post, density=DENSITY, classes=classes, units={"Fe": "g/t"}, length_unit="ft"
    )
    assert set(found.support) == {"block"}
    near = post.sample_distance <= 30
    sure = ~near & (post.prob_within.sel(within=0.15, variable="Ni", drop=True) >= 0.6)
    groups = {"near": near, "sure": sure, "unclassified": ~near & ~sure, "all": True}
    assert set(found["class"]) == set(groups)
    for _, row in found.iterrows():
        chosen = (
            SHARES * groups[row["class"]] * ((CELLS.zone == row.domain) | (row.domain == "all"))
        )
        tonnes = chosen * DENSITY * VOLUME * 0.3048**3
        above, metal = 1, post.local_mean
        if not np.isnan(row.cutoff):
            above = post.prob_above.sel(cutoff=row.cutoff, variable="Ni")
            metal = post.metal_above.sel(cutoff=row.cutoff)
        nickel, iron = (metal * tonnes).sum(["x", "y", "z"]).values
        mass = (above * tonnes).sum()
        expected = [
            (above * chosen).sum() * VOLUME,
            mass,
            nickel / mass,
            nickel / 100,
            iron / 31.1034768,
        ]
        columns = ["volume (ft3)", "tonnes", "Ni (%)", "Ni metal (t)", "Fe metal (oz)"]
        close(row[columns].astype(float), expected, 0, 1e-9)

    post.assign(resource_class=classes).mg.to_csv("model.csv")
    exported = pd.read_csv("model.csv").dropna(subset="local_mean_Ni")
    assert set(exported.resource_class) == {"near", "sure", "unclassified"}
    assert set(exported.domain[exported.x < 500]) == {"west"}
    close(exported.share.sum(), SHARES.sum())


def test_variables_with_cutoffs_of_their_own_have_rows_of_their_own():
    post = fitted(("Ni", "Fe")).predict(GRID, cutoffs={"Ni": [1.0], "Fe": [10.0]})
    found = xmg.resource_table(post, density=2.0, metal_units={"Ni": "lb"}).set_index("cutoff_on")
    assert found.index.tolist() == ["", "Ni", "Fe"]
    curve = xmg.grade_tonnage(post, density=2.0).compute()
    close(found.tonnes["Fe"], curve.tonnage.sel(variable="Fe", cutoff=10), 0, 1e-9)
    pounds = curve.metal.sel(variable="Ni", cutoff=1) * 10 / 0.45359237
    close(found["Ni metal (lb)"][["Ni", "Fe"]], [pounds, np.nan], 0, 1e-9)


def test_a_table_is_never_silently_partial():
    post = fitted().predict(GRID, mask=SHARES)
    assert "tonnes" not in xmg.resource_table(post)
    with refused("blank in 12 cells"):
        xmg.resource_table(fitted().predict(GRID), density=DENSITY.where(GRID.x > 100))
    with warned("% of the volume that is wanted has no estimate"):
        xmg.resource_table(post.where(GRID.x > 100))
    with refused("No cell has an estimate"):
        xmg.resource_table(fitted().predict(GRID, mask=SHARES > 1))
    with warned("above that of any rock"):
        xmg.resource_table(post, density=2700)
    with refused("Ask for it with within"):
        xmg.classify(post, {"Measured": {"prob_within": 0.9}})
    west = xmg.resource_table(post, mask=GRID.x < 500).volume
    close(west, SHARES[..., :4].sum() * VOLUME)


def test_the_check_table():
    model = fitted(domain="zone")
    post = model.predict(CELLS, mask=SHARES).compute()
    found = xmg.check_table(post, model, density={"west": 2, "east": 3}).set_index("domain")
    tonnes = (SHARES * xr.where(GRID.x < 500, 2, 3)).values.ravel()
    across = (places(GRID)[:, :1] < 500) != (SAMPLES.x.values < 500)
    nearest = SAMPLES.Ni.values[
        (cdist(places(GRID), places(SAMPLES)) + 1e9 * across).argmin(axis=1)
    ]
    close(found["nearest neighbour"]["all"], np.average(nearest, weights=tonnes))
    close(found.model["all"], np.average(post.local_mean.fillna(0).values.ravel(), weights=tonnes))
    west = SAMPLES.Ni[SAMPLES.x < 500]
    close(found.declustered["west"], np.average(west, weights=model.weights["west"]))


def test_caps_by_value_and_quantile():
    grades = [1, 2, 3, 14, 10, 20, np.nan]
    samples = xr.Dataset({"Au": ("sample", grades), "zone": ("sample", [1.0] * 4 + [2.0] * 3)})
    capped, table = xmg.cap(samples, "Au", at={2: 15}, quantile={"1": 0.75}, by="zone")
    close(capped.Au, [1, 2, 3, 3, 10, 15, np.nan])
    close(table.metal_lost, [11 / 20, 5 / 30, 16 / 50])
    lengths = samples.assign_coords(length=("sample", [1, 1, 1, 1, 1, 0.5, 1]))
    close(xmg.cap(lengths, "Au", at=15).table.metal_lost, 2.5 / 40)
    with refused("either at a value or as a quantile"):
        xmg.cap(samples, "Au")
    with refused("A domain of at cannot be '3'"):
        xmg.cap(samples, "Au", at={3: 1}, by="zone")
    values, scores = xmg.plot.log_probability(samples.Au, cap=15).lines[0].get_data()
    close(values, [1, 2, 3, 10, 14, 20])
    close(scores[[0, -1]], [-1.382994, 1.382994], 1e-6)
