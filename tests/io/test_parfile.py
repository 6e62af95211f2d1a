import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import ndtri

import xmg
from tests.support import close, fails, kriged, mangled, quiet, shared, succeeds
from xmg.io.gslib import parfile

SCORES = np.linspace(-6, 6, 1201)


def write_geoeas(name, rows):
    names = "".join(f"c{i}\n" for i in range(len(rows[0])))
    np.savetxt(name, rows, header=f"Title\n{len(rows[0])}\n{names}".strip(), comments="")


def write_table(name, values):
    np.savetxt(name, np.column_stack([values, SCORES]))


def read_output(name):
    lines = Path(name).read_text().splitlines()
    return np.loadtxt(lines[2 + int(lines[1].split()[0]) :], ndmin=2)


def test_the_rainfall_files_equal_the_api():
    folder = shared("reference/rain")
    Path("p.par").write_text(
        f"START\n{folder}/kt3d.out\n1 2\npost.out\n{folder}/nscore.trn\n15\n2\n0.1 0.9\n"
    )
    succeeds("postmg", "p.par")
    found, rows = read_output("post.out"), np.loadtxt(folder / "kt3d.out", skiprows=4)
    source = kriged(*np.where(rows == -999, np.nan, rows).T)
    post = source.mg.postmg(folder / "nscore.trn", within=[0.15], quantiles=[0.1, 0.9]).fillna(-999)
    columns = [post.local_mean, post.local_variance, *post.prob_within, *post.local_quantile]
    close(found, np.transpose(columns), 1e-12, 1e-10)
    assert (found == -999).all(axis=1).sum() == 443


@pytest.fixture
def single():
    os.makedirs("job/my data")
    write_geoeas("job/my data/kt3d-a.out", [[9, 0.5, 0.25], [9, -999, -999]])
    write_table("job/t.trn", np.exp(SCORES))
    return (
        "Parameters 1 2\r\n****\r\n\r\nSTART OF PARAMETERS:\r\nmy data\\kt3d-a.out  \\kriging\r\n"
        "2  3   - columns\r\nout.dat -output\r\n.\\t.trn\r\n15.\\percent\r\n1\r\n0.9 0.95 -more\r\n"
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_windows_file_beside_its_inputs(single, encoding):
    Path("job/p.par").write_bytes(single.encode(encoding))
    succeeds("postmg", "job/p.par")
    first, second = read_output("out.dat")
    close(
        first[[0, 1, 3]],
        [np.exp(0.625), np.exp(1.25) * np.expm1(0.25), np.exp(0.5 + 0.5 * ndtri(0.9))],
        0,
        1e-4,
    )
    close(second, -999)
    fails("exists", "postmg", "job/p.par")


def test_the_working_folder_comes_first_and_paper_takes_200_quantiles(single):
    Path("job/p.par").write_text(single)
    write_table("t.trn", 2 * np.exp(SCORES))
    succeeds("postmg", "job/p.par", "--paper")
    values = 2 * np.exp(0.5 + 0.5 * ndtri((np.arange(200) + 0.5) / 200))
    close(read_output("out.dat")[0, :2], [values.mean(), values.var()], 0, 1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("START", "BEGIN", "START"),
        ("2  3", "2  4", "column 4"),
        ("2  3", "2", "line 6: expected 2"),
        ("t.trn", "u.trn", "line 8: u.trn is neither"),
        ("0.9 0.95", "90", "quantile"),
        ("0.9 0.95 -more", "", "it ends here"),
        ("out.dat", "job/my data/kt3d-a.out", "own input"),
        ("out.dat", "job/t.trn", "own input"),
        ("out.dat", "job/p.par", "own input"),
    ],
)
def test_a_bad_parameter_file(single, old, new, message):
    Path("job/p.par").write_text(single.replace(old, new))
    fails(message, "postmg", "job/p.par", "--overwrite")
    assert not Path("out.dat").exists()


@pytest.mark.parametrize(("program", "mean"), [("postmg", 50.1), ("postmvmg", 50 + 0.3 / 2**0.5)])
def test_an_absent_file_becomes_a_template_that_runs(program, mean):
    fails("template", program, "p.par")
    for name in ("kt3d.out", "kriging.out"):
        write_geoeas(name, [[0.1, 0.2, 0.3, 0.4]])
    for name in ("nscore.trn", "first.trn", "second.trn"):
        write_table(name, 50 + SCORES)
    succeeds(program, "p.par")
    close(read_output(f"{program}.out")[0, 0], mean, 1e-3)


# The table asks for 100 points, so these are sampling errors.
@pytest.mark.parametrize(("flags", "tolerance"), [((), 0.03), (("--paper",), 0.5)])
def test_table_1_as_printed(flags, tolerance):
    paper = next(shared("papers").glob("manchuk*.txt")).read_text().splitlines()
    first = paper.index("Line\tParameters") + 1
    lines = [line.partition("\t")[2] for line in paper[first : first + 19]]
    Path("p.par").write_text("\n".join(["START OF PARAMETERS:", *lines]))
    mean, variance = np.array([0.4, -0.3, 0.2]), np.array([0.5, 0.3, 0.1])
    write_geoeas("kriging.out", [[*mean, *variance], [-999] * 6])
    for number in (1, 2, 3):
        write_table(f"nscore{number}.trn", number * np.exp(SCORES / 2))
    succeeds("postmvmg", "p.par", *flags)
    back = np.linalg.inv(np.loadtxt(lines[13:16], usecols=range(3))) / 2
    logs = back @ np.diag(variance) @ back.T
    means = np.arange(1, 4) * np.exp(back @ mean + np.diag(logs) / 2)
    covariance = (np.outer(means, means) * np.expm1(logs))[np.triu_indices(3)]
    close(read_output("postmgmv.out"), [[*means, *covariance], [-999] * 9], tolerance)


def test_a_log_ratio_then_scores_with_a_full_covariance():
    write_geoeas("k.out", [[0.3, -0.2, 0.5, 0.2, 0.4]])
    write_table("t.trn", SCORES)
    Path("p.par").write_text(
        "START\n2\nk.out\n1 2\n3 4 5\n-998 1e21\n2\n4 1\n1\nt.trn\n-9 9\nt.trn\n-9 9\no.out\n4096 "
        "1 7\n"
    )
    succeeds("postmvmg", "p.par")
    draws = np.random.default_rng(0).multivariate_normal(
        [0.3, -0.2], [[0.5, 0.2], [0.2, 0.4]], 10**6
    )
    parts = np.column_stack([np.ones(10**6), np.exp(draws)])
    parts /= parts.sum(axis=1, keepdims=True)
    close(
        read_output("o.out")[0], [*parts.mean(axis=0), *np.cov(parts.T)[np.triu_indices(3)]], 6e-4
    )


@settings(max_examples=200)
@given(
    mangled(parfile.template("postmg")),
    mangled(parfile.template("postmvmg")),
    mangled("1 -1\n2 0\n4 1\n"),
)
def test_any_bytes_give_parameters_or_an_input_error(single, several, table):
    for name in ("kt3d.out", "kriging.out", "nscore.trn", "first.trn", "second.trn"):
        Path(name).write_text("1 -1\n2 1\n")
    readers = (parfile.read_postmg, parfile.read_postmvmg, xmg.load_transform)
    for reader, data in zip(readers, (single, several, table)):
        Path("p.par").write_bytes(data)
        with quiet():
            try:
                assert reader(Path("p.par")) is not None
            except xmg.InputError:
                continue
