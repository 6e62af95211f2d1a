"""The slow and obvious twins of the kernels, in plain NumPy."""

import itertools

import numpy as np
from scipy.optimize import brentq
from scipy.special import gamma, kv, ndtr

CORRELATIONS = {
    "Spherical": lambda h: np.where(h < 1, 1 - 1.5 * h + 0.5 * h**3, 0),
    "Exponential": lambda h: np.exp(-3 * h),
    "Gaussian": lambda h: np.exp(-3 * h**2),
    "Cubic": lambda h: np.where(h < 1, 1 - 7 * h**2 + 8.75 * h**3 - 3.5 * h**5 + 0.75 * h**7, 0),
}


def matern(h, smoothness):
    def shape(x):
        x = np.maximum(x, 1e-30)
        return 2 ** (1 - smoothness) / gamma(smoothness) * x**smoothness * kv(smoothness, x)

    return shape(h * brentq(lambda x: shape(x) - np.exp(-3), 0.1, 50, xtol=1e-14))


def distance(lags, lengths, angles=(0, 0, 0)):
    """In the ellipsoid, by three turns of the frame."""
    x, y, z = np.moveaxis(lags, -1, 0)
    a, b, t = np.radians([90 - angles[0], -angles[1], angles[2]])
    x, y = x * np.cos(a) + y * np.sin(a), y * np.cos(a) - x * np.sin(a)
    x, z = x * np.cos(b) - z * np.sin(b), x * np.sin(b) + z * np.cos(b)
    y, z = y * np.cos(t) + z * np.sin(t), z * np.cos(t) - y * np.sin(t)
    major, minor, vertical = np.resize(lengths, 3)
    return np.sqrt((x / major) ** 2 + (y / minor) ** 2 + (z / vertical) ** 2)


def covariance(model, first, second):
    lags = first[:, None] - second
    result = np.multiply.outer(~lags.any(axis=-1), model.nugget)
    for each in model.structures:
        h = distance(lags, each.range, each.angles)
        kind = type(each).__name__
        shape = matern(h, each.smoothness) if kind == "Matern" else CORRELATIONS[kind](h)
        result = result + np.multiply.outer(shape, each.sill)
    return result


def octant(dx, dy, dz):
    if dx <= 0 < dy:
        quadrant = 0
    elif dx > 0 and dy >= 0:
        quadrant = 1
    else:
        quadrant = 3 if dx < 0 and dy <= 0 else 2
    return quadrant + 4 * (dz < 0)


def neighbours(points, cell, search, lengths, angles, holes=None):
    far = distance(points - cell, lengths, angles)
    chosen, octants, drilled = [], [], []
    offsets = (points - cell).tolist()
    for i in np.lexsort((*points.T, far.round(9))).tolist():
        if (search.radius and far[i] > 1 + 1e-9) or len(chosen) == search.max_samples:
            break
        own, hole = octant(*offsets[i]), None if holes is None else holes[i]
        if (
            octants.count(own) != search.max_per_octant
            and drilled.count(hole) != search.max_per_hole
        ):
            chosen.append(i)
            octants.append(own)
            drilled.append(hole)
    return chosen


def krige(points, values, cell, model, mean=None):
    """Simple kriging, or ordinary without a mean."""
    matrix, side = covariance(model, points, points), covariance(model, points, cell[None])[:, 0]
    if mean is None:
        matrix, side = np.pad(matrix, (0, 1), constant_values=1), np.append(side, 1)
        matrix[-1, -1], values, mean = 0, np.append(values, 0), 0
    weights = np.linalg.solve(matrix, side)
    return mean + weights @ (values - mean), model.sill - weights @ side


def posterior(points, values, cells, model, errors=0.0, design=None, terms=None):
    """The mean and covariance at cells from all samples: around 0, or by the universal system."""
    matrix = covariance(model, points, points) + np.diag(np.broadcast_to(errors, len(points)))
    sides = covariance(model, points, cells)
    if design is not None:
        corner = np.zeros((design.shape[1],) * 2)
        matrix = np.block([[matrix, design], [design.T, corner]])
        sides, values = np.vstack([sides, terms.T]), np.append(values, corner[0])
    weights = np.linalg.solve(matrix, sides)
    return values @ weights, covariance(model, cells, cells) - weights.T @ sides


def coposterior(points, data, cells, model):
    """Around 0, as (cell, variable) and twice that. `data` is flat, and may have gaps."""

    def flat(first, second):
        blocks = covariance(model, first, second).transpose(0, 2, 1, 3)
        return blocks.reshape(len(first) * blocks.shape[1], -1)

    known = ~np.isnan(data)
    sides = flat(points, cells)[known]
    weights = np.linalg.solve(flat(points, points)[np.ix_(known, known)], sides)
    means = (data[known] @ weights).reshape(len(cells), -1)
    return means, (flat(cells, cells) - weights.T @ sides).reshape(means.shape * 2)


def block_points(sizes, counts):
    """The middles of a block's equal parts, from its centre."""
    lines = [np.linspace(-size / 2, size / 2, 2 * n + 1)[1::2] for size, n in zip(sizes, counts)]
    points = np.array(list(itertools.product(*lines)))
    return np.pad(points, ((0, 0), (0, 3 - len(sizes))))


def backtransform(table, y):
    z, (low, high) = np.interp(y, table.y, table.z), (y < table.y[0], y > table.y[-1])
    w = 1 if table.lower_tail == "linear" else table.lower_tail[1]
    z[low] = table.zmin + (table.z[0] - table.zmin) * (ndtr(y[low]) / ndtr(table.y[0])) ** (1 / w)
    kind, w = ("power", 1) if table.upper_tail == "linear" else table.upper_tail
    rest = np.maximum(ndtr(-y[high]) / ndtr(-table.y[-1]), 1e-300)
    if kind == "power":
        z[high] = table.z[-1] + (table.zmax - table.z[-1]) * (1 - rest) ** (1 / w)
    else:
        z[high] = np.minimum(table.z[-1] * rest ** (-1 / w), table.zmax)
    return z


def integration_rule(table, mean, variance, breaks=()):
    """Values and weights: Gauss-Legendre on fine panels that end at every kink."""
    sd, (nodes, weights) = variance**0.5, np.polynomial.legendre.leggauss(6)
    root = table.y[-1] + 0.5 ** np.arange(45)
    edges = np.concatenate([mean + sd * np.linspace(-10, 10, 2001), table.y, root, breaks])
    edges = np.unique(np.clip(edges, mean - 10 * sd, mean + 10 * sd))
    half = np.diff(edges)[:, None] / 2
    y = edges[:-1, None] + half * (1 + nodes)
    density = np.exp(-0.5 * ((y - mean) / sd) ** 2) / (sd * np.sqrt(2 * np.pi))
    return backtransform(table, y.ravel()), (half * weights * density).ravel()
