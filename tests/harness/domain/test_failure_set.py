"""The quick ways to ask about the failure set give what the plain ways give."""

import itertools

import numpy as np
import pytest
from scipy import ndimage

from harness import Boxes
from harness.domain.failure_mask import _finer, _widened
from harness.domain.failure_set import FailureSet


@pytest.mark.parametrize(
    "boxes",
    [
        Boxes([0, -np.inf], [1, 0]),
        Boxes([[0, 0], [2, 0.5]], [[0.5, 1], [np.inf, 0.5]]),
        Boxes([0], [1]),  # one value stands for every dimension
    ],
)
def test_one_state_is_judged_as_many_are(boxes):
    values = [-np.inf, -1, 0, 0.5, 1, np.nextafter(1, 2), 2, np.inf, np.nan]
    states = np.array(list(itertools.product(values, repeat=2)))
    expected = boxes.contains(states).tolist()
    assert any(expected)
    assert list(map(FailureSet(boxes).state_test(), states)) == expected


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_a_mask_is_widened_and_refined_by_one_node(dimensions):
    mask = np.random.default_rng(0).random((9,) * dimensions) < 0.6 / 3**dimensions
    mask.flat[0] = True
    assert (_widened(mask) == ndimage.maximum_filter(mask, 3)).all()
    assert (_finer(mask) == mask[np.ix_(*[np.arange(17) // 2] * dimensions)]).all()
