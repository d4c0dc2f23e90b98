"""A version must not look better because its test is easier."""

import numpy as np
import pytest
from gymnasium.spaces import Box

import harness
from harness.jobs.compare.fairness import fairness_notes, refuse_other_tests


def limited(*limits):
    return harness.GymSystem.from_dynamics(
        lambda states, actions, rng: states + 1,
        low=[-0.05] * 3,
        high=[0.05] * 3,
        outside="free",
        horizon=5,
        margin=lambda states: (np.array(limits) - np.abs(states)).min(axis=1),
    )


@pytest.mark.parametrize("others", [0.06, np.inf])
@pytest.mark.parametrize("limit", [2.4, 900])
def test_a_limit_far_from_the_starts_is_compared_too(limit, others):
    old = limited(others, limit, others)
    refuse_other_tests(old, limited(others, limit, others))
    with pytest.raises(harness.InputError, match="their failure sets"):
        refuse_other_tests(old, limited(others, 1.001 * limit, others))


def test_a_milder_stress_or_disturbance_is_a_caveat():
    old = harness.GymSystem(
        "Pendulum-v1",
        subject=lambda seen: -0.1 * seen[2:],
        starts="reset",
        failed=lambda state: state[2] > 3,
        horizon=3,
        stress={"observation_noise": 0.5},
        disturbance=Box(-1, 1, (1,)),
        disturb=lambda env, action, push: action + push,
    )

    def topics(**changed):
        systems = {"old": old, "new": old.replace(**changed)}
        return [note.topic for note in fairness_notes(systems, None) if note.kind == "caveat"]

    assert topics(subject=lambda seen: -0.2 * seen[2:]) == []
    assert topics(stress={"observation_noise": 0.01}) == ["other-stress"]
    assert topics(disturb=lambda env, action, push: action + push / 10) == ["other-disturbance"]
