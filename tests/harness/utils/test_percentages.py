import re

import numpy as np
import pytest

from harness.utils import percentages


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (percentages.percent(0), "0%"),
        (percentages.percent(1), "100%"),
        (percentages.percent(0.07), "7%"),
        (percentages.percent(0.99999), "99.999%"),
        (percentages.percent(8.25e-8), "0.00000825%"),
        (percentages.bound(0.001), "0.1%"),
        (percentages.bound(0.0012345), "0.12345%"),
        (percentages.bound(1 / 3), "33.3334%"),
        (percentages.bound(2e-6), "0.0002% (2 in a million)"),
        (percentages.bound(5e-9), "0.0000005% (5 in a billion)"),
        (percentages.upper_limit(0.070301), "7.04%"),
        (percentages.confidence(0.1), "90%"),
        (percentages.confidence(0.01234), "98.766%"),
        (percentages.confidence(1e-12), "99.9999999999%"),
        (percentages.interval(8e-8, 0.01412), "0% to 1.42%"),
        (
            percentages.interval(1.88e-6, 3.22e-6),
            "0.000188% to 0.000322% (1.88 to 3.22 in a million)",
        ),
        (percentages.interval_of_points(-0.00972, 0.00832), "-0.972 to +0.832"),
        (percentages.points(-0.0), "0"),
        (percentages.of_runs(3, 1500), "3 of 1,500 runs (0.2%)"),
        (percentages.of_runs(0, 1), "0 of 1 run"),
    ],
)
def test_a_rate_is_written_as_a_percentage(written, expected):
    assert written == expected


def test_an_interval_is_only_ever_widened_and_by_little():
    rng = np.random.default_rng(0)
    for low, high in np.sort(10 ** rng.uniform(-9, 0, (300, 2))).tolist():
        ends = re.findall(r"([\d.]+)%", percentages.interval(low, high))
        lower, upper = (float(end) / 100 for end in ends)
        assert low - high / 100 <= lower <= low and high <= upper <= 1.01 * high
