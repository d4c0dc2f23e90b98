"""Thinned starts still stand for all that there were."""

import numpy as np
import pytest

from harness.safe_sets.start_sample import Reservoir


def filled(values, most=500):
    reservoir = Reservoir(1, most)
    for batch in np.array_split(values, 37):
        reservoir.add(batch[:, None], batch % 1000 == 0)
    return reservoir


def test_it_is_bounded_keeps_the_rarer_kind_whole_and_favours_no_batch():
    sample = filled(1e9 + np.arange(50_000.0)).sample()
    assert (len(sample), sample.totals) == (550, [49_950, 50])
    assert sorted(sample.starts[sample.marked, 0]) == list(1e9 + np.arange(0, 50_000, 1000))
    assert sample.weights.sum() == pytest.approx(50_000)
    assert (sample.starts[~sample.marked] < 1e9 + 25_000).mean() == pytest.approx(0.5, abs=0.07)


def test_an_earlier_sample_counts_for_all_that_it_stands_for():
    reservoir = filled(np.arange(30_000.0, 40_000))
    reservoir.add_sample(filled(np.arange(30_000.0)).sample())
    sample = reservoir.sample()
    assert sample.totals == [39_960, 40]
    assert (sample.starts[~sample.marked] < 30_000).mean() == pytest.approx(0.75, abs=0.07)
