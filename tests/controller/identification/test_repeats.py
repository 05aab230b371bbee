import numpy as np
import pytest

from controller.identification.repeats import without_repeats
from plant.logs.response import Response

T = np.arange(1000) / 50
NOISE = np.random.default_rng(0).standard_normal(1000)
MOTION = 3 * np.sin(T) + 0.05 * NOISE


def kept_rows(readings):
    """Beside a second sensor, which is as fast as the log."""
    y = np.column_stack([readings, NOISE])
    response, _ = without_repeats(Response(T, y, T == 0, np.zeros(1000, int), T, T, y[:, 1:]))
    assert (response.y[:, 1] == NOISE).all()
    return np.flatnonzero(~np.isnan(response.y[:, 0])).tolist()


@pytest.mark.parametrize(("rows", "count"), [(10, 1e-9), (2, 0.01), (5 / 3, 1e-9), (5, 0.25)])
def test_only_a_slow_sensors_fresh_readings_stay(rows, count):
    _, fresh, which = np.unique(np.arange(1000) // rows, return_index=True, return_inverse=True)
    assert kept_rows(count * np.round(MOTION[fresh][which] / count)) == fresh.tolist()


@pytest.mark.parametrize(
    "readings",
    [np.round(MOTION / count) for count in (0.02, 0.1, 1)] + [np.clip(MOTION, -2, 2), 0 * T],
)
def test_rounded_saturated_and_still_readings_all_stay(readings):
    assert len(kept_rows(readings)) == 1000
