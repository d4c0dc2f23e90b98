"""Comparisons of versions whose differences are known."""

import re

import gymnasium
import numpy as np
import pytest
from gymnasium import spaces

import harness
from harness.execution.resuming import Recording
from harness.execution.simulator import Simulator
from harness.jobs.compare import search
from harness.jobs.compare.pairs import PairCounter
from tests.systems import Drift, Jitter, drift, ledge, push, still, stored_form, toy

QUICK = {"search_runs": 0}


@pytest.fixture(autouse=True)
def small_pool(monkeypatch):
    monkeypatch.setattr(search, "_POOL", 10_000)


def beyond(edge, dimensions=1, **facts):
    return still(lambda states: states[:, 0] > edge, dimensions, **facts)


def in_corner(states):
    return (states[:, 1] > 0.8) & (states[:, 2] < 0.1)


def traded(**facts):
    """Better by 0.1 along one dimension, and worse by 0.014 in a corner of two others."""
    return beyond(0.7, 4, **facts), still(lambda s: (s[:, 0] > 0.8) | in_corner(s), 4, **facts)


def driven(gain, **changes):
    return drift(subject=lambda observation: [gain], **changes)


def topics(change):
    return {note.topic for note in change.notes}


@pytest.mark.parametrize(("edge", "verdict"), [(0.7, "worse"), (0.8, "no-worse"), (0.95, "better")])
def test_the_verdict_and_the_difference(edge, verdict):
    change = harness.compare(beyond(0.8), beyond(edge), **QUICK)
    assert change.verdict == verdict or (verdict, change.verdict) == ("better", "no-worse")
    assert change.difference.low <= 0.8 - edge <= change.difference.high
    assert change.runs < 1500
    assert np.array_equal(change.pairs.failed, change.pairs.starts > [0.8, edge])


def test_not_shown_to_differ_is_undecided_and_says_what_would_decide(tmp_path, monkeypatch):
    versions = beyond(0.8), beyond(0.8)
    first = harness.compare(*versions, max_runs=400, out=tmp_path, **QUICK)
    assert (first.verdict, first.runs <= 400) == ("undecided", True)
    made, answer = [], Simulator.answer
    monkeypatch.setattr(Simulator, "answer", lambda *a: made.append(len(a[1])) or answer(*a))
    more = harness.compare(*versions, max_runs=first.runs_to_decide, out=tmp_path, **QUICK)
    assert more.verdict == "no-worse"
    assert sum(made) <= more.runs - 250
    assert more.runs > 0.7 * first.runs_to_decide


@pytest.mark.parametrize("starts", [None, lambda rng, n: rng.random((n, 4))], ids=["box", "drawn"])
def test_a_better_version_is_still_worse_somewhere(starts, tmp_path):
    old, new = traded(**{"starts": starts} if starts else {})
    harness.compare(old, new, max_runs=2500).save(tmp_path)
    change = harness.load(tmp_path)
    (region,) = change.regressions
    states = np.random.default_rng(0).random((50_000, 4))
    worse, held = in_corner(states) & (states[:, 0] <= 0.7), region.contains(states)
    assert change.verdict == "better"
    assert min(worse[held].mean(), held[worse].mean()) > 0.6
    assert region.share == pytest.approx(held.mean(), rel=0.3)
    assert region.new.low <= (in_corner(states) | (states[:, 0] > 0.8))[held].mean()
    columns = {f"s{dim}": states[:, dim] for dim in range(4)}
    assert np.array_equal(held, np.all([eval(rule, columns) for rule in region.rules], axis=0))
    assert region.contains(region.pair.start) is True
    played = change.replay(old, new)
    assert (played.exact, played.old.failed, played.new.failed) == (True, False, True)
    assert not change.replay(new, old).exact
    assert harness.replay(change, 0, new).exact


def test_regions_are_confirmed_only_on_pairs_that_no_fit_saw(monkeypatch):
    seen, run = [], PairCounter._run

    def recording(self, starts, seeds, stage, **asked):
        seen.append((stage, starts))
        return run(self, starts, seeds, stage, **asked)

    monkeypatch.setattr(PairCounter, "_run", recording)
    (region,) = harness.compare(*traded(), max_runs=2500).regressions
    earlier = np.vstack([starts for stage, starts in seen if stage != "confirming"])
    assert not np.isin(region.pairs.starts, earlier).any()


def test_noise_is_no_regression_even_if_the_search_proposes_it(monkeypatch):
    def proposals(self, survey, budget):
        yield from ()
        return [search.Rules([f"s0 >= {edge}"], ["s0"]) for edge in (0.1, 0.3, 0.5, 0.7)]

    monkeypatch.setattr(search.RegionSearch, "regions", proposals)
    old = toy(lambda states, _, luck: (states, luck < 0.3))
    new = toy(lambda states, _, luck: (states, luck > 0.7))
    changes = [harness.compare(old, new, max_runs=2000, seed=seed) for seed in range(10)]
    assert sum(bool(c.regressions) or c.verdict in ("worse", "better") for c in changes) <= 1
    assert all(change.missed > 0.3 for change in changes)


def test_finding_none_gives_the_size_of_what_could_be_missed():
    change = harness.compare(beyond(0.8), beyond(0.9), max_runs=2000)
    assert change.regressions == []
    assert 1 - 0.1 ** (1 / len(change.pairs)) < change.missed < 6 / len(change.pairs)
    assert "could have been missed" in change.statement()


def test_a_pair_shares_its_noise_and_has_no_other_pairs():
    """The tester draws for the runs still going, so in a batch a failure shifts all its numbers."""
    old, new = ledge(horizon=4), ledge(moves=lambda actions: 2 * actions[:, 0], horizon=4)
    change = harness.compare(old, new, Jitter(), max_runs=500, tolerance=0, **QUICK)
    assert "one pair at a time" in topics(change)
    for start, seeds, failed in zip(*list(vars(change.pairs).values())[:3], strict=True):
        pushes = harness.utils.seeding.tester_generator(seeds[:1]).uniform(-1, 1, 4)
        for gain, has_failed in zip((0.1, 0.2), failed, strict=True):
            places = [start[0]]
            for each in pushes:
                places.append(np.clip(places[-1] + gain * each, 0, 1))
            assert has_failed == (max(places) >= 0.9)
    apart = harness.compare(old, new, Jitter(), max_runs=500, share_noise=False, **QUICK)
    assert "one pair at a time" not in topics(apart)
    assert (apart.pairs.seeds[:, 0] != apart.pairs.seeds[:, 1]).all()


def test_a_testers_memory_does_not_pass_from_one_version_to_the_other():
    class Tiring:
        def __init__(self):
            self.strength = 1.0

        def __call__(self, observation):
            self.strength /= 2
            return [self.strength]

    change = harness.compare(drift(), drift(), Tiring(), max_runs=300, **QUICK)
    assert change.pairs.failed.any()
    assert not change.pairs.changes.any()


def test_a_version_that_breaks_is_worse():
    def trouble(env):
        if env.x[0] < 0.3:
            raise RuntimeError("lost")

    with pytest.raises(harness.RunError, match="lost"):
        harness.compare(drift(), drift(trouble=trouble))
    change = harness.compare(drift(), drift(trouble=trouble), on_fault="fail", **QUICK)
    assert change.verdict == "worse"
    assert "broken-runs (new)" in topics(change)
    both = [drift(trouble=trouble)] * 2
    assert (
        harness.compare(*both, on_fault="fail", max_runs=400, tolerance=0.1).verdict == "undecided"
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizon": 2}, "horizon"),
        ({"high": [0.8]}, "starts"),
        ({"starts": lambda rng, n: rng.random((n, 1)) ** 2}, "starts"),
        ({"failed": lambda state: state[0] >= 0.901}, "failure sets"),
        ({"requirement": "always(s0 < 2)"}, "what failure is"),
        ({"outside": "free"}, "what failure is"),
        ({"names": ["x"]}, "dimensions"),
    ],
)
def test_another_test_is_refused(changes, words):
    with pytest.raises(harness.InputError, match=words):
        harness.compare(drift(), drift().replace(**changes))


def test_the_same_failure_in_other_code_is_taken_and_other_failed_runs_are_not():
    same = drift(failed=lambda state: state[0] >= 0.9)
    assert harness.compare(drift(), same, push, tolerance=0.1, **QUICK).verdict == "no-worse"
    old, new = (drift(failed_run=lambda s, a, top=top: s.max() > top) for top in (0.5, 0.6))
    with pytest.raises(harness.InputError, match="failed_run"):
        harness.compare(old, new)


def test_what_may_mislead_is_said():
    one = driven(0.0)
    assert "same-version" in topics(harness.compare(one, one, max_runs=200))
    old, new = (driven(0.0, disturbance=spaces.Box(-size, size, (1,))) for size in (1, 0.5))
    assert "other-disturbance" in topics(harness.compare(old, new, max_runs=200))


def test_an_adversary_of_one_version_is_called_unfair(tmp_path):
    from agents.array_policy import ArrayPolicy
    from harness.storage.folder import write_versioned

    old, new = drift(), drift(noise=0.01)
    layer = [np.zeros((1, 2))], [np.ones(2)], ["Identity"], "clipped"
    ArrayPolicy(*layer, Drift.observation_space, Drift.action_space).save(tmp_path / "policy.npz")
    for version, system in {None: None, "old": old, "new": new}.items():
        if system:
            write_versioned(tmp_path / "training.json", {"system": system.identity}, 1)
        notes = harness.compare(old, new, tmp_path, max_runs=150).notes
        assert [n.facts for n in notes if n.topic == "unfair-tester"] == [{"trained_on": version}]


def test_it_resumes_and_its_folder_refuses_another_version(tmp_path, monkeypatch):
    old, new = traded()
    whole, requests, real = harness.compare(old, new, max_runs=1200), [], Recording.open

    def open_or_stop(self, request):
        requests.append(request)
        if len(requests) == 26:
            raise KeyboardInterrupt
        return real(self, request)

    monkeypatch.setattr(Recording, "open", open_or_stop)
    with pytest.raises(KeyboardInterrupt):
        harness.compare(old, new, max_runs=1200, out=tmp_path)
    for _ in ("resumed", "finished"):
        assert stored_form(harness.compare(old, new, max_runs=1200, out=tmp_path)) == stored_form(
            whole
        )
    with pytest.raises(harness.InputError, match="different settings"):
        harness.compare(old, old, max_runs=1200, out=tmp_path)


@pytest.mark.slow
def test_workers_change_nothing():
    versions = ledge(horizon=3), ledge(moves=lambda actions: 2 * actions[:, 0], horizon=3)
    one, two = (harness.compare(*versions, Jitter(), max_runs=400, workers=n) for n in (1, 2))
    assert stored_form(one) == stored_form(two)


def test_replace_changes_only_what_is_asked():
    old = driven(0.1, stress={"action_delay": (0, 2)})
    new = old.replace(subject=lambda observation: [1.0])
    assert (new.domain.names, old.subject(0)) == (["s0", "action_delay"], [0.1])
    assert harness.compare(old, new, **QUICK).verdict == "worse"
    with pytest.raises(harness.InputError, match="horizon"):
        old.replace(horizen=3)
    with pytest.raises(harness.InputError, match="no subject to replace"):
        drift().replace(subject=push)


def test_replace_hands_a_subject_to_an_environment_that_takes_one(robots):
    def idle(observation):
        return np.zeros(2)

    new = robots.replace(subject=idle)
    assert (new.subject, new.action_space) == (idle, robots.action_space)


def test_replace_takes_the_arguments_of_from_mujoco():
    pytest.importorskip("mujoco")
    make = lambda: gymnasium.make("InvertedPendulum-v5")  # noqa: E731
    old = harness.GymSystem.from_mujoco(make, subject=lambda _: [0.0], horizon=5, push="pole")
    new = old.replace(force=2.0).replace(spread=0.01)
    assert new.action_space.high.tolist() == [2.0]
    assert np.allclose(new.domain.width, 0.02)


def test_replace_takes_the_arguments_of_from_dynamics_and_from_vector():
    def step(shift):
        return lambda states, actions, rng: states + shift

    box = {"low": [0], "high": [1], "horizon": 1, "outside": "clip"}
    old = harness.GymSystem.from_dynamics(step(0.1), margin=lambda s: 0.9 - s[:, 0], **box)
    assert harness.compare(old, old.replace(step=step(0.3)), **QUICK).verdict == "worse"
    old = harness.GymSystem.from_vector(
        "CartPole-v1",
        subject=lambda seen: (seen[:, 2] + seen[:, 3] > 0).astype(int),
        starts="reset",
        terminated="failure",
        horizon=15,
        copies=16,
    )
    new = old.replace(subject=lambda seen: np.ones(len(seen), dtype=int))
    assert harness.compare(old, new, **QUICK).verdict == "worse"


def test_a_robot_that_is_healthy_for_longer_is_refused():
    pytest.importorskip("mujoco")
    old = harness.GymSystem.from_mujoco("Hopper-v5", subject=lambda _: np.zeros(3), horizon=5)
    with pytest.raises(harness.InputError, match="what failure is"):
        harness.compare(old, old.replace(env_kwargs={"healthy_angle_range": (-0.21, 0.21)}))


class Patched:
    """It fails in one cell of twenty, apart from those that it was patched for."""

    def __init__(self, cells):
        self._cells = frozenset(cells)

    def __call__(self, seen):
        cell = int(seen[0] * 100_000)
        return [float(cell % 20 == 0 and cell not in self._cells)]


def test_a_version_that_was_patched_for_its_failures_meets_other_starts():
    old = driven(0.0, failed=None, failed_step=lambda step: step.action[0] > 0.5, horizon=1)
    first, second = (
        harness.compare(old, old.replace(subject=Patched(cells)), max_runs=200, **QUICK)
        for cells in ([], [20])
    )
    assert not np.isin(first.pairs.starts, second.pairs.starts).any()


@pytest.mark.parametrize("budgets", [(1000, 1400), (300, 2000)], ids=["same search", "new search"])
def test_a_larger_budget_counts_every_run_of_both_jobs(budgets, tmp_path, monkeypatch):
    made, answer = [], Simulator.answer
    monkeypatch.setattr(Simulator, "answer", lambda *a: made.append(len(a[1])) or answer(*a))
    versions = beyond(0.95, 2), still(lambda states: states[:, 1] > 0.95, 2)
    asked = {"tolerance": 0, "beta": 1e-3, "check": False, "share_noise": False, "out": tmp_path}
    first, more = (harness.compare(*versions, max_runs=runs, **asked) for runs in budgets)
    assert 0.9 * budgets[1] < sum(made) == more.runs <= budgets[1]
    assert np.array_equal(more.pairs.starts[: len(first.pairs)], first.pairs.starts)
    assert len(np.unique(more.pairs.starts, axis=0)) == len(more.pairs) > len(first.pairs)


def test_what_newly_fails_in_the_regions_is_a_part_of_all_that_does(monkeypatch):
    def overlapping(self, survey, budget):
        yield from ()
        return [search.Rules([f"s0 >= {edge}"], ["s0"]) for edge in (0.7, 0.75)]

    monkeypatch.setattr(search.RegionSearch, "regions", overlapping)
    change = harness.compare(beyond(1), beyond(0.6), max_runs=2500)
    part = float(re.search(r"about ([\d.]+)% of all starts", change.statement())[1]) / 100
    assert len(change.regressions) == 2
    assert part == pytest.approx(0.3, abs=0.1)
    assert part < change.missed
