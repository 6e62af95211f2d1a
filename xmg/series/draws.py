"""Joint draws of the errors of kriging, through space and time.

An unconditional score with all the parts of the model is kriged with the very weights of the
samples, and what those miss is an error. A draw depends on the seed, its own number, the place and
the time alone. Time is cut into windows, each of which is drawn given the values at its two ends.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xmg.compute.jit import plain
from xmg.core.checks import Array
from xmg.core.metadata import DISPERSION
from xmg.geometry.cell_parts import CellParts
from xmg.kriging.local_scale import VARIANCE_SCALE
from xmg.kriging.support import Support
from xmg.post.univariate.block_distribution import BlockDistribution, block_values
from xmg.post.univariate.conditional import ConditionalDistribution
from xmg.series.kriging import Batch, Patch, SeriesKriger
from xmg.series.space_time import KrigedEffect, Places, TimeCorrelation
from xmg.simulation.cell_values import Slab
from xmg.simulation.field import stream
from xmg.simulation.shared_waves import RUN, SharedWaves, WhiteNoise, even_frequencies
from xmg.simulation.variance_ratios import VarianceRatios
from xmg.space.targets import Cells
from xmg.variography.model import Model

WINDOW = 16  # steps. Changing it would change every draw.
_FORGOTTEN = 1e-3  # a correlation
_DRAWS_AT_ONCE = 2**20
_SERIES = 100  # keeps these random numbers apart from those of a single map
_ANOMALY, _SLOPES, _ERRORS, _LASTING = range(4)
_STEP, _WINDOW_END = range(2)

# Standard normals of one shape, from a kind and a number.
Normals = Callable[[int, int], Array]


@functools.lru_cache(maxsize=8)
def _window_weights(correlation: TimeCorrelation) -> tuple[Array, Array]:
    """Of a window's steps: on the normals of the ends of windows, latest first, and on their own.

    The part that lasts is a Markov process, so its values at a window's ends say all of the rest.
    """
    decay, across = correlation.decay, correlation.decay**WINDOW
    count = max(math.ceil(math.log(_FORGOTTEN) / math.log(across)), 1)
    memory = across ** np.arange(count)
    ends = np.array([np.append(0, memory), np.append(memory, 0)]) / np.linalg.norm(memory)
    steps = np.arange(WINDOW) + 0.5
    with_ends = correlation.proportion**0.5 * decay ** np.abs(steps[:, None] - [0, WINDOW])
    on_ends = with_ends @ np.linalg.solve([[1, across], [across, 1]], ends)
    rest = correlation.at(steps[:, None] - steps) - on_ends @ on_ends.T
    # The outer steps come first, since the windows on either side need them.
    order = np.roll(np.arange(WINDOW), 1)
    root = np.linalg.cholesky(rest[np.ix_(order, order)] + 1e-12 * np.eye(WINDOW))
    return on_ends, np.roll(root, (-1, -1), (0, 1))


def correlated(correlation: TimeCorrelation, steps: Array, normals: Normals) -> Array:
    """Standard normals with this correlation in time, along a first axis of steps."""
    if not correlation.proportion:
        return np.array([normals(_STEP, step) for step in steps.tolist()])
    on_ends, on_steps = _window_weights(correlation)
    weights: dict[tuple[int, int], Array] = {}
    for row, step in enumerate(steps.tolist()):
        window, at = divmod(step, WINDOW)
        terms = [((_WINDOW_END, window + 1 - k), weight) for k, weight in enumerate(on_ends[at])]
        terms += [((_STEP, window * WINDOW + k), weight) for k, weight in enumerate(on_steps[at])]
        for key, weight in terms:
            if weight:
                weights.setdefault(key, np.zeros(len(steps)))[row] = weight
    drawn = np.array([normals(*key) for key in weights])
    return np.tensordot(np.transpose(list(weights.values())), drawn, 1)


class _Field:
    """Unconditional realizations of one model, at some steps."""

    def __init__(
        self,
        draws: "SeriesDraws",
        key: int,
        model: Model,
        correlation: TimeCorrelation,
        steps: Array,
    ) -> None:
        self._draws, self._key, self._model = draws, key, model
        self._correlation, self._steps = correlation, steps
        self._waves = [self._waves_of(number) for number in range(len(model.structures))]

    def _waves_of(self, number: int) -> SharedWaves:
        """Each run of realizations has its own frequencies. Their amplitudes change with time."""
        structure, draws = self._model.structures[number], self._draws
        frequencies, coefficients = [], []
        for run in draws.runs:
            own, weights = even_frequencies(structure, draws.random(self._key, number, run))

            def normals(kind: int, step: int, run: int = run, count: int = len(weights)) -> Array:
                random = draws.random(self._key, number, run, kind, step)
                return random.standard_normal((2 * count, RUN))

            amplitudes = np.tile(np.sqrt(structure.sill * weights), 2)[:, None, None]
            by_step = correlated(self._correlation, self._steps, normals).transpose(1, 0, 2)
            frequencies.append(own)
            coefficients.append((amplitudes * by_step).reshape(len(by_step), -1))
        count = len(draws.runs) * len(self._steps) * RUN
        return SharedWaves(plain(frequencies), plain(coefficients), count)

    def at(self, places: Places) -> Array:
        """As (step, place, realization), for whole runs of those."""
        sizes = len(places.centres), len(self._draws.runs), len(self._steps), RUN
        values = np.zeros((sizes[2], sizes[0], sizes[1] * RUN))
        for waves in self._waves:
            by_run = waves.at(places.centres, places.offsets).reshape(sizes)
            values += by_run.transpose(2, 0, 1, 3).reshape(values.shape)
        if self._model.nugget and places.offsets is None:
            noise = self._draws.noise(self._key, places.centres)
            values += self._model.nugget**0.5 * correlated(self._correlation, self._steps, noise)
        return values


@dataclass(frozen=True)
class SeriesDraws:
    """A job: what can be expected of some cells at some times, and realizations of their values."""

    kriger: SeriesKriger
    statistics: ConditionalDistribution
    ratios: VarianceRatios | None
    seed: int
    realizations: range

    @property
    def runs(self) -> range:
        return range(self.realizations.start // RUN, math.ceil(self.realizations.stop / RUN))

    def random(self, *key: int) -> np.random.Generator:
        return stream(self.seed, _SERIES, *(number % 2**64 for number in key))

    def noise(self, key: int, locations: Array) -> Normals:
        """Of each location, as (location, realization)."""
        count, resolution = len(self.runs) * RUN, self.kriger.model.resolution

        def normals(kind: int, step: int) -> Array:
            noise = WhiteNoise.of(self.random(key, -1, kind, step), resolution, count)
            return noise.at(locations, first=self.runs.start * RUN)

        return normals

    def coefficients(self, key: int, variances: Array) -> Normals:
        """As (term, realization)."""

        def normals(kind: int, step: int) -> Array:
            randoms = (self.random(key, -2, run, kind, step) for run in self.runs)
            drawn = np.hstack([r.standard_normal((len(variances), RUN)) for r in randoms])
            return np.sqrt(variances)[:, None] * drawn

        return normals

    def by_window(self) -> Iterator[tuple[slice, "SeriesDraws"]]:
        """Its times in runs that are drawn together, each with its own job."""
        steps = self.kriger.observed.steps[self.kriger.times]
        has_memory = self.kriger.model.correlation.proportion > 0
        windows = (steps if has_memory else np.arange(len(steps))) // WINDOW
        edges = [0, *(np.flatnonzero(np.diff(windows)) + 1).tolist(), len(steps)]
        for some in itertools.starmap(slice, itertools.pairwise(edges)):
            yield some, replace(self, kriger=self.kriger.at_times(some))

    @property
    def support(self) -> Support | None:
        return self.kriger.support

    def cut_to(self, parts: CellParts) -> "SeriesDraws":
        """With other parts of the cells for its blocks."""
        assert self.support is not None
        return replace(self, kriger=replace(self.kriger, support=self.support.cut_to(parts)))

    def drawn(self, cells: Cells, covariates: Sequence[Array]) -> Iterator[tuple[Batch, Array]]:
        """For the times of one window: each batch's values, as (time, place, realization)."""
        errors = _Errors(self)
        most = max(_DRAWS_AT_ONCE // (len(self.kriger.times) * len(self.runs) * RUN), 64)
        for batch in self.kriger.batches(cells, covariates, most):
            yield batch, self._values(batch, errors(batch))

    def __call__(self, cells: Cells, covariates: Sequence[Array]) -> Iterator[Slab]:
        """Likewise. The times take the place of a slab's variables."""
        for batch, values in self.drawn(cells, covariates):
            yield Slab(batch.cells, self._expected(batch), values)

    def _expected(self, batch: Batch) -> dict[str, Array]:
        """As (time, ..., cell)."""
        names = ["kriging_mean", "kriging_variance"]
        job: Callable[..., dict[str, Array]] = self.statistics
        if batch.places.offsets is not None:
            job, names = BlockDistribution(self.statistics), [*names, DISPERSION]
        shape = batch.kriged["kriging_mean"].shape
        results = job(*(batch.kriged[name].ravel() for name in names))
        return {
            name: np.moveaxis(array.reshape(*array.shape[:-1], *shape), -2, 0)
            for name, array in results.items()
        }

    def _values(self, batch: Batch, errors: Array) -> Array:
        """Each cell's follow the distribution that PostMG gives."""
        first = self.realizations.start - self.runs.start * RUN
        errors = errors[..., first : first + len(self.realizations)]
        ratios = np.ones((1, 1))
        if self.ratios is not None:
            ratios = self.ratios.unblurred(batch.places.centres, self.realizations).T
        kriged = {name: np.nan_to_num(array)[..., None] for name, array in batch.kriged.items()}
        scores = kriged["kriging_mean"] + errors * np.sqrt(kriged[VARIANCE_SCALE] * ratios)
        values = block_values(self.statistics, scores, kriged[DISPERSION] * ratios)
        values[np.isnan(batch.kriged["kriging_mean"])] = np.nan
        return values


class _Errors:
    """Of the batches of one job, as (time, place, realization)."""

    def __init__(self, draws: SeriesDraws) -> None:
        self._draws, self._model = draws, draws.kriger.model
        model, observed = self._model, draws.kriger.observed
        self._anomaly = _Field(draws, _ANOMALY, model.anomaly, model.correlation, observed.steps)
        of_slopes = draws.coefficients(_SLOPES, model.variances)
        self._slopes = correlated(model.level_correlation, observed.steps, of_slopes)
        self._lasting: dict[tuple[int, int], tuple[_Field, Array]] = {}
        self._patch: Patch | None = None
        self._of_records: dict[tuple[int, int], Array] = {}
        self._measured = np.empty(0)

    def _effect(self, number: int, kriged: KrigedEffect, places: Places) -> Array:
        """One lasting effect, as (place, realization)."""
        key, effect = _LASTING + 2 * number, kriged.effect
        if (number, kriged.season) not in self._lasting:
            season = np.array([kriged.season])
            field = _Field(self._draws, key, effect.model, TimeCorrelation(), season)
            coefficients = self._draws.coefficients(key, effect.variances)(_STEP, kriged.season)
            self._lasting[number, kriged.season] = field, coefficients
        field, coefficients = self._lasting[number, kriged.season]
        return field.at(places)[0] + places.terms @ coefficients

    def _lasting_error(self, patch: Patch, places: Places, season: int) -> Array:
        """What the stations' records leave unknown of the lasting effects."""
        total = np.zeros((len(places.centres), self._slopes.shape[-1]))
        for number, (kriged, _) in enumerate(patch.network.effects(season)):
            if (number, kriged.season) not in self._of_records:
                normals = self._draws.noise(_LASTING + 2 * number + 1, kriged.places.centres)
                noise = np.sqrt(kriged.errors)[:, None] * normals(_STEP, kriged.season)
                records = self._effect(number, kriged, kriged.places) + noise
                self._of_records[number, kriged.season] = kriged.whitening @ records
            loadings = places.averaged(kriged.loadings(places))
            total += self._effect(number, kriged, places)
            total -= loadings @ self._of_records[number, kriged.season]
        return total

    def _unconditional(self, patch: Patch, places: Places, terms: Array, times: Array) -> Array:
        """At those of the observations' times."""
        observed = patch.observed
        values = self._anomaly.at(places)[times] * observed.scales[times, None, None]
        values += terms @ self._slopes[times]
        seasons = np.array([patch.network.season_of(m) for m in observed.months[times].tolist()])
        for season in np.unique(seasons).tolist():
            values[seasons == season] += self._lasting_error(patch, places, season)
        return values

    def _measure(self, patch: Patch) -> None:
        """What its stations would measure."""
        observed, stations = patch.observed, patch.network.places
        self._patch, self._of_records = patch, {}
        terms, times = np.nan_to_num(observed.terms(self._model)), np.arange(len(observed.steps))
        self._measured = self._unconditional(patch, stations, terms, times)
        if (errors := np.nan_to_num(observed.errors)).any():
            normals = self._draws.noise(_ERRORS, stations.centres)
            noise = correlated(TimeCorrelation(), observed.steps, normals)
            self._measured += np.sqrt(errors)[..., None] * noise

    def __call__(self, batch: Batch) -> Array:
        if batch.patch is not self._patch:
            self._measure(batch.patch)
        errors = self._unconditional(
            batch.patch, batch.places, batch.terms, self._draws.kriger.times
        )
        for error, system, covariances in zip(errors, batch.patch.systems, batch.covariances):
            error -= covariances @ (system.weights @ self._measured[system.samples])
        return errors
