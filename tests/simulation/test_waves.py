import numpy as np
import pytest

import xmg
from tests.support import close
from xmg.simulation.waves import Waves

MODEL = xmg.Model([xmg.Gaussian(0.5, (60, 30, 10), (30, 10, 0)), xmg.Cubic(1.5, 25)])


@pytest.mark.parametrize("jitter", [0, 1e-6, 50])
@pytest.mark.parametrize("shape", [(1, 1), (5, 7), (3, 1, 4), (9, 40, 3)])
def test_compiled_waves_equal_plain_cosines(shape, jitter):
    random = np.random.default_rng(0)
    axes = [np.linspace(-40, 90, size) + jitter * random.normal(size=size) for size in shape]
    axes = np.meshgrid(*axes, indexing="ij")
    points = np.reshape(axes, (len(shape), -1)).T @ random.normal(size=(len(shape), 3))
    waves = Waves.of(MODEL, random, 1.0)
    expected = np.cos(2 * np.pi * (points @ waves.frequencies + waves.phases)) @ waves.amplitudes
    close(waves.at(points), expected, 1e-11)
    close(waves.on_grid(points, shape), expected, 1e-11)
