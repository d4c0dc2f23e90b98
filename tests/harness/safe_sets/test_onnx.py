import numpy as np
import onnxruntime
import pytest
from scipy import stats

import harness
from tests.systems import COARSE, EVERY_OPERATOR, ROOT, still


def told(fails, method=None, **domain):
    domain = harness.Domain.from_bounds(**domain)
    with harness.Session(domain, horizon=1, epsilon=0.02, method=method) as session:
        while not session.done:
            for trial in session.ask():
                session.tell(trial, bool(fails(trial.start)))
    return session.result


BOX = {"low": [-3, 0, 0.1], "high": [3, 2, 0.1]}
RESULTS = {
    "periodic, pinned and a mask": lambda: told(
        lambda state: np.cos(state[0]) > state[1],
        **BOX,
        periodic=[0],
        failed=lambda state: state[0] + state[1] > 4,
    ),
    "boxes and starts": lambda: told(
        lambda state: state[0] > state[1],
        starts=harness.Boxes([[0, 0], [2, 2]], [[1, 1], [3, 3]]),
        failed=harness.Boxes([[0, 0.9], [2.9, -np.inf]], [[0.2, 1], [3, 9]]),
    ),
    "no network": lambda: told(
        lambda state: False, **BOX, failed=harness.Ball([0, 1], [0, 1], 0.5)
    ),
    "rules, periodic and pinned": lambda: told(
        lambda state: np.cos(state[0]) > state[1], "rules", **BOX, periodic=[0]
    ),
    "rules that were given": lambda: harness.validate(
        still(lambda states: 0.0, 2), None, EVERY_OPERATOR, epsilon=0.1
    ),
    "format 1": lambda: harness.load(ROOT / "tests/formats/1/learned"),
}


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.usefixtures("rough_learning")
def test_the_model_agrees_with_contains_and_risk(kind, tmp_path):
    result = RESULTS[kind]()
    result.export(tmp_path / "set.onnx")
    domain, rng = result.system.domain, np.random.default_rng(0)
    states = domain.low + domain.width * rng.uniform(-0.05, 1.05, (100_000, domain.dimensions))
    states[:1000, 0] += 2 * domain.width[0]
    states[1000:1100, -1] += 0.01
    states[:10], states[10:20, 0] = np.nan, np.inf
    states = states.astype(np.float32)
    session = onnxruntime.InferenceSession(tmp_path / "set.onnx")
    in_set, risk = session.run(["in_set", "risk"], {"state": states})
    assert 0.05 < in_set.mean() < 0.95
    assert np.array_equal(in_set, result.safe_set.contains(states))
    assert risk == pytest.approx(result.risk(states), abs=1e-4)
    assert session.get_modelmeta().custom_metadata_map["statement"] == result.statement()


FIXED_STARTS = {
    "a number": [stats.uniform(0, 1), 0.7],
    "a function": lambda rng, count: np.c_[rng.random(count), np.full(count, 0.7)],
    "one of two boxes": harness.Boxes([[0, 0.7], [0, 0.1]], [[1, 0.7], [1, 0.1]]),
}


@pytest.mark.parametrize("starts", FIXED_STARTS.values(), ids=FIXED_STARTS)
def test_a_value_that_the_starts_fix_is_held_in_single_precision(starts, tmp_path):
    result = told(lambda state: False, starts=starts, low=[0, 0], high=[1, 1])
    result.export(tmp_path / "set.onnx")
    states = np.array([[0.5, 0.7], [0.5, 0.7001]], dtype=np.float32)
    (in_set,) = onnxruntime.InferenceSession(tmp_path / "set.onnx").run(
        ["in_set"], {"state": states}
    )
    assert in_set.tolist() == result.safe_set.contains(states).tolist() == [True, False]


def test_what_it_cannot_express_is_refused(robots, tmp_path):
    intricate = still(lambda states: 0.0, 6, failed=lambda state: state.sum() > 4)
    for result, message in [
        (harness.quantify(robots, "cbf", epsilon=0.1, delta=COARSE), "only a learned set"),
        (harness.quantify(still(lambda states: 1.0), epsilon=0.1), "no certified set"),
        (harness.quantify(intricate, epsilon=0.1), "Python code"),
    ]:
        with pytest.raises(harness.InputError, match=message):
            result.export(tmp_path / "set.onnx")
    assert not list(tmp_path.iterdir())


def test_the_command_exports_once(cli):
    export = "export", ROOT / "tests/formats/1/learned", "set.onnx"
    assert (cli(*export).status, cli(*export).status, cli(*export, "--overwrite").status) == (
        0,
        2,
        0,
    )
