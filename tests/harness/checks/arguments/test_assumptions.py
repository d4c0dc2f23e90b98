"""What was declared is seen to act, nothing is dropped unsaid, and each guess is a note."""

import itertools

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces
from scipy import stats

import agents
import harness
from harness import Ball, Boxes, Domain, InputError, RunError
from tests.systems import Drift, drift, push, retreat

RNG = np.random.default_rng


def facts(result, topic):
    return next((note.facts for note in result.notes if note.topic == topic), None)


class Samples:
    def predict(self, observations, deterministic=False, **_):
        return np.zeros((len(observations), 1)), None


JOBS = {
    "estimate": lambda system: harness.estimate(system, runs=20),
    "validate": lambda system: harness.validate(system, None, lambda _: True, epsilon=0.2),
    "quantify": lambda system: harness.quantify(system, epsilon=0.2),
    "falsify": lambda system: harness.falsify(system, None, max_runs=60),
    "consensus": lambda system: harness.consensus(
        system, {"a": None, "b": None}, epsilon=0.2, challenge=False, noise_floor=False
    ),
}


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_each_guess_reaches_every_kind_of_result_once(job):
    guessed = {"low": None, "high": None, "outside": None, "starts": [stats.uniform(0, 0.5)]}
    result = job(drift(subject=Samples(), disturbance=spaces.Box(-1, 1, (1,)), **guessed))
    topics = [each["topic"] for each in result.summary()["assumptions"]]
    assert topics == ["box-inferred", "deterministic the subject", "no-tester"]
    assert facts(result, "failure-never-seen") is not None


def test_nothing_is_said_where_nothing_was_guessed():
    assert not harness.estimate(drift(), push, runs=20).notes


def test_fewer_tries_than_were_asked_for_are_stated():
    result = agents.worst_case(drift(horizon=1), epsilon=0.2, steps=0, tries=64, max_runs=7200)
    said = facts(result, "fewer-tries")
    assert said["tries"] < said["asked"] == 64


def test_a_disturbance_that_is_written_to_a_wrapper_is_refused():
    def disturb(env, action, disturbance):
        env.x = env.unwrapped.x + disturbance
        return action

    with pytest.raises(InputError, match="disturbance changed none"):
        drift(
            env=lambda: gymnasium.Wrapper(Drift()),
            subject=retreat,
            disturbance=spaces.Box(-1, 1, (1,)),
            disturb=disturb,
        )


def test_none_is_false_only_beside_a_true():
    def failed(state):
        return True if state[0] >= 0.9 else None

    assert harness.estimate(drift(failed=failed), push, runs=300).rate == pytest.approx(
        1 / 3, abs=0.08
    )
    with pytest.raises(InputError, match="failed returns None"):
        drift(failed=lambda state: False if state[0] < 0.9 else None)


@pytest.mark.parametrize("region", [Ball([0], [0], 20), Boxes([340], [380]), Boxes([-20], [20])])
def test_a_failure_set_goes_on_across_the_seam(region):
    domain = Domain.from_bounds([0], [360], periodic=[0], failed=region)
    angles = np.array([[1.0], [19], [21], [339], [341], [359]])
    assert domain.in_failure(angles).tolist() == [True, True, False, False, True, True]


def test_an_open_ended_box_does_not_go_round():
    domain = Domain.from_bounds([0], [360], periodic=[0], failed=Boxes([340], [1e9]))
    assert domain.in_failure(np.array([[1.0], [341]])).tolist() == [False, True]


def test_each_box_of_starts_gets_runs_or_is_named():
    with pytest.raises(InputError, match=r"\[0.7\] to \[0.7\] gets no runs"):
        drift(starts=Boxes([[0], [0.7]], [[0.5], [0.7]]))
    drift(starts=Boxes([[0], [0.2]], [[0.5], [0.2]]))
    found = harness.estimate(drift(starts=Boxes([[0], [0.7]], [[0.5], [0.70001]])), push, runs=9)
    assert facts(found, "small-box-of-starts")["share"] == pytest.approx(2e-5, rel=1e-3)


@pytest.mark.parametrize("hard", [0.9, 0.25])
def test_a_fixed_share_of_hard_starts_is_in_small_draws_too(hard):
    def starts(rng, count):
        drawn = rng.uniform(0, 0.5, count)
        drawn[: count // 50] = hard
        return drawn

    domain, rng = Domain.from_bounds(starts=starts), RNG(0)
    drawn = np.concatenate([domain.sample(rng, 10) for _ in range(300)])
    assert (drawn == hard).mean() == pytest.approx(0.02, abs=0.008)


def test_independent_rows_are_drawn_as_they_are_asked_for():
    domain = Domain.from_bounds(starts=lambda rng, n: np.c_[rng.normal(size=n), rng.poisson(2, n)])
    assert [note.topic for note in domain.starts.notes] == ["box-inferred"]


def test_a_start_beyond_an_inferred_box_is_run():
    domain = Domain.from_bounds(starts=[stats.pareto(0.5)])
    beyond = (domain.sample(RNG(1), 10**6) > domain.high).sum()
    assert beyond >= 1
    assert beyond == pytest.approx(10**6 * stats.pareto(0.5).sf(domain.high[0]), abs=25)


def test_starts_that_the_users_box_cuts_are_counted():
    found = harness.estimate(drift(starts=[stats.norm(0.5, 0.15)]), push, runs=50)
    assert facts(found, "starts-cut")["share"] == pytest.approx(
        2 * stats.norm.sf(0.5 / 0.15), rel=0.6
    )


def test_a_distribution_with_vector_arguments_has_a_dimension_for_each():
    drawn = Domain.from_bounds(starts=stats.norm([0, 10], scale=[1, 2])).sample(RNG(0), 4000)
    assert [*drawn.mean(axis=0), *drawn.std(axis=0)] == pytest.approx([0, 10, 1, 2], abs=0.1)


def test_a_state_past_the_limit_of_dimensions_is_refused():
    with pytest.raises(InputError, match="over the limit of 10,000"):
        Domain.from_bounds(np.zeros(10_001), np.ones(10_001))


def test_resets_that_are_thrown_away_are_bounded_and_reported():
    resets = itertools.count()

    class Scattered(Drift):
        def reset(self, **keywords):
            super().reset(**keywords)
            next(resets)
            self.x = self.np_random.uniform(0, 0.8, 1)
            return self.x, {}

    system = drift(env=Scattered, starts="reset", set_state=None, horizon=1)
    found = harness.estimate(system, push, runs=40, within=Boxes([0], [0.04]))
    assert 19 * 40 / 2 < facts(found, "unused-resets")["resets"] < 19 * 40 * 3
    before = next(resets)
    with pytest.raises(InputError, match="too small"):
        system.domain.sample_where(lambda states: states[:, 0] < 1e-4, RNG(0), 100)
    assert next(resets) - before < 13_000


@pytest.mark.parametrize(
    ("other", "message"),
    [({"starts": None}, "reach further"), ({"failed": Boxes([0.95], [1])}, "leaves out")],
)
def test_loading_with_a_system_adds_no_state_to_a_set(other, message, tmp_path):
    starts = {"starts": Boxes([[0], [0.8]], [[0.2], [1]])}
    harness.validate(drift(**starts), retreat, lambda _: True, epsilon=0.2).save(tmp_path)
    assert harness.load(tmp_path, drift(**starts)).certified
    with pytest.raises(InputError, match=message):
        harness.load(tmp_path, drift(**starts | other))


def breaks_at(steps, error):
    """A job's system, whose environment raises at these steps, counted over all jobs."""
    made = itertools.count()

    def trouble(env):
        if next(made) in steps:
            raise error

    return drift(trouble=trouble, horizon=1, copies=4)


@pytest.mark.parametrize(("step", "retries"), [(0, 2), (90, 2), (90, 0)])
def test_resuming_does_not_hide_a_random_fault(step, retries, tmp_path):
    system, options = breaks_at({step}, FloatingPointError()), {"runs": 100, "retries": retries}
    options |= {"out": tmp_path, "check": False}
    with pytest.raises(RunError, match="FloatingPointError"):
        harness.estimate(system, **options)
    with pytest.raises(RunError, match="resuming would hide"):
        harness.estimate(system, **options)
    assert harness.estimate(system, overwrite=True, **options).rate == 0


def test_resuming_after_an_outage_says_so(tmp_path):
    system, options = breaks_at({88, 89, 90}, OSError()), {"runs": 100, "check": False}
    with pytest.raises(RunError, match="tried 3 times"):
        harness.estimate(system, out=tmp_path, **options)
    resumed = harness.estimate(system, out=tmp_path, **options)
    assert facts(resumed, "resumed-after-fault") == {"stops": 1}


class OneAtATime:
    def reset(self):
        self.left = 1.0

    def act(self, observation, deterministic=True):
        action, self.left = [self.left], 0.0
        return action


class Filtered(OneAtATime):
    __call__ = OneAtATime.act

    def predict(self):
        raise NotImplementedError


@pytest.mark.parametrize("kind", [OneAtATime, Filtered])
def test_a_controller_is_known_by_what_its_methods_take(kind):
    expected = harness.estimate(drift(horizon=1), push, runs=100).rate
    assert harness.estimate(drift(subject=kind()), runs=100).rate == expected > 0
    assert harness.estimate(drift(), kind(), runs=100).rate == expected
