"""The ground from scattered points, against planes."""

import numpy as np
import pandas as pd

import xmg
from tests.geometry.shapes import UTM, table
from tests.support import close, located, quiet, warned

CELLS = xmg.grid(x=(10, UTM[0] + 10, 20), y=(8, UTM[1] + 10, 20), z=(6, 5, 10))
EAST, NORTH = np.random.default_rng(1).uniform(-100, 300, (2, 400)).round(1)
SURVEY = pd.DataFrame({"X": EAST + UTM[0], "Y": NORTH + UTM[1], "RL": 25 + EAST / 20 + NORTH / 40})
MEAN_HEIGHT = 25 + 100 / 20 + 80 / 40


def thickness(proportions):
    return 10 * proportions.sum("z")


def test_points_on_a_plane_give_that_plane_in_any_unit():
    plane = 25 + (CELLS.x - UTM[0]) / 20 + (CELLS.y - UTM[1]) / 40
    points = xmg.read_samples(SURVEY.assign(Note=1.0), z="RL")
    close(thickness(xmg.below(points, CELLS)), plane.transpose("y", "x"), 1e-8)
    feet = SURVEY.assign(RL=SURVEY.RL / 0.3048).rename(columns={"X": "X_m", "RL": "RL_ft"})
    heights = xmg.read_samples(feet, z=False).RL_ft
    close(thickness(xmg.below(heights, CELLS)).mean(), MEAN_HEIGHT, 1e-8)


def test_beyond_the_collars_the_ground_is_level_from_their_edge():
    collar = table("BHID X Y Z", ("A", 0, 0, 100), ("B", 100, 0, 110), ("C", 0, 100, 100))
    assay = table("BHID FROM TO Cu", *((hole, 20, 30, 1.0) for hole in "ABC"))
    holes = xmg.read_drillholes(collar.assign(AZ=90, DIP=-45), None, assay)
    places = np.array([(20, 20, 102), (50, -40, 105), (300, -50, 110), (-70, 50, 100)])
    with warned("up to 206 beyond the points of the surface"):
        assert xmg.below(holes, located(places - [0, 0, 0.01])).all()
    with quiet():
        assert not xmg.below(holes, located(places + np.array([0, 0, 0.01]))).any()
        in_line = holes.isel(sample=[0, 1])
        flags = xmg.below(in_line, located([(50, 70, 104.9), (50, 70, 105.1)]))
    assert flags.values.tolist() == [True, False]


def test_a_recipe_takes_a_table_of_collars_for_the_ground():
    collars = SURVEY.assign(Hole=[f"H{n}" for n in range(400)], Depth=100)
    collars.loc[7, "RL"] = -999
    pd.concat([collars, collars[:3]]).to_csv("collars.csv", index=False)
    x, y, z = (np.random.default_rng(0).uniform(0, [200, 160, 40], (30, 3)) + UTM).T
    pd.DataFrame({"x": x, "y": y, "z": z, "Au": z + 1}).to_csv("s.csv", index=False)
    axes = {"x": [10, UTM[0] + 10, 20], "y": [8, UTM[1] + 10, 20], "z": [6, 5, 10]}
    recipe = {
        "samples": {"file": "s.csv", "value": "Au"},
        "model": xmg.Model([xmg.Spherical(1, 80)]),
        "grid": {**axes, "below": {"file": "collars.csv"}},
        "validation": {"enabled": False},
        "output": {"folder": "out", "report": False},
    }
    with quiet():
        close(thickness(xmg.run(recipe).share).mean(), MEAN_HEIGHT, 1e-8)
