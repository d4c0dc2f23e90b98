"""Method `learned` with `event="failure-or-leaving"`: sets that runs stay in."""

import numpy as np
import pytest

import harness
from harness.methods.invariance.dynamics_model import DynamicsModel
from harness.methods.invariance.paths import Paths

LEAVING = {"event": "failure-or-leaving", "epsilon": 0.02, "max_runs": 1500}


def line(step, horizon=5):
    return harness.GymSystem.from_dynamics(
        lambda s, a, rng: step(s), low=[0], high=[1], horizon=horizon, margin=lambda s: 1 - s[:, 0]
    )


def settles_below(states):
    """Starts below 0.7 settle at 0.2. The others creep up, and take many horizons to fail."""
    return states + 0.1 * (states - 0.2) * (states - 0.7)


@pytest.fixture(scope="module")
def result():
    return harness.quantify(line(settles_below), **LEAVING)


def test_the_set_is_the_basin_of_the_equilibrium(result):
    assert result.method == "learned"
    assert result.certificate.event == "failure-or-leaving"
    assert "fails or leaves the set" in result.statement()
    assert "Warning" not in result.statement()
    assert result.safe_set.contains(np.linspace(0.03, 0.65, 50)[:, None]).all()
    assert not result.safe_set.contains(np.linspace(0.72, 1, 50)[:, None]).any()
    assert any("does not carry over" in each for each in result.caveats())
    assert not any("ignored" in each for each in result.caveats())


def test_validate_gives_a_bound_for_long_runs(result):
    long_runs = line(settles_below).replace(horizon=300)
    assert harness.validate(long_runs, None, result.safe_set, epsilon=0.05, max_runs=2000).certified


def test_the_set_loads_exports_and_shows_in_the_report(result, tmp_path):
    result.save(tmp_path / "result")
    loaded, states = harness.load(tmp_path / "result"), np.linspace(0, 1, 41)[:, None]
    inside = result.safe_set.contains(states)
    assert (loaded.safe_set.contains(states) == inside).all()
    assert "rate of failing or leaving" in str(loaded.trade_off)
    harness.report(loaded, tmp_path / "report.html")
    assert "fails or leaves the set" in (tmp_path / "report.html").read_text(encoding="utf-8")
    onnxruntime = pytest.importorskip("onnxruntime")
    loaded.export(tmp_path / "set.onnx")
    model = onnxruntime.InferenceSession(str(tmp_path / "set.onnx"))
    assert (model.run(["in_set"], {"state": states.astype(np.float32)})[0] == inside).all()


def test_where_everything_drifts_into_failure_the_result_says_so():
    result = harness.quantify(line(lambda states: states + 0.05), **LEAVING)
    assert not result.certified
    assert "no set was found that runs stay in" in result.statement()


def test_a_drift_too_slow_for_one_horizon_is_warned_about():
    result = harness.quantify(line(lambda states: states + 0.0003), **LEAVING)
    assert not result.certified or "drift out of the set" in result.statement()


@pytest.mark.parametrize(
    ("system", "options", "words"),
    [
        (line(settles_below), {"edge_share": 0.1}, "edge_share cannot be combined"),
        (line(settles_below), {"event": "leaving"}, "event must be"),
        (
            harness.GymSystem.from_function(failed=lambda start, seed: False, low=[0], high=[1]),
            {},
            "failure-or-leaving",
        ),
    ],
)
def test_what_cannot_work_is_refused(system, options, words):
    with pytest.raises(harness.InputError, match=words):
        harness.quantify(system, **LEAVING | options)


@pytest.mark.usefixtures("blank_reports")
def test_a_study_from_the_command_line_gives_each_tester_its_own_set(cli, tmp_path):
    """A steady push moves the edge of the basin from 0.7 to 0.6."""
    (tmp_path / "s.py").write_text(
        "def step(states, actions, rng):\n"
        "    return states + 0.1 * (states - 0.2) * (states - 0.7) + 0.004 * actions\n"
        "def idle(seen): return [0.0]\n"
        "def push(seen): return [1.0]\n"
    )
    (tmp_path / "s.toml").write_text(
        '[system]\ndynamics = "s.py:step"\nlow = [0]\nhigh = [1]\nhorizon = 5\n'
        'disturbance = { low = [-1], high = [1] }\nrequirement = "always(s0 < 1)"\n'
        '[testers]\nidle = "s.py:idle"\npush = "s.py:push"\n'
        "[quantify]\nepsilon = 0.05\nmax_runs = 800\n[consensus]\nnoise_floor = false\n"
    )
    ran = cli("study", "s.toml", "--event", "failure-or-leaving", "--no-challenge", "--out", "out")
    assert ran.status == 0, ran.err
    compared = harness.load(tmp_path / "out").headline
    idle, pushed = compared.results.values()
    assert idle.certificate.event == pushed.certificate.event == "failure-or-leaving"
    assert idle.safe_set.contains([[0.5], [0.65]]).tolist() == [True, True]
    assert pushed.safe_set.contains([[0.5], [0.65]]).tolist() == [True, False]
    assert any("count failures and not leaving" in each for each in compared.caveats())


def test_a_set_cannot_reach_beyond_where_runs_start():
    system = harness.GymSystem.from_dynamics(
        lambda s, a, rng: s / 2,
        low=[1],
        high=[2],
        horizon=3,
        margin=lambda s: 3 - s[:, 0],
        outside="free",
    )
    result = harness.quantify(system, **LEAVING)
    assert not result.certified
    assert "left the region where runs start" in result.reason


def test_a_model_that_does_not_reproduce_the_runs_is_not_relied_on(monkeypatch):
    def loses_every_run(self, starts, horizon, steps):
        return Paths.all_lost(starts), np.ones(len(starts), dtype=int)

    monkeypatch.setattr(DynamicsModel, "simulate", loses_every_run)
    result = harness.quantify(line(lambda s: np.where(s > 0.7, s + 0.1, 0.9 * s + 0.02)), **LEAVING)
    assert result.safe_set.contains([[0.2], [0.6], [0.8]]).tolist() == [True, True, False]
    assert "could not predict what runs do after the horizon" in result.statement()


def test_a_box_that_clips_does_not_hide_that_runs_leave_it():
    system = harness.GymSystem.from_dynamics(
        lambda s, a, rng: 1.2 * s,
        low=[-1],
        high=[1],
        horizon=10,
        outside="clip",
        margin=lambda s: 6.1 - abs(s[:, 0]),  # only starts beyond 0.985 fail, in the last step
    )
    asked = {"event": "failure-or-leaving", "epsilon": 0.03, "max_runs": 8000}
    statement = harness.validate(system, None, harness.Boxes([-1], [1]), **asked).statement()
    assert "may leave the box without counting as leaving the set" in statement


def test_rounding_in_a_pinned_dimension_is_not_leaving():
    system = harness.GymSystem.from_dynamics(
        lambda s, a, rng: (s * [0.8, 1]).astype(np.float32),
        low=[-1, 0.3],
        high=[1, 0.3],
        horizon=5,
        outside="free",
        margin=lambda s: 0.7 - abs(s[:, 0]),
    )
    result = harness.quantify(system, **LEAVING)
    assert result.safe_set.contains([[-0.5, 0.3], [0.5, 0.3]]).all()
