import datetime
import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import xmg
from tests.support import close, mangled, public, quiet, refused, shared, warned

CLEAN = "Hole,East,North,Au\n007,1200.5,30,0.25\n007,1300,-999,1234.5\nB2,1400,50.25,3\n"
GEOEAS = "Title\n3\nEast\nNorth\nAu\n1200.5 30 0.25\n1300 -999 1234.5\n1400 50.25 3\n"


def read(content, name="s.csv", **options):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return xmg.read_samples(name, **options)


def is_clean(samples):
    close(samples.x, [1200.5, 1300, 1400])
    close(samples.y, [30, -999, 50.25])
    close(samples.Au, [0.25, 1234.5, 3])
    assert "hole" not in samples.coords or samples.hole.values.tolist() == ["007", "007", "B2"]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Assays, 2024\n\nExported,today\n" + CLEAN,
        CLEAN.replace("Au\n", "Au\n,m,m,g/t\n"),
        CLEAN.replace("\n", ",,\n,,,,,\n"),
        CLEAN.replace("Hole,East,North", " HOLE , east,NORTH "),
        GEOEAS,
        GEOEAS.replace(" ", ","),
        GEOEAS.replace("1234.5", "1.2345D+03"),
        "Title\n3\nEast\nNorth\nAu\n1200.5 30\n0.25\n1300 -999\n1234.5\n1400 50.25\n3\n",
        GEOEAS.replace("\n", "\r\n") + "\x1a",
    ],
    ids=lambda _: "",
)
def test_a_resaved_file_reads_as_the_clean_one(content):
    is_clean(read(content, "misnamed.xlsx"))


def test_a_row_of_totals_is_no_sample():
    with warned("line 5: a total"):
        is_clean(read(CLEAN + "Total,3900.5,-918.75,1237.75\n"))


def test_text_over_two_lines_is_not_taken_for_geoeas():
    samples = read('ID,x,y,v,Notes\n3,1,2,3,"wet\nclay"\n4,5,6,7,dry\n')
    assert samples.Notes.values.tolist() == ["wet\nclay", "dry"]


def test_a_code_page_keeps_its_names():
    with warned("cp1252"):
        samples = read("X,Y,Teneur é\n1,2,3\n".encode("cp1252"))
    assert list(samples) == ["Teneur é"]


def test_a_units_row_gives_the_units():
    assert read(CLEAN.replace("Au\n", "Au\n,m,m,(g/t)\n")).Au.attrs["units"] == "g/t"


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_workbooks_parquet_and_frames():
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"Hole": str})
    rows = [["Assays"], [], list(frame), *frame.values.tolist()]
    is_clean(read(workbook(Notes=[["by the lab"]], Data=rows)))
    is_clean(read(frame.to_parquet()))
    is_clean(xmg.read_samples(frame))
    with refused("Old and New. Choose one with sheet="):
        read(workbook(Old=rows, New=rows))
    is_clean(read(workbook(Old=rows[:4], New=rows), sheet="New"))


def test_a_grade_that_a_spreadsheet_made_a_date_is_refused():
    rows = [["X", "Y", "Au"], [1, 1, 0.5], [2, 2, datetime.date(2024, 5, 1)], [3, 3, 1.5]]
    with refused("row 3: Au holds '2024-05-01"):
        read(workbook(Data=rows))


def test_missing_values_are_counted_but_never_in_coordinates():
    with warned("5 in v"):
        samples = read("x,y,v\n-999,0,\n1,0,NA\n2,0,-999\n3,0,-1e5\n4,0,1e21\n5,0,-998.5\n")
    close(samples.v, [np.nan] * 5 + [-998.5])
    assert samples.x[0] == -999
    with warned("1 in Au"):
        assert read(GEOEAS.replace("0.25\n1300", "*****\n1300")).Au[0].isnull()


@pytest.mark.parametrize("code", [-99, -9, -1])
def test_a_suspect_code_is_pointed_out(code):
    text = f"x,y,v\n0,0,1\n1,0,{code}\n2,0,0\n"
    with warned(f"pass missing={code}"):
        assert read(text).v[1] == code
    with warned("1 in v"):
        assert read(text, missing=code).v[1].isnull()


def test_detection_limits_need_a_rule():
    text = "x,y,v\n0,0,<0.01\n1,0,2\n2,0,>10\n"
    with refused("line 2.*censored="):
        read(text)
    close(read(text, censored="half").v, [0.005, 2, 10])
    close(read(text, censored="zero").v, [0, 2, 10])


def test_an_ambiguous_mark_needs_an_option():
    text = "x;y;v\n0;0;1,234\n1;0;2,500\n"
    with refused(r"1234 or 1\.234.*decimal="):
        read(text)
    close(read(text, decimal=",").v, [1.234, 2.5])
    close(read(text, decimal=".").v, [1234, 2500])


def test_repeated_names_are_all_kept():
    with warned("Au_2"):
        samples = read("T\n4\nx\ny\nAu\nAu\n1 2 3 4\n")
    assert (samples.Au.item(), samples.Au_2.item()) == (3, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-7], "line 4: 3 fields"),
        (CLEAN.replace("0.25", "0,25", 1), "line 2: 5 fields"),
        (CLEAN.replace("B2", '"B2'), "line 4.*quote"),
        (CLEAN.replace("1300", ""), "line 3: there is no East"),
        (CLEAN.replace("1234.5", "12x"), "line 3: Au holds '12x'"),
        (GEOEAS[:-3], "line 8: 2 values"),
        (GEOEAS.replace("-999 ", ""), "line 7"),
        ("lon,lat,v\n6.1,47.2,1\n", "angles, not distances"),
        ("X,Y,East,North,v\n1,2,3,4,5\n", "Choose with x= and y="),
        ("x,y,z,RL,v\n1,2,3,4,5\n", "z and RL could each be z"),
        ("a,b,c\n1,2,3\n", "no coordinates"),
        ("x,y,v\n", "no rows"),
        ("", "empty"),
        (bytes(range(256)), "not text"),
        (b"PK\x03\x04 and no more", "damaged"),
        ("T\n999999999999\nx\n1\n", "limit is 1,000"),
        ("x,y," + ",".join(f"v{i}" for i in range(1000)) + "\n" + "1," * 1001 + "1", "1,000"),
        ("x,y\n" + "1" * 200_000, "line 2: over 100,000"),
    ],
    ids=lambda _: "",
)
def test_a_bad_file_is_refused_with_the_place(content, message):
    with refused(message):
        read(content)


def test_coincident_rows():
    text = "x,y,v\n0,0,1\n5,5,2\n0,0,4\n"
    with refused(r'rows 1 and 3 share the location \(0, 0\).*duplicates="mean"'):
        read(text, duplicates="error")
    close(read(text, duplicates="mean").v, [2.5, 2])


@settings(max_examples=400)
@given(st.one_of(*map(mangled, [CLEAN, GEOEAS, workbook(A=[["x", "y"], [1, 2]])])))
@pytest.mark.slow
def test_any_bytes_give_samples_or_an_input_error(data):
    with quiet():
        try:
            samples = read(data)
        except xmg.InputError:
            return
    assert np.isfinite(samples.x + samples.y).all()


@pytest.mark.parametrize(
    ("name", "options", "rows", "columns", "missing"),
    [
        ("sic97/sic97.csv", {}, 467, 5, 0),
        ("sic97/sic_full.dat", {}, 467, 4, 0),
        ("sic97/sic_obs.dat", {"x": 2, "y": 3}, 100, 4, 0),
        ("jura/jura_pred.csv", {}, 259, 13, 0),
        ("jura/jura_val.csv", {}, 100, 13, 0),
        ("jura/jura_grid.csv", {}, 5957, 6, 0),
        ("jura/prediction.dat", {}, 259, 11, 0),
        ("jura/validation.dat", {}, 100, 11, 0),
        ("jura/transect.dat", {"y": False, "missing": -99}, 106, 6, None),
        ("walker/walker.dat", {}, 470, 6, 195),
        ("walker/walker_exhaustive.csv", {}, 78000, 4, 0),
        ("meuse/meuse.csv", {}, 155, 14, 2),
        ("meuse/meuse_grid.csv", {}, 3103, 7, 0),
        ("oilsands/oilsands.dat", {"missing": -9}, 5808, 8, None),
        ("windarling/windarling.csv", {"x": "Easting", "y": "Northing"}, 1600, 16, 0),
        ("gslib/cluster.dat", {}, 140, 5, 0),
        ("formats/ccg_kt3dn_xval.out", {}, 100, 7, 0),
        ("formats/ccg_varcalc.out", {"x": 1, "y": 3}, 34, 8, None),
        ("formats/pygslib_cluster_log.dat", {}, 140, 5, 0),
        ("formats/rgslib_samples_na.dat", {}, 44, 6, None),
        ("formats/lessons_csv_named_out.out", {}, 64, 4, 0),
    ],
)
@pytest.mark.slow
def test_the_public_tables(name, options, rows, columns, missing):
    samples = public(f"data/{name}", **options)
    assert (samples.sizes["sample"], len(samples.variables)) == (rows, columns)
    numbers = np.array([a.values for a in samples.values() if a.dtype != object]).ravel()
    if missing is None:  # count the codes among the file's own words
        words = shared(f"data/{name}").read_text().split()
        missing = sum(bool(re.fullmatch(r"-9+(\.0*)?|-1(\.0*)?[eE]\+?21", word)) for word in words)
        assert missing
    assert np.isnan(numbers).sum() == missing


@pytest.mark.parametrize("error", ["#DIV/0!", "#REF!", "#NAME?", "#N/A"])
def test_a_row_that_starts_with_a_spreadsheet_error_is_no_comment(error):
    with refused("line 3"):
        read(f"x,y,rock\n1,2,a\n{error},4,b\n5,6,a\n7,8,b\n")
    with refused("line 7"):
        read(GEOEAS.replace("1300", error), "s.dat")
