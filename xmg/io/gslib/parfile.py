"""The parameter files of PostMG (Lyster and Deutsch) and POSTMVMG (Manchuk and Deutsch)."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from xmg.core.checks import MAX_VARIABLES
from xmg.core.errors import InputError
from xmg.core.files import read_text
from xmg.core.gslib_parameters import Lines
from xmg.io.tables.table import MAX_COLUMNS
from xmg.io.transforms import load_transform
from xmg.transforms.anamorphosis.normal_score import NormalScore
from xmg.transforms.chain import Chain
from xmg.transforms.contract import score_at
from xmg.transforms.multivariate.linear import Linear
from xmg.transforms.multivariate.log_ratio import ALR


@dataclass(frozen=True)
class Parameters:
    source: Path
    means: list[int]  # columns, from 1
    covariances: list[int]  # the upper triangle of the covariance by rows; 0 for none
    limits: tuple[float, float]
    output: Path
    transform: Any
    options: dict[str, Any]
    inputs: list[Path]


def _open(path: Path) -> Lines:
    lines = Lines(read_text(path, limit=2**20), str(path))
    if not lines.started:
        raise InputError(f"{path} has no line that begins with START. Add it above the parameters.")
    return lines


def _path(lines: Lines, what: str) -> Path:
    return Path(lines.name(what).replace("\\", "/"))


def _existing(lines: Lines, what: str, inputs: list[Path]) -> Path:
    """The file that the next line names, which joins `inputs`: the first is the parameter file."""
    path = _path(lines, what)
    for candidate in (path, inputs[0].parent / path):
        try:
            if candidate.is_file():
                inputs.append(candidate)
                return candidate
        except OSError:
            break
    raise lines.error(
        f"{path} is neither in the working folder nor beside this file. Check the name."
    )


def read_postmg(path: Path) -> Parameters:
    lines = _open(path)
    inputs = [path]
    source = _existing(lines, "the kriging file", inputs)
    mean, variance = lines.integers(2, "the column of the mean or the variance", 1, MAX_COLUMNS)
    output = _path(lines, "the output file")
    table = load_transform(_existing(lines, "the table", inputs))
    (percent,) = lines.numbers(1, "the percentage")
    (count,) = lines.integers(1, "the number of quantiles", 0, MAX_COLUMNS)
    levels = lines.numbers(count, "the quantiles") if count else []
    options = {"within": [percent / 100], "quantiles": levels}
    return Parameters(source, [mean], [variance], (-998, 1e20), output, table, options, inputs)


def read_postmvmg(path: Path) -> Parameters:
    lines = _open(path)
    inputs = [path]
    (count,) = lines.integers(1, "the number of variables", 1, MAX_VARIABLES)
    source = _existing(lines, "the kriging file", inputs)
    means = lines.integers(count, "the column of a mean", 1, MAX_COLUMNS)
    covariances = lines.integers(
        count * (count + 1) // 2, "the column of a covariance", 0, MAX_COLUMNS
    )
    if not all(np.array(covariances)[np.equal(*np.triu_indices(count))]):
        raise lines.error(
            "a variance has column 0. Only covariances between variables may be absent."
        )
    low, high = lines.numbers(2, "the trimming limits")
    (number,) = lines.integers(1, "the number of transforms", 1, 100)
    flags = lines.integers(number, "a transform's flag", 1, 4)
    size = count + flags.count(4)  # each ALR takes one variable away
    steps = []
    for flag in flags:
        steps.append(_step(lines, flag, size, inputs))
        size -= flag == 4
    output = _path(lines, "the output file")
    points, replicates, seed = lines.integers(3, "points, replicates or the seed", 0, 2**53)
    options = {"points": points, "replicates": replicates, "seed": seed}
    return Parameters(
        source, means, covariances, (low, high), output, Chain(steps), options, inputs
    )


def _step(lines: Lines, flag: int, size: int, inputs: list[Path]) -> Any:
    if flag == 1:
        tables = []
        for _ in range(size):
            table = load_transform(_existing(lines, "a table", inputs))
            low, high = lines.numbers(2, "the minimum and maximum")
            if low >= high or not isinstance(table, NormalScore):
                raise lines.error("give a normal-score table, and a minimum below the maximum.")
            tables.append(_limited(table, low, high))
        return tables
    if flag == 4:
        return ALR(size, denominator=lines.integers(1, "the denominator", 1, size)[0] - 1)
    matrix = [lines.numbers(size, "a row of the matrix") for _ in range(size)]
    bounds = np.reshape(lines.numbers(2 * size, "the minima and maxima"), (size, 2))
    try:
        return Linear(matrix, bounds=bounds.tolist())
    except InputError as error:
        raise lines.error(error) from None


def _limited(table: NormalScore, low: float, high: float) -> NormalScore:
    """Limits beyond the table extend it by linear tails; limits inside it clip it."""
    crossings = [limit for limit in (low, high) if table.z[0] < limit < table.z[-1]]
    y = np.append(table.y, score_at(table, np.array(crossings), "right"))
    z = np.clip(np.append(table.z, crossings), low, high)
    return NormalScore(np.sort(z), np.sort(y), zmin=low, zmax=high)


def template(program: str) -> str:
    """A parameter file of postmg or postmvmg, to fill in."""
    return Path(__file__).with_name(f"{program}.par").read_text("utf-8")
