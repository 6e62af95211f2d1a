"""Each score as the model would give it without the whole record of its station."""

from typing import NamedTuple

import numpy as np

from xmg.core.checks import Array
from xmg.series.observations import Observations, OneTime, left_out_gaps
from xmg.series.space_time import Network, SpaceTimeModel


class LeftOut(NamedTuple):
    """As (time, station), with NaN for a gap."""

    mean: Array
    variance: Array  # without any error of measurement
    errors: Array  # standardised; for a score within limits, what can be expected of that
    told: Array  # how much of its error each sample tells: 1, unless it is known only by limits


def left_out(
    model: SpaceTimeModel, observed: Observations, groups: Array, whole_stations: bool = True
) -> LeftOut:
    """Stations of one group are left out together.

    Unless it is of `whole_stations`, each keeps its lasting effects, and loses only that one time.
    """
    network = observed.network(model)
    results = np.full((4, *observed.values.shape), np.nan)
    losses: dict[int, Array] = {}
    for time in np.flatnonzero(observed.present.any(axis=1)).tolist():
        one = OneTime(network, observed, time)
        mean, variance = one.left_out(groups[one.stations])
        if whole_stations:
            season = network.season_of(int(observed.months[time]))
            if season not in losses:
                losses[season] = _lasting_losses(network, season, groups)
            shift, added = losses[season][:, one.stations]
            mean, variance = mean + shift, variance + added
        results[:, time, one.stations] = mean, variance, *one.standardised(mean, variance)
    return LeftOut(*results)


def _lasting_losses(network: Network, season: int, groups: Array) -> Array:
    """For each station: how its effects move without its group, and the variance that adds."""
    losses = np.zeros((2, len(groups)))
    for kriged, _ in network.effects(season):
        precision, errors = kriged.whitening.T @ kriged.whitening, kriged.errors
        gaps, variance = left_out_gaps(precision, kriged.values, groups[kriged.stations])
        losses[0, kriged.stations] += errors * (precision @ kriged.values) - gaps
        losses[1, kriged.stations] += variance - 2 * errors + errors**2 * np.diag(precision)
    return losses
