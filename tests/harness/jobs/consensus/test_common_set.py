"""The certificate of the set that survives all testers."""

import numpy as np
from gymnasium import spaces

import harness


def test_the_common_set_counts_the_failures_among_its_runs():
    def step(states, actions, rng):
        return states + 9 * (rng.random(states.shape) < 0.015)

    system = harness.GymSystem.from_dynamics(
        step,
        low=[0],
        high=[1],
        horizon=1,
        failed=harness.Boxes([2], [np.inf]),
        disturbance=spaces.Box(-1, 1, (1,)),
    )
    quick = {"challenge": False, "noise_floor": False, "condition_states": 0, "max_runs": 600}
    counts = []
    for seed in range(2):
        testers = {"a": "random", "b": "bang-bang"}
        common = harness.consensus(system, testers, epsilon=0.1, seed=seed, **quick).common
        counts += [
            (certificate.failures, check.counterexamples.failures)
            for certificate, check in zip(common.certificates, common.checks, strict=False)
        ]
    said, seen = zip(*counts, strict=True)
    assert said == seen and sum(seen) > 0
