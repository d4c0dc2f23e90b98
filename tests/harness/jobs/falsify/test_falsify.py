import numpy as np
import pytest
from gymnasium import spaces

import harness
from benchmarks import models, rare
from tests.systems import drift, ledge, push, retreat, still


@pytest.mark.parametrize("model", [rare.near_miss(), rare.pile_up()], ids=["tube", "corner"])
def test_a_rare_failure_is_found_in_few_runs_and_replays(model):
    found = harness.falsify(model.system(), search_actions=False)
    assert found.runs < 300  # chance would take tens of thousands
    assert model.least_margins(found.start[None], None)[0] <= 0
    assert harness.replay(found, 0, model.system()).exact


def test_actions_are_searched_with_the_starts():
    system, calm = models.spring().system(), harness.Boxes([-0.5, -0.5], [0.5, 0.5])
    assert not harness.falsify(system, push, within=calm, max_runs=200).found
    found = harness.falsify(system, within=calm)
    assert calm.contains(found.start[None])[0]
    assert np.abs(found.run.states[-1, 0]) >= 1
    assert np.abs(found.run.actions).max() <= 1


def test_discrete_actions_are_searched():
    system = ledge(spaces.Discrete(3, start=-1), lambda actions: actions, horizon=8)
    found = harness.falsify(system, within=harness.Boxes([0], [0.12]))
    assert found.run.actions.tolist() == [[1]] * 8


def test_it_works_without_a_margin_and_where_only_luck_fails():
    inside = still(lambda states: (np.abs(states - 0.4) < 0.07).all(axis=1), 3)
    assert np.abs(harness.falsify(inside).start - 0.4).max() < 0.07
    assert harness.falsify(still(lambda states: 0.005)).found


def test_finding_nothing_is_not_called_safe_and_every_run_is_counted():
    steps = []
    found = harness.falsify(drift(trouble=steps.append, horizon=1), retreat, max_runs=150)
    assert (found.found, found.start, found.run) == (False, None, None)
    assert len(steps) == found.runs == 149
    assert "no evidence of safety" in found.statement()
    assert found.nearest == pytest.approx(0.9, abs=0.01)


def test_a_noisy_failure_is_stored_and_replays(tmp_path):
    system = drift(noise=0.05)
    found = harness.falsify(system, within=harness.Boxes([0], [0.5]), out=tmp_path)
    loaded = harness.load(tmp_path)
    assert loaded.summary() == found.summary()
    assert harness.replay(loaded, 0, system).exact


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_runs": 0}, "max_runs"),
        ({"tester": "planner", "max_runs": 20}, "max_runs must be over"),
        ({"within": lambda state: False}, "empty"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(harness.InputError, match=message):
        harness.falsify(ledge(), **options)


def test_the_command_finds_a_failure_to_replay(cli):
    assert cli("falsify", "--tester", "predictive", "--out", "found", "--json").json["found"]
    assert cli("replay", "found", 0, "--json").json["exact"]
    assert cli("report", "found").status == 2


def test_a_margin_that_flattens_near_failure_does_not_trap_it(robots):
    runs = [harness.falsify(robots, "cbf", seed=seed, max_runs=600).runs for seed in range(3)]
    assert sorted(runs)[1] < 400  # chance takes about 800
