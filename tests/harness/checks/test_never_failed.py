"""When no run fails, random actions show whether the failure rule can fire at all."""

import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from gymnasium.vector import SyncVectorEnv

import harness
from tests.systems import drift, retreat

WARNING = "the failure rule has never been seen to fire"


class Line(gymnasium.Env):
    observation_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)
    action_space = spaces.Box(-1, 1, (1,), np.float64)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.x = self.np_random.uniform(-0.1, 0.1, 1)
        return self.x.copy(), {}

    def step(self, action):
        self.x = self.x + 0.1 * np.clip(action, -1, 1)
        return self.x.copy(), 0.0, False, False, {}


class Unbounded(Line):
    action_space = spaces.Box(-np.inf, np.inf, (1,), np.float64)


class Choices(Line):
    action_space = spaces.Discrete(3, start=-1)


class Fussy(Line):
    def step(self, action):
        if abs(action[0]) > 0.2:
            raise ValueError("illegal action")
        return super().step(action)


def line(wall, env=Line, build=harness.GymSystem, **changes):
    """The subject stays near 0. A run with random actions can get as far as 2."""
    given = {"subject": lambda seen: -seen, "failed": lambda state: bool(abs(state[0]) > wall)}
    return build(env, starts="reset", horizon=20, **given | changes)


def everywhere(system, **options):
    return harness.validate(system, None, lambda state: True, epsilon=0.05, **options)


KINDS = {
    "subject": {},
    "no subject": {"subject": None},
    "unbounded": {"env": Unbounded},
    "discrete": {"env": Choices, "subject": lambda seen: 0},
    "warm-up": {"warm_up": 2},
    "vector": {"env": lambda: SyncVectorEnv([Line] * 2), "build": harness.GymSystem.from_vector},
}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_only_a_rule_that_cannot_fire_is_warned_of(kind):
    works, broken = everywhere(line(1, **kind)), everywhere(line(1000, **kind))
    assert works.certified and broken.certified and works.runs == broken.runs
    assert "never" not in works.statement() + " ".join(works.caveats())
    assert f"{WARNING}, even with random actions" in broken.statement()


def test_a_requirement_is_judged_in_those_runs_too():
    for wall in (1, 1000):
        system = line(wall, failed=None, requirement=f"always(abs(s0) < {wall})")
        assert (WARNING in everywhere(system).statement()) == (wall == 1000)


def test_leaving_the_box_does_not_vouch_for_the_users_own_rule():
    box = {"low": [-0.5], "high": [0.5], "outside": "unsafe"}
    assert WARNING in everywhere(line(1000, **box)).statement()
    assert WARNING not in everywhere(line(0.3, **box)).statement()


def test_without_random_actions_it_is_not_said_that_they_were_tried():
    box = {"low": [0], "high": [1], "horizon": 1, "margin": lambda states: 2 - states[:, 0]}
    no_actions = everywhere(harness.GymSystem.from_dynamics(lambda states, *_: states, **box))
    for result in (no_actions, everywhere(line(1), check=False)):
        assert f"no run failed, and {WARNING}." in result.statement()


@pytest.mark.parametrize("wall", [0.5, 1000])
def test_a_function_that_never_failed_is_warned_of(wall):
    system = harness.GymSystem.from_function(failed=lambda x, seed: x[0] > wall, low=[0], high=[1])
    result = harness.quantify(system, None, "rules", epsilon=0.1, max_runs=300)
    assert result.certified and (f"{WARNING}." in result.statement()) == (wall == 1000)


def test_a_fault_is_no_sign_that_the_rule_works_and_does_not_cost_the_result():
    result = everywhere(line(1, Fussy))
    assert result.certified and WARNING in result.statement()
    assert "illegal action" in " ".join(result.caveats())


def test_every_claim_carries_the_warning(tmp_path):
    system, quick = line(1000), {"challenge": False, "noise_floor": False, "ranking_runs": 10}
    harness.consensus(system, {"a": None, "b": None}, epsilon=0.3, out=tmp_path, **quick)
    agreed = harness.load(tmp_path)
    change = harness.compare(system, system, tolerance=0.2, search_runs=0)
    logged = harness.from_runs(
        np.linspace(0, 1, 300)[:, None] ** 2, np.zeros(300, bool), epsilon=0.2, independent=True
    )
    for claim in (agreed, agreed.common, agreed.results["a"], change, logged):
        assert WARNING in claim.statement()


def test_assertions_warn_of_every_caveat_and_of_nothing_else():
    safe = partial(
        harness.testing.assert_safe, tester=None, safe_set=lambda state: True, epsilon=0.2
    )
    with pytest.warns(UserWarning) as caught:
        safe(line(1000, subject=None), check=False)
    said = " ".join(str(each.message) for each in caught)
    assert all(words in said for words in ("never seen", "check=False", "No tester was given"))
    assert {each.filename for each in caught} == {__file__}
    with pytest.warns(UserWarning) as caught:
        harness.testing.assert_no_worse(line(1000), line(1000), tolerance=0.2, search_runs=0)
    assert any("never seen" in str(each.message) for each in caught)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        safe(drift(subject=retreat))
