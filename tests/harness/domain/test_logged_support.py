import numpy as np
import onnxruntime
import pytest

import harness
from harness.domain.logged_support import LoggedSupport


def band(rng, count):
    speeds = rng.uniform(1, 30, count)
    return np.c_[2 * speeds + rng.uniform(2, 6, count), speeds]


def ring(rng, count):
    angles = rng.uniform(0, 2 * np.pi, count)
    return np.c_[np.cos(angles), np.sin(angles)] * rng.uniform(9, 10, (count, 1))


def with_a_glitch(rng, count):
    return np.vstack([[[1e7, -1e7]], band(rng, count)])


SHAPES = {
    "a band": (band, [30, 20]),
    "a ring": (ring, [2, 3]),
    "a glitch": (with_a_glitch, [30, 20]),
    "two clusters": (lambda rng, n: rng.random((n, 1)) + 9 * rng.integers(2, size=(n, 1)), [5]),
    "a band among noise": (
        lambda rng, n: np.c_[band(rng, n), rng.random((n, 10))],
        [30, 20, *[0.5] * 10],
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_it_holds_new_starts_and_not_the_gaps_between_them(shape):
    (draw, far), rng = SHAPES[shape], np.random.default_rng(0)
    support = LoggedSupport.from_starts(draw(rng, 3000))
    assert support.contains(draw(rng, 3000)).mean() > 0.98
    assert harness.Boxes(support.low, support.high).contains(np.array([far])).all()
    assert support.contains([far, support.middle()]).tolist() == [False, True]


def test_the_set_is_the_same_loaded_and_exported(tmp_path):
    rng = np.random.default_rng(0)
    starts = ring(rng, 1000)
    result = harness.from_runs(starts, starts[:, 0] > 8, epsilon=0.05)
    result.save(tmp_path / "set")
    result.export(tmp_path / "set.onnx")
    states = rng.uniform(-11, 11, (20_000, 2)).astype(np.float32)
    held = result.safe_set.contains(states)
    assert held.any()
    assert np.hypot(*states[held].T).min() > 7.5
    assert np.array_equal(harness.load(tmp_path / "set").safe_set.contains(states), held)
    session = onnxruntime.InferenceSession(tmp_path / "set.onnx")
    assert np.array_equal(session.run(["in_set"], {"state": states})[0], held)


@pytest.mark.parametrize("strays", [0, 4])
def test_a_set_that_float32_cannot_resolve_is_not_exported(strays, tmp_path):
    starts = np.random.default_rng(0).uniform(0, 4, (1000, 1)) + 4e6
    starts[:strays] = np.arange(strays)[:, None]
    result = harness.from_runs(starts, np.zeros(1000), epsilon=0.05, names=["east"])
    with pytest.raises(harness.InputError, match=r"float32.*east from a nearer origin"):
        result.export(tmp_path / "set.onnx")
