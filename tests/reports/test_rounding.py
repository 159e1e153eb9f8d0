import math

import numpy as np
import pytest

from bappi.reports.rounding import Rounded


@pytest.mark.parametrize(
    ("lower", "upper", "thresholds", "text"),
    [
        (0.80615, 0.87305, [], "[0.806, 0.874]"),
        (0.3, 0.8, [0.8], "[0.30, 0.80]"),
        (0.80004, 0.95, [], "[0.80, 0.95]"),
        (0.80004, 0.95, [0.8], "[0.80004, 0.95000]"),
        (-0.5, -0.0004, [], "[-0.50, 0.00]"),
        (-0.5, -0.0004, [0], "[-0.5000, -0.0004]"),
        (48_812.3, 50_877.1, [], "[48800, 50900]"),
        (1e9 + 0.123, 1e9 + 0.456, [], "[1000000000.12, 1000000000.46]"),
        (1.234e-20, 5.678e-20, [], "[1.2e-20, 5.7e-20]"),
        (-math.inf, 12.345, [], "[-inf, 12.4]"),
        (0.8 - 1e-15, 0.8 + 1e-15, [0.8], "[0.8, 0.8]"),
        (0.81, 0.809, [], "no value"),
    ],
)
def test_the_digits_follow_the_width(lower, upper, thresholds, text):
    assert Rounded.of(lower, upper, thresholds).as_text() == text


def test_printed_bounds_stay_true_and_on_their_side_of_a_threshold():
    rng = np.random.default_rng(0)
    for _ in range(500):
        threshold = round(rng.normal(), 1)
        bounds = np.sort(threshold + rng.normal(size=2) * 10.0 ** rng.integers(-9, 3, size=2))
        printed = np.array(Rounded.of(*bounds, [threshold]).as_text()[1:-1].split(","), dtype=float)
        assert printed[0] <= bounds[0] and bounds[1] <= printed[1]
        assert np.array_equal(np.sign(printed - threshold), np.sign(bounds - threshold))
