"""What laboratories and databases really export: each kind of file, with its right reading."""

import ast
import functools
import gzip
import inspect
import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray as xr

import xmg
from tests.support import ROOT, close, fails, quiet, refused, succeeds, warned
from xmg.app.cli.commands import app
from xmg.app.recipe import schema as recipe
from xmg.app.recipe.remedies import Remedies
from xmg.core.errors import Message, advice
from xmg.io.tables import formats

RANDOM = np.random.default_rng(0)
PLAIN = pd.DataFrame({
    "East": (500_000 + RANDOM.uniform(0, 600, 30)).round(1),
    "North": (6_700_000 + RANDOM.uniform(0, 400, 30)).round(1),
    "Au": RANDOM.lognormal(size=30).round(2) + 0.2,
})  # fmt: skip
ROWS = "A,10,20,1.1\nB,20,35,9.5\nC,30,25,4.2\n"
HEADER = "Sample,East,North,Au\n"


def read(content, **options):
    Path("s.csv").write_text(content if isinstance(content, str) else content.to_csv(index=False))
    return xmg.read_samples("s.csv", **options)


def column(*cells, name="Au", **options):
    rows = "".join(f"{i},{i * i},{cell}\n" for i, cell in enumerate(cells))
    return read(f"x,y,{name}\n{rows}", **options)[name]


def is_plain(samples):
    close([samples.x, samples.y, samples.Au], PLAIN.T, 1e-9)


@pytest.mark.parametrize(
    "others",
    [
        {"X": 120 + PLAIN.East / 1e7, "Y": -30 + PLAIN.North / 1e8},
        {"Longitude": 120.1, "Latitude": -30.2},
        {"X": np.arange(30), "Cu": 1, "W": 2, "Y": 20.5, "Zn": 3},
        {"X": "x", "Y (ppm)": 20.5, "N": 3, "E": 4},
        {"Easting": 1, "West": 0},
    ],
    ids=[
        "degrees as x and y",
        "named degrees",
        "a row number and yttrium",
        "others",
        "half a pair",
    ],
)
def test_the_coordinates_are_told_by_their_values_too(others):
    is_plain(read(pd.concat([pd.DataFrame(others, PLAIN.index), PLAIN], axis=1)))


@pytest.mark.parametrize(
    "names",
    ["XCOLLAR YCOLLAR ZCOLLAR", "MGA_East MGA_North MGA_RL", "x_mid y_mid Mid_Z", "UTM_E UTM_N RL"],
)
def test_a_prefixed_height_goes_with_its_partners(names):
    holes = PLAIN.loc[PLAIN.index.repeat(3)].assign(z=np.tile([300, 298, 296], 30))
    found = read(holes[["East", "North", "z", "Au"]].set_axis([*names.split(), "Au"], axis=1))
    close([found.x, found.z], [holes.East, holes.z], 1e-9)


@pytest.mark.parametrize(
    ("extra", "reason"),
    [
        ({"Elevation": 300 + PLAIN.East / 10 - 50_000}, "do not lie above one another"),
        ({"RL": [0.1, 0.5, 0.05] * 10, "Well": list("AB") * 15}, "reporting limit"),
    ],
)
def test_a_surface_survey_stays_2d(extra, reason):
    with warned(reason):
        assert "z" not in read(PLAIN.assign(**extra)).coords
    assert "z" in read(PLAIN.assign(**extra), z=next(iter(extra))).coords


def test_holes_without_names_and_scattered_points_stay_3d():
    depths = np.tile(np.arange(8.0), 30)
    holes = PLAIN.loc[PLAIN.index.repeat(8)]
    assert "z" in read(holes.assign(East=holes.East + depths, Elevation=300 - 2 * depths)).coords
    assert "z" in read(PLAIN.assign(Elevation=RANDOM.uniform(0, 400, 30))).coords


def test_degrees_are_known_by_their_values_whatever_their_names():
    angles = pd.DataFrame({"X": 120 + PLAIN.East / 1e6, "Y": -30 + PLAIN.North / 1e7, "Au": 1})
    with warned("look like degrees"):
        read(angles)
    with refused("angles, not distances"):
        read(angles.set_axis(["LONGITUDE_GDA2020", "LATITUDE_GDA2020", "Au"], axis=1), x=1, y=2)
    is_plain(read(PLAIN.set_axis(["Longitude", "Latitude", "Au"], axis=1), x=1, y=2))


@pytest.mark.parametrize("place", [(0, 0), (-9999, -9999), (500_100, 670_010.0)])
def test_a_stray_row_is_named(place):
    rows = pd.concat([PLAIN[:3], pd.DataFrame([(*place, 1.0)], columns=PLAIN.columns), PLAIN[3:]])
    with warned("line 5: row 4, at"):
        samples = read(rows)
    if place[0] <= 0:
        with refused("row 4"):
            xmg.grid_around(samples)
        with warned("line 5: no location"):
            is_plain(read(rows, unlocated="drop"))


def test_many_different_numbers_are_data_and_one_that_repeats_is_a_suspect():
    depths = np.linspace(-2000, -500, 31) + 0.5
    close(column(*depths), depths)
    with warned("1 in Au"):
        close(column(*depths, -99999), [*depths, np.nan])
    with warned("is 9999 in 2 rows.*missing=9999"):
        column(*PLAIN.Au, 9999, 9999)
    with warned("is -99 in 3 rows"):
        column(*(PLAIN.Au - 1), -99, -99, -99)
    close(column(-2, -1, -1, *range(12))[0], -2)
    with warned("is -0.05 in 2 rows.*negative_limits=True"):
        column(*PLAIN.Au, -0.05, -0.05)
    found = column(1, -0.05, censored="below", negative_limits=True)
    close([found, found.Au_below], [[1, 0.05], [0, 1]])


def test_missing_false_keeps_low_numbers_at_the_command_line():
    PLAIN.assign(Au=[-999, *PLAIN.Au[1:]]).to_csv("s.csv", index=False)
    assert "30 of Au" in succeeds("run", "s.csv", "--missing", "false", "--dry-run")


@pytest.mark.parametrize("cell", ["ND<0.1", "nd (<0.1)", "ND(0.1)", "0.1 U", "0.1UJ", "LT 0.1"])
def test_a_laboratorys_limits(cell):
    close(column("2 J", cell, ">10", censored="half"), [2, 0.05, 10])
    with refused("^(?!.*missing=).*censored="):
        column(2, cell)


def test_a_limit_that_is_not_stated_is_asked_for():
    with refused("^(?!.*missing=).*line 3: Au holds '<LOD'.*detection_limit="):
        column(2, "<LOD", "bdl", censored="half")
    close(column(2, "<LOD", "bdl", censored="half", detection_limit={"au": 1}), [2, 0.5, 0.5])
    close(column(2, "n.d.", censored="zero"), [2, 0])
    with warned("taken as 0.1"):
        close(column(2, "<0.1", "TR", censored="limit"), [2, 0.1, 0.1])


def test_samples_that_were_not_assayed_percentages_and_labels():
    with warned("line 3: Au_4acid holds 'IS' and 'NS'|2 in Au_4acid"):
        close(column(2, "IS", "NS", name="Au_4acid"), [2, np.nan, np.nan])
    iron = column("61.5%", "58 %", name="Fe")
    assert (iron.values.tolist(), iron.units) == ([61.5, 58], "%")
    with refused("may be a share"):
        column("61.5%", "0.58")
    for name, cells in {
        "Weathering": ["OX", "TR", "TR", "TR", "FR"],
        "SampleID": ["12E3", "12D4", "0012"],
        "Seam": ["1U", "2U", "3"],
        "Lode": ["1.1", "1.10"],
    }.items():
        assert column(*cells, name=name).values.tolist() == cells
    close(column("1.1", "1.10"), 1.1)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ((HEADER + ROWS).replace("\n", ",\n").replace("B,", "#2,"), None),
        (HEADER + ROWS + "\nNote: all values in ppm\nAssayed by X, in 2024\n", "closing note"),
        (HEADER + ROWS + "Min,10,20,1.1\nMax,30,35,9.5\nStd Dev,8,6,3\n", "5, 6 and 7: a total"),
        (HEADER + ROWS.replace("C,", "Max,"), None),
        (HEADER + ROWS + "Max,30,35,9.5\n", "line 5: a total"),
        ("x,y,Au,ID\n10,20,1.1,A\n20,35,9.5,B\n30,25,4.2,C\n20,27,4.9,Mean\n", "line 5: a total"),
        ("x,y,Au,Yield\n10,20,1.1,low\n20,35,9.5,low\n30,25,4.2,average\n", None),
        (HEADER + ROWS + "Source: a survey, 2020\n", "closing note"),
        (",,,Au\nSample,East,North,ppm\n" + ROWS, None),
        (HEADER + "Units,m,m,ppm\nDetection,,,0.005\nMethod,,,FA50\n" + ROWS, None),
        (HEADER + "Blank 1,,,0.01\n" + ROWS, "line 2: no location"),
        (HEADER + ROWS.replace("A,", '"re-assayed:\n2.9, 3.1",'), None),
        ('"East" "North" "Au"\n"1" 10 20 1.1\n"2" 20 35 9.5\n"3" 30 25 4.2\n', None),
    ],
    ids=lambda _: "",
)
def test_only_the_rows_that_are_samples_are_read(content, warning):
    with warned(warning) if warning else np.errstate():
        samples = read(content)
    close([samples.x, samples.Au], [[10, 20, 30], [1.1, 9.5, 4.2]])
    assert samples.Au.attrs.get("units") == ("ppm" if "ppm\n" in content and not warning else None)


def test_a_header_gives_its_limits_and_an_unlabelled_mean_is_no_sample():
    found = read(HEADER + "LOD,,,0.02\n" + ROWS.replace("1.1", "bdl"), censored="half")
    close(found.Au, [0.01, 9.5, 4.2])
    with warned("the mean of the rows above"):
        is_plain(read(pd.concat([PLAIN, PLAIN.mean().round(3).to_frame().T])))


def test_blanks_and_standards_can_be_left_out():
    content = HEADER + ROWS.replace("B,", "STD,,,5\nB,")
    with refused('line 3.*unlocated="drop"'):
        read(content)
    with warned("line 3: no location"):
        close(read(content, unlocated="drop").Au, [1.1, 9.5, 4.2])


def test_archives_are_unpacked_within_the_limit(monkeypatch):
    text = PLAIN.to_csv(index=False)
    Path("s.gz").write_bytes(gzip.compress(text.encode()))
    with zipfile.ZipFile("s.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/s.csv", text)
        archive.writestr("__MACOSX/data/._s.csv", "")
    for name in ("s.gz", "s.zip"):
        is_plain(xmg.read_samples(name))
    monkeypatch.setattr(formats, "MAX_BYTES", len(text) - 1)
    for name in ("s.gz", "s.zip"):
        with refused("unpacks to over"):
            xmg.read_samples(name)


def test_a_column_that_is_not_used_stops_nothing():
    junk = PLAIN.assign(Mesh=["80"] * 29 + ["-80#"], Ag=["<0.5", "-99", "1,234"] * 10)
    is_plain(read(junk, use="Au"))
    assert "s.csv" not in succeeds("run", "s.csv", "--value", "Au", "--dry-run")
    fails("line 31: Mesh holds '-80#'", "run", "s.csv", "--value", "Mesh")


def test_cells_are_read_as_samples_are_and_lodes_stay_apart():
    PLAIN.assign(Lode=np.where(PLAIN.East < 500_300, "1.1", "1.10")).to_csv("s.csv", index=False)
    rows = [
        f"{500_150 + 300 * i};{6_700_100 + 200 * j};{lode};?"
        for i, lode in enumerate(["1.1", "1.10"])
        for j in (0, 1)
    ]
    Path("cells.csv").write_text("\n".join(["a;b;Lode;Junk", *rows]))
    text = 'samples = { file = "s.csv", value = "Au" }\n'
    text += 'domains = { column = "Lode", file = "cells.csv" }'
    Path("r.toml").write_text(text)
    fails("Name them with x and y .*beside that file", "run", "r.toml")
    Path("r.toml").write_text(text.replace('"cells.csv"', '"cells.csv", x = "a", y = "b"'))
    printed = succeeds("run", "r.toml", "--dry-run")
    assert re.findall(r"Domain: +(\S+),", printed) == ["1.1", "1.10"]


def test_a_remedy_is_worded_for_where_the_user_is():
    PLAIN.assign(Au=["<0.1", *PLAIN.Au[1:]]).to_csv("s.csv", index=False)
    fails("with --censored below,", "run", "s.csv")
    Path("r.toml").write_text('samples.file = "s.csv"\nsamples.value = "Au"')
    fails(r'with \[samples\] censored = "below",', "run", "r.toml")
    with refused(r'\[samples\] censored = "below"'), quiet():
        xmg.run("r.toml")


@functools.cache
def sources():
    return [(path, ast.parse(path.read_text("utf-8"))) for path in (ROOT / "xmg").rglob("*.py")]


def messages():
    """The text of every error and warning, with 1 for whatever is filled in."""
    for path, tree in sources():
        joined = [node for node in ast.walk(tree) if isinstance(node, ast.JoinedStr)]
        inner = {id(part) for node in joined for part in node.values}
        inner |= {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            if id(node) in inner or not isinstance(node, ast.JoinedStr | ast.Constant):
                continue
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "1" for p in parts)
            if re.search(r"\w \w+ ", text) and path.stem not in (
                "description",
                "starter",
                "schema",
            ):
                yield path, text


def remedies():
    """Every option that a message carries, with its value where that is a constant."""
    for path, tree in sources():
        assignments = [node for node in ast.walk(tree) if isinstance(node, ast.Assign)]
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "advice":
                values = {k.arg: getattr(k.value, "value", "v") for k in node.keywords}
                values = {
                    name: value if isinstance(value, str | bool) else 1
                    for name, value in values.items()
                }
                template = node.args[0]
                if isinstance(template, ast.Name):  # the last text that was given this name
                    named = [a for a in assignments if ast.unparse(a.targets[0]) == template.id]
                    before = [a for a in named if a.lineno < node.lineno]
                    template = max(before, key=lambda a: a.lineno).value
                for option in advice(template.value, **values).options:
                    yield path, option


@pytest.mark.slow
def test_every_option_that_a_message_names_exists():
    public = [getattr(xmg, name) for name in xmg.__all__]
    public += [
        own
        for each in public
        if inspect.isclass(each)
        for _, own in inspect.getmembers(each, callable)
    ]
    arguments = {"mask_and_scale", "drop"}  # rioxarray's and xarray's
    for each in public:
        own = str(getattr(each, "__module__", "")).startswith("xmg")
        if own and each not in (xmg.InputError, xmg.XmgWarning):
            arguments |= set(inspect.signature(each).parameters)
    arguments |= {"remainder", "total"}  # of the log-ratio steps
    arguments |= set(inspect.signature(xr.Dataset().mg.to_raster).parameters)
    commands = typer.main.get_command(app).commands.values()
    flags = {flag for command in commands for each in command.params for flag in each.opts}
    keys = {}
    for table, info in recipe.Recipe.model_fields.items():
        kinds = (info.annotation, *getattr(info.annotation, "__args__", ()))
        keys[table] = {key for kind in kinds for key in getattr(kind, "model_fields", ())}
    for path, text in messages():
        named = set(re.findall(r"(?<![\w+./?&(-])([a-z_]+)=", text))
        assert named <= arguments, text
        assert set(re.findall(r"(?<!\S)--[a-z][a-z-]*", text)) <= flags, text
        if path.parent.name in ("tables", "drilling", "pipeline"):
            assert not named, f"{text} needs an Option"

    in_recipe = Remedies(recipe=True, written=True)
    options = list(remedies())
    assert len(options) > 80
    for path, option in options:
        assert option.name in arguments | {"value", "variable", "density_units"}, option
        spelled = str(in_recipe(Message(option)))
        for table, key in re.findall(r"\[(\w+)\] ([a-z_]+)", spelled):
            assert key in keys[table], spelled
        if path.parent.name in ("tables", "drilling", "pipeline"):  # every recipe passes through
            assert "(in Python)" not in spelled or option.name == "repairs", spelled
