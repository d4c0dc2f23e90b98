"""The user's own episode loop as a system. Its failure probabilities are known in closed form."""

import itertools
import os
import random

import gymnasium
import numpy as np
import pytest
from distributed import LocalCluster
from scipy import stats

import harness
from harness import InputError, RunError
from harness.simulation.answers import read_failed, read_margin
from tests.systems import stored_form

from_function = harness.GymSystem.from_function
BOX = {"low": [0, 0], "high": [1, 1], "names": ["x", "y"]}
SURE = 1e-6  # the chance that an interval misses


def room(start, seed, wind=0.0):
    """Given x, a run fails with probability clip(5 (x + wind - 0.7), 0, 1): 0.2 on average."""
    return 0.9 - start[0] - wind - np.random.default_rng(seed).uniform(0, 0.2)


def crashed(start, seed, wind=0.0):
    return room(start, seed, wind) <= 0


def chance(starts, wind=0.0):
    return np.clip(5 * (starts[:, 0] + wind - 0.7), 0, 1)


def coin(rate):
    return from_function(failed=lambda start, seed: np.random.default_rng(seed).random() < rate)


def as_imported():
    return SURE


def topics(result):
    return {note.topic for note in result.notes}


def holds(estimate, rate):
    return estimate.low <= rate <= estimate.high


@pytest.mark.parametrize("given", [{"failed": crashed}, {"margin": room}])
def test_an_estimate_holds_the_true_rate(given):
    system = from_function(**given, **BOX)
    assert isinstance(system, harness.GymSystem)
    assert holds(calm := harness.estimate(system, runs=1500, beta=SURE), 0.2)
    assert holds(harness.estimate(system, 0.3, runs=1500, beta=SURE), 0.5)
    assert not calm.notes


def test_starts_may_have_a_distribution():
    system = from_function(failed=lambda start, seed: start[0] > 1, starts=[stats.norm()])
    assert holds(harness.estimate(system, runs=2000, beta=SURE), stats.norm.sf(1))


def test_every_call_is_counted_and_gets_its_own_start_an_int_and_the_very_tester():
    calls, tester = [], object()

    def episode(start, seed, given):
        calls.append((start.copy(), seed, given))
        start[:] = np.nan
        return calls[-1][0][0] > 0.5

    found = harness.estimate(from_function(failed=episode, **BOX), tester, runs=50)
    assert len(calls) == found.runs + found.check_runs
    assert all(start.shape == (2,) and np.isfinite(start).all() for start, _, _ in calls)
    assert all(type(seed) is int and 0 <= seed < 2**31 and t is tester for _, seed, t in calls)


@pytest.mark.parametrize(
    ("method", "given"), [("learned", {"failed": crashed}), ("rules", {"margin": room})]
)
def test_a_certified_set_keeps_its_bound_and_is_stored_replayed_and_reported(
    method, given, tmp_path, rough_learning
):
    system = from_function(**given, **BOX)
    options = {"epsilon": 0.05, "beta": 1e-3, "max_runs": 2000, "out": tmp_path / "set"}
    harness.quantify(system, None, method, **options)
    result, starts = harness.load(tmp_path / "set"), np.random.default_rng(0).random((20_000, 2))
    inside = starts[result.safe_set.contains(starts)]
    assert result.certified and len(inside) > 10_000 and chance(inside).mean() <= 0.05
    assert "step" not in result.statement() and "early" not in result.statement()
    played = harness.replay(result, 0, system)
    assert played.exact and crashed(played.states[0], played.original.seed)
    if method == "rules":
        harness.report(result, tmp_path / "report.html")
        assert f"the seed {played.original.seed}" in (tmp_path / "report.html").read_text()


def test_validate_tells_a_true_claim_from_a_false_one():
    system, options = from_function(failed=crashed, **BOX), {"epsilon": 0.05, "max_runs": 2000}
    assert harness.validate(system, None, "x <= 0.7", **options).certified
    assert harness.validate(system, 0.3, "x <= 0.7", **options).refuted


def test_falsify_follows_the_margin_and_its_replay_takes_the_tester():
    def distance(start, seed, radius):  # 3 starts in 10,000 fail
        return np.hypot(*(start - 0.3)) - radius

    system = from_function(margin=distance, **BOX)
    found = harness.falsify(system, 0.01, max_runs=500)
    assert found.found and np.hypot(*(found.start - 0.3)) <= 0.01
    assert "step" not in str(found)
    assert harness.replay(found, 0, system, tester=0.01).exact
    assert "NOT fail" in str(harness.replay(found, 0, system, tester=-1))
    with pytest.raises(RunError, match="give it again as `tester`"):
        harness.replay(found, 0, system)


def test_compare_finds_where_it_got_worse(tmp_path):
    old = from_function(failed=crashed, **BOX)
    new = old.replace(failed=lambda start, seed: crashed(start, seed) or start[1] > 0.8)
    change = harness.compare(old, new, beta=1e-3, max_runs=2000)
    assert change.verdict == "worse" and change.difference.low <= 0.16 <= change.difference.high
    assert "y" in change.regressions[0].where and change.replay(old, new).exact
    assert "0 steps" not in str(change)


def test_with_no_box_estimate_and_compare_work(tmp_path):
    assert holds(harness.estimate(coin(0.3), runs=1000, beta=SURE), 0.3)
    harness.compare(coin(0.1), coin(0.3), beta=1e-3, out=tmp_path / "change")
    change = harness.load(tmp_path / "change")
    assert change.verdict == "worse" and change.difference.low <= 0.2 <= change.difference.high
    assert change.replay(coin(0.1), coin(0.3)).exact
    harness.report(change, tmp_path / "report.html")
    assert "Verdict: worse" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    "job",
    [
        harness.quantify,
        harness.falsify,
        lambda system: harness.validate(system, None, lambda start: True),
        lambda system: harness.estimate(system, within=lambda start: True),
        lambda system: harness.estimate(system, method="importance"),
        lambda system: harness.consensus(system, {"a": 1, "b": 2}),
        lambda system: harness.compare(system, system, search_runs=100),
    ],
)
def test_with_no_box_the_other_jobs_are_refused(job):
    with pytest.raises(InputError, match="only its seed varies"):
        job(from_function(failed=lambda start, seed, tester=None: False))


def test_consensus_passes_each_tester(rough_learning):
    found = harness.consensus(
        from_function(failed=crashed, **BOX),
        {"calm": 0.0, "windy": 0.4},
        epsilon=0.05,
        max_runs=800,
        noise_floor=False,
    )
    assert found.verdict == "no-consensus" and found.conditions[0].status == "not tested"


@pytest.mark.parametrize(
    "job",
    [
        lambda system: harness.quantify(system, delta=[0.1, 0.1], event="failure"),
        lambda system: harness.validate(system, None, "x < 1", event="failure-or-leaving"),
        lambda system: harness.falsify(system, search_actions=True),
        lambda system: system.adversary_env(),
    ],
)
def test_what_needs_steps_is_refused(job):
    with pytest.raises(InputError, match="made by from_function"):
        job(from_function(failed=crashed, **BOX))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: from_function(**BOX), "exactly one function"),
        (lambda: from_function(failed=crashed, margin=room), "exactly one function"),
        (lambda: from_function(failed=lambda state: True), r"must take \(start, seed\)"),
        (lambda: from_function(failed=crashed, starts="reset"), "leave out starts"),
        (lambda: from_function(failed=crashed, names=["x"]), "give low and high"),
        (lambda: coin(0.1).replace(horizon=5), "takes no horizon"),
        (lambda: harness.estimate(coin(0.1), "planner"), "third argument"),
    ],
)
def test_wrong_arguments_are_named(make, message):
    with pytest.raises(InputError, match=message):
        make()


NO_ANSWERS = [None, "False", "", [], (False, {}), {}, np.zeros(2), np.ma.masked, 1j, iter([])]


@pytest.mark.parametrize(
    ("kind", "returned"),
    [
        *itertools.product(["failed", "margin"], NO_ANSWERS),
        *[("failed", each) for each in (0.5, -1, 2, np.nan)],
        *[("margin", each) for each in (True, False, np.True_, np.array([True]))],
    ],
)
def test_what_is_no_answer_stops_the_job_whatever_the_options(kind, returned):
    system = from_function(**{kind: lambda start, seed: returned})
    with pytest.raises(InputError, match=f"{kind} must return"):
        harness.estimate(system, runs=5, on_fault="fail", check=False)


def test_numpy_values_are_answers():
    returned = np.True_, 1, np.array([False]), np.float32(0)
    assert [read_failed(each)[0] for each in returned] == [True, True, False, False]
    assert [read_margin(each) for each in (0, np.array([0.5]))] == [(True, 0), (False, 0.5)]


@pytest.mark.parametrize("trouble", [lambda: 1 / 0, exit, lambda: np.nan, lambda: np.inf])
def test_a_broken_run_stops_the_job_or_counts_as_a_failure(trouble):
    system = from_function(margin=lambda start, seed: trouble() if start[0] > 0.7 else 2.0, **BOX)
    with pytest.raises((InputError, RunError), match="with seed"):
        harness.estimate(system, runs=200)
    assert holds(harness.estimate(system, runs=600, beta=SURE, on_fault="fail"), 0.3)


def test_an_exception_that_a_retry_would_hide_is_a_failure():
    calls = itertools.count()

    def flaky(start, seed):
        return 1 / (next(calls) % 5) < 0  # of four runs, one raises and is tried again

    assert harness.estimate(from_function(failed=flaky), runs=100, check=False).failures == 25


def test_global_generators_are_seeded_for_each_run_and_put_back():
    system = from_function(margin=lambda start, seed: np.random.random() + random.random() - 0.5)
    before = random.getstate()
    found = harness.estimate(system, runs=1000, beta=SURE)
    assert holds(found, 0.125) and not found.notes and random.getstate() == before


@pytest.mark.parametrize("rate", [0.5, 0.01])
def test_a_function_that_ignores_its_seed_runs_and_is_noted(rate):
    rng = np.random.default_rng()
    system = from_function(failed=lambda start, seed: rng.random() < rate)
    found = harness.estimate(system, runs=3000, beta=SURE)
    assert holds(found, rate) and "replays will differ" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("given", "topic"),
    [
        ({"margin": lambda start, seed: 2.0}, "same-margin"),
        ({"failed": lambda start, seed: False}, "seed-untested"),
        ({"failed": lambda start, seed: False}, "failure-never-seen"),
    ],
)
def test_doubtful_answers_are_noted(given, topic):
    assert topic in topics(harness.estimate(from_function(**given), runs=20))


def test_a_name_that_suggests_success_is_noted():
    def is_safe(start, seed):
        return seed % 2

    found = harness.estimate(from_function(failed=is_safe), runs=20)
    assert "function-may-mean-success" in topics(found)


class Engine:
    """It can be started once in a process, and cannot be copied or sent once it has been."""

    def __init__(self):
        self.process, self.calls, self.stop_at = None, 0, None

    def __call__(self, start, seed):
        self.process = self.process or os.getpid()
        assert self.process == os.getpid()
        self.calls += 1
        if os.environ.get("STOP_AT") == str(self.calls):
            raise KeyboardInterrupt
        return room(start, seed)

    def __getstate__(self):
        assert self.process is None
        return vars(self)


def test_a_job_resumes_though_its_function_has_changed_itself(tmp_path, monkeypatch):
    whole = harness.estimate(from_function(margin=Engine(), **BOX), runs=3000)
    system = from_function(margin=(engine := Engine()), **BOX)
    monkeypatch.setenv("STOP_AT", "2500")
    with pytest.raises(KeyboardInterrupt):
        harness.estimate(system, runs=3000, out=tmp_path)
    harness.estimate(system, runs=10)
    engine_calls = engine.calls
    resumed = harness.estimate(system, runs=3000, out=tmp_path)
    assert stored_form(resumed) == stored_form(whole) and engine.calls - engine_calls < 3000


@pytest.mark.parametrize("kind", ["failed", "margin"])
def test_a_folder_is_refused_after_a_change_in_the_code_or_out_of_sight(kind, tmp_path):
    (file := tmp_path / "wind").write_text("0")
    settings, episode = {"wind": 0.0}, {"failed": crashed, "margin": room}[kind]

    def run():
        def windy(start, seed):
            return episode(start, seed, settings["wind"] + float(file.read_text()))

        return harness.estimate(from_function(**{kind: windy}, **BOX), runs=100, out=tmp_path / "a")

    first, again = run(), run()
    assert again.failures == first.failures
    assert ("only-answers-compared" in topics(again)) == (kind == "failed")
    file.write_text("0.4")
    with pytest.raises(InputError, match="come out differently"):
        run()
    file.write_text("0")
    settings["wind"] = 1e-9
    with pytest.raises(InputError, match="different settings"):
        run()


@pytest.mark.slow
def test_workers_and_dask_give_the_same_result():
    def found(**where):
        return stored_form(
            harness.estimate(from_function(margin=Engine(), **BOX), runs=99, **where)
        )

    arguments = {"n_workers": 1, "processes": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", protocol="tcp://", **arguments) as cluster:
        assert found(workers=2) == found(scheduler=cluster.scheduler_address) == found()


@pytest.mark.slow
def test_workers_draw_their_own_numbers_and_what_they_lose_is_noted(tmp_path, monkeypatch):
    monkeypatch.setattr(f"{__name__}.SURE", 0.5)

    class Rebuilt(gymnasium.utils.EzPickle):
        pass

    rng, env = np.random.default_rng(0), Rebuilt()

    def episode(start, seed):
        with (tmp_path / str(os.getpid())).open("a") as log:
            print(draw := rng.random(), file=log)
        return draw - as_imported() * bool(env)

    found = harness.estimate(from_function(margin=episode), runs=60, workers=2)
    draws = [file.read_text().split() for file in tmp_path.iterdir()]
    assert len(draws) == 2 and not set(draws[0]) & set(draws[1])
    assert "rebuilt-in-workers" in topics(found)
    assert f"{__name__}.SURE" in " ".join(found.notes)


STUDY = """
[system]
function = { margin = "loop.py:room" }
low = [0]
high = [1]
[testers]
calm = "loop.py:CALM"
windy = "loop.py:WINDY"
[quantify]
epsilon = 0.1
max_runs = 400
[consensus]
noise_floor = false
"""
LOOP = "CALM, WINDY = 0.0, 0.5\nroom = lambda start, seed, wind: 0.8 - start[0] - wind\n"


def test_a_study_file_names_a_function(cli, tmp_path, rough_learning):
    (tmp_path / "loop.py").write_text(LOOP)
    (tmp_path / "study.toml").write_text(STUDY)
    assert cli("study", "study.toml", "--out", "out", "--json").json["verdict"] == "no-consensus"
    assert (tmp_path / "out" / "report.html").exists()
    groups = cli("replay", "out", "--json").json["counterexamples"]
    number = next(
        each["first"] for each in groups if "'windy' on the set of 'calm'" in each["source"]
    )
    assert cli("replay", "out", number, "--study", "study.toml", "--json").json["exact"]
    (tmp_path / "study.toml").write_text(STUDY.replace("low", "horizon = 5\nlow"))
    assert "horizon belongs in its code" in cli("study", "study.toml", "--out", "other").err
