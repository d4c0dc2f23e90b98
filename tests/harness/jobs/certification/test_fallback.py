"""A job that misses its ε, and a larger budget on the same folder."""

import shutil

import numpy as np
import pytest
from scipy.special import logit
from scipy.stats import binom, binomtest

import harness
from harness.execution.run_counter import NotCertified
from harness.jobs.certification.certifier import _require_budget
from harness.jobs.quantify.quantify import _better
from harness.jobs.worst_case.pool import PoolCounter
from harness.methods.learning.families import choose_sizes
from harness.methods.learning.risk_estimate import RiskEstimate
from tests.systems import line, still

DOMAIN = harness.Domain.from_bounds([0], [1])


def above(states):
    return 0.06 + 0.9 * (states[:, 0] > 0.7)


def topics(result):
    return {note.topic for note in result.notes}


@pytest.fixture(scope="module")
def missed():
    return harness.quantify(still(above), epsilon=0.01, max_runs=2000)


def test_a_fallback_is_true_and_is_no_certificate(missed):
    assert not missed.certified
    assert not missed.safe_set.contains(line()).any()
    fallback = missed.fallback
    held = fallback.safe_set.contains(line())
    assert fallback.certified and fallback.fallback is None
    # The limit may be below the true rate with chance β, so it is checked against its own runs.
    claim = fallback.certificate
    assert binom.cdf(claim.failures, claim.runs, claim.epsilon) <= claim.beta
    assert binomtest(claim.failures, claim.runs, above(line()[held]).mean()).pvalue > 1e-4
    assert claim.epsilon < 0.13
    assert held.mean() < 0.72
    assert fallback.runs == missed.runs <= 2000
    assert "out-of-reach" in topics(missed) and "more-runs" not in topics(missed)


def test_a_fallback_usually_keeps_all_the_starts_of_least_risk(missed):
    others = (harness.quantify(still(above), epsilon=0.01, max_runs=2000, seed=s) for s in (1, 2))
    kept = [each.fallback.safe_set.contains(line()).mean() for each in (missed, *others)]
    assert np.median(kept) > 0.6


@pytest.mark.parametrize("seed", range(5))
def test_a_chance_dip_in_a_flat_risk_does_not_shrink_the_fallback(seed):
    rng = np.random.default_rng(seed)
    x = rng.random(1200)
    # A network that has followed noise: it rates part of the flat stretch as far safer.
    scores = logit(np.interp(x, [0, 0.4, 0.6, 0.69, 0.7], [0.07, 0.08, 0.025, 0.06, 0.96]))
    estimate = RiskEstimate.from_runs(scores, rng.random(len(x)) < above(x[:, None]), scores, 0.01)
    smallest, largest = choose_sizes(estimate, 0.01, 252, 600, 1.0)
    assert 0.6 < smallest <= largest < 0.75


def test_a_few_fresh_runs_that_passed_do_not_hide_a_risk_that_training_runs_show():
    scores = np.linspace(-4, 4, 1400)
    failed = (scores > 2) | (np.arange(len(scores)) % 16 == 0)
    fresh = RiskEstimate.from_runs(scores[::35], scores[::35] > 2, scores, 0.01)
    assert fresh.rate(0.5) < 0.01
    assert fresh.no_better_than(scores, failed, 0.01).rate(0.5) == pytest.approx(1 / 16, rel=0.3)
    assert fresh.no_better_than(scores, scores > 2, 0.01) is fresh


def test_it_is_shown_and_stored(missed, tmp_path, cli):
    missed.save(folder := tmp_path / "result")
    loaded, bound = harness.load(folder), missed.fallback.certificate.epsilon
    assert loaded.statement().startswith("Not certified at the bound of 1%")
    assert f"at most {100 * bound:g}%" in loaded.statement()
    assert loaded.summary()["fallback"]["certificate"]["epsilon"] == bound
    assert loaded.summary()["advice"][0]["topic"] == "out-of-reach"
    harness.report(loaded, folder / "report.html")
    assert (
        f"fallback's set, whose bound is {100 * bound:g}%" in (folder / "report.html").read_text()
    )
    (tmp_path / "states.csv").write_text("s0\n" + "\n".join(map(str, line(50)[:, 0])))
    assert "true" not in cli("query", folder, "states.csv").out.lower()
    assert "true" in cli("query", folder, "states.csv", "--fallback").out.lower()
    assert "--fallback" in cli("export", folder, "set.onnx").err
    assert f"at most {100 * bound:g}%" in cli("export", folder, "set.onnx", "--fallback").err
    assert (tmp_path / "set.onnx").exists()


def test_it_does_not_satisfy_the_gate(cli, tmp_path):
    (tmp_path / "line.py").write_text(
        "from tests.systems import Toy, spaces\n"
        "def make():\n"
        "    return Toy(lambda s, a, luck: (s, luck < 0.1), 1, spaces.Box(-1, 1, (1,)), {})\n"
    )
    (tmp_path / "s.toml").write_text('[system]\nenv = "line.py:make"\n[testers]\nnone = "none"\n')
    flags = "--epsilon", 0.02, "--max-runs", 600, "--require-certified", "--json"
    ran = cli("quantify", "s.toml", *flags)
    assert (ran.status, ran.json["certified"], ran.json["fallback"]["certified"]) == (
        1,
        False,
        True,
    )


def test_there_is_none_where_no_start_is_safe():
    assert harness.quantify(still(lambda states: 0.8), epsilon=0.05).fallback is None


def test_too_few_runs_are_told_from_an_epsilon_out_of_reach():
    starts = np.random.default_rng(0).random((3000, 1))
    few = harness.from_runs(starts[:400], starts[:400, 0] > 0.7, epsilon=0.001)
    assert not few.certified
    assert few.fallback.certificate.epsilon < 0.04
    assert few.fallback.safe_set.contains([[0.2], [0.9]]).tolist() == [True, False]
    assert "more-runs" in topics(few)
    failed = np.random.default_rng(1).random(3000) < above(starts)
    advice = harness.from_runs(starts, failed, epsilon=0.01).notes[0]
    assert advice.topic == "out-of-reach" and "may have missed a small region" in advice


def told(session, chance):
    starts = []
    while not session.done:
        for trial in session.ask():
            starts.append(trial.start[0])
            luck = np.random.default_rng(trial.seed).random()
            session.tell(trial, bool(luck < chance(trial.start[None])[0]))
    return starts


def test_a_session_has_a_fallback_and_goes_on(tmp_path):
    settings = {"horizon": 1, "epsilon": 0.02, "out": tmp_path}
    with harness.Session(DOMAIN, max_runs=500, **settings) as session:
        first = told(session, above)
    assert session.result.fallback.certificate.epsilon > 0.02
    with harness.Session(DOMAIN, max_runs=1200, **settings) as session:
        second = told(session, above)
    assert session.result.runs == len(first) + len(second) <= 1200
    assert session.result.fallback.certified


def ramp(states):
    return states[:, 0] ** 4 / 2


def test_a_larger_budget_goes_on_with_what_is_left_of_beta(tmp_path, monkeypatch):
    def job(max_runs):
        return harness.quantify(still(ramp), epsilon=0.02, max_runs=max_runs, out=tmp_path)

    first, levels = job(600), []
    real = harness.jobs.certification.certifier.certified_by
    monkeypatch.setattr(
        "harness.jobs.certification.certifier.certified_by",
        lambda evidence, blank, beta: levels.append(beta) or real(evidence, blank, beta),
    )
    second = job(3000)
    (inherited,) = [note.facts["runs"] for note in second.notes if note.topic == "inherited"]
    assert first.runs - 40 <= inherited <= first.runs < second.runs <= 3000
    assert 0 < sum(levels) <= 0.02
    assert second.certified and second.excluded_share <= first.implied_failure_rate
    assert job(3000).runs == harness.load(tmp_path).runs == second.runs
    with pytest.raises(harness.InputError, match="max_runs above 3,000"):
        job(2000)


def test_a_budget_too_little_larger_keeps_the_earlier_set(tmp_path):
    system = still(lambda states: states[:, 0] > 0.7)
    first, second = (
        harness.quantify(system, epsilon=0.02, max_runs=runs, out=tmp_path) for runs in (500, 540)
    )
    assert second.certified and "earlier-kept" in topics(second)
    assert second.excluded_share == first.excluded_share
    assert second.runs <= 540


def test_a_larger_budget_that_the_check_would_overrun_is_refused(tmp_path):
    def job(max_runs):
        return harness.quantify(still(above), epsilon=0.03, max_runs=max_runs, out=tmp_path)

    first = job(400)
    with pytest.raises(harness.InputError, match="too few to go on"):
        job(401)
    assert job(400).statement() == first.statement()
    assert first.runs < job(900).runs <= 900


def test_a_certificate_that_stands_does_not_explain_a_later_miss(missed):
    kept = _better(missed, missed.fallback)
    assert kept.certified and "out-of-reach" not in topics(kept)


def test_no_runs_are_said_to_be_left_when_all_were_made(missed):
    assert "are left" not in missed.reason and "were left for it" in missed.reason


def test_the_empty_set_of_a_miss_can_be_validated(missed):
    checked = harness.validate(still(above), None, missed.safe_set, epsilon=0.05)
    assert not checked.certified and checked.summary()["reason"] == "the set is empty"
    assert "the set is empty" in str(checked)


def test_a_worst_case_gives_its_budget_in_starts():
    pool = PoolCounter([], DOMAIN, np.random.default_rng(0), budget=50)
    with pytest.raises(NotCertified, match="budget of 50 starts for the pool"):
        _require_budget(pool, 100)


def test_a_cover_that_ran_out_goes_on(tmp_path):
    system, settings = still(lambda states: states[:, 0] > 0.7), {"delta": [0.05], "epsilon": 0.01}
    assert not harness.quantify(system, max_runs=300, out=tmp_path, **settings).certified
    assert harness.quantify(system, max_runs=20_000, out=tmp_path, **settings).certified


def test_the_result_of_another_job_is_not_handed_back(tmp_path):
    for name, runs in {"a": 200, "b": 50}.items():
        harness.estimate(still(ramp), runs=runs, out=tmp_path / name)
    for file in [tmp_path / "b/result.json", *tmp_path.glob("b/arrays-*")]:
        shutil.copy(file, tmp_path / "a")
    with pytest.raises(harness.InputError, match="not that of the folder's job"):
        harness.estimate(still(ramp), runs=200, out=tmp_path / "a")
