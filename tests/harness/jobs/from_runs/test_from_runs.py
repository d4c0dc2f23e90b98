import numpy as np
import pytest

import harness
from benchmarks.users_world import logged, risk
from tests.systems import stored_form

RNG = np.random.default_rng(0)
SPEEDS = RNG.normal(5, 2, (1500, 2)).round(4)
FAILED = SPEEDS.sum(axis=1) > 13
ASKED = {"epsilon": 0.02}


@pytest.fixture(scope="module")
def plain():
    return harness.from_runs(SPEEDS, FAILED, names=["a", "b"], **ASKED)


def test_skewed_logs_give_a_tight_true_set(tmp_path):
    harness.from_runs(*logged(8000, 0), epsilon=0.005).save(tmp_path)
    result, (starts, fails) = harness.load(tmp_path), logged(100_000, 1)
    held = result.safe_set.contains(starts)
    assert held[~fails].mean() > 0.85
    assert fails[held].mean() < 0.005
    assert result.excluded_share == pytest.approx(1 - held.mean(), abs=0.02)
    assert "like those logged" in result.statement()
    assert not result.safe_set.contains([1e4, 1] * 3)


def test_order_and_copies_change_nothing(plain):
    order = RNG.permutation(4500) % 1500
    again = harness.from_runs(SPEEDS[order], FAILED[order], names=["a", "b"], **ASKED)
    assert stored_form(again.candidate) == stored_form(plain.candidate)
    assert (again.certificate, again.runs) == (plain.certificate, 1500)
    assert [note.facts for note in again.notes if note.topic == "repeats"] == [{"runs": 3000}]


def test_a_failure_that_recurs_is_not_thinned_away():
    starts = np.vstack([SPEEDS, np.full((300, 2), 3.0)])
    for seed in range(3):
        result = harness.from_runs(starts, np.r_[FAILED, [True] * 300], seed=seed, **ASKED)
        assert not result.safe_set.contains([3.0, 3.0])


def test_too_few_runs_get_the_epsilon_that_they_support():
    result = harness.from_runs(np.tile(SPEEDS, (9, 1)), np.tile(FAILED, 9))
    assert not result.certified
    assert harness.from_runs(SPEEDS, FAILED, epsilon=float(result.reason.split()[-1])).certified
    assert "support no bound" in harness.from_runs([1.0], [False]).reason


def test_a_group_is_one_run_of_evidence():
    assert (
        "50 groups are too few"
        in harness.from_runs(SPEEDS, FAILED, groups=np.arange(1500) % 50, **ASKED).reason
    )
    result = harness.from_runs(SPEEDS, FAILED, groups=np.arange(1500) % 300, epsilon=0.05)
    assert 45 <= result.certificate.runs <= 210


def test_failures_spread_evenly_are_certified_only_above_their_rate():
    luck = RNG.random(1500) < 0.1
    assert not harness.from_runs(SPEEDS, luck, **ASKED).certified
    assert harness.from_runs(SPEEDS, 0 * luck, **ASKED).excluded_share < 0.02


@pytest.mark.slow
def test_false_certificates_stay_within_beta():
    judged, false, certified = np.random.default_rng(99).beta(2, 2, (20_000, 1)), [], 0
    for seed in range(25):
        x = (rng := np.random.default_rng(seed)).beta(2, 2, 800)
        result = harness.from_runs(x, rng.random(800) < risk(x), epsilon=0.04, seed=seed)
        claim, certified = result.fallback or result, certified + result.certified
        rate = risk(judged[claim.safe_set.contains(judged)]).mean()
        false.append(rate > claim.certificate.epsilon)
    assert certified > 10
    assert sum(false) <= 5


def by_run():
    rows = [
        f"{a},{b},{str(failed).upper()},note {a}"
        for (a, b), failed in zip(SPEEDS, FAILED, strict=True)
    ]
    return "a (m/s),b,Failed,remark\n" + "\n".join(rows)


def by_step():
    rows = [
        f"r{run},{step},{a + step},{b - step},{int(failed and step == 11)}"
        for run, ((a, b), failed) in enumerate(zip(SPEEDS, FAILED, strict=True))
        for step in (0, 2, 11)
    ]
    return "episode,t,a,b,crashed\n" + "\n".join(RNG.permutation(rows + rows[:50]))


@pytest.mark.parametrize(
    "content",
    [
        by_run().encode(),
        ("Fleet log\r\n\r\n" + by_run().replace(",", ";").replace(".", ",")).encode("utf-16"),
        by_step().encode("utf-8-sig"),
    ],
    ids=["runs", "spreadsheet", "steps"],
)
def test_a_csv_reads_like_the_arrays(content, plain, cli, tmp_path):
    (tmp_path / "log.csv").write_bytes(content)
    assert (
        cli("from-runs", "log.csv", "--epsilon", 0.02, "--out", "set", "--require-certified").status
        == 0
    )
    result = harness.load("set")
    assert result.system.domain.names == ["a", "b"]
    assert result.candidate.threshold == plain.candidate.threshold
    assert (tmp_path / "set" / "report.html").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,faild\n1,0", "no column 'failed'; did you mean 'faild'"),
        ("x,failed\n1,0\n2,", "line 3: failed is empty"),
        ("x,failed\n1,0\n2,0.5", "line 3: failed is '0.5'"),
        ("x,y,failed\n1,1,0\n3,2,0\nnan,3,1", "line 4: x is missing"),
        ("run,x,failed\n1,1,0\n1,2,0", "lines 2 and 3 give two states"),
        ("step,x,failed\n0,1,0\n1,2,0", "which run a row is of"),
    ],
)
def test_a_csv_that_could_mislead_is_refused(text, message, cli, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    ran = cli("from-runs", "log.csv")
    assert ran.status == 2
    assert message in ran.err


@pytest.mark.parametrize(
    ("starts", "failed"),
    [
        ([[1], [np.nan]], [0, 1]),
        ([[1], [2]], [0]),
        ([[1], [2]], [0, 0.3]),
        ([], []),
        (np.ones((2, 1001)), [0, 0]),
    ],
)
def test_bad_arrays_are_refused(starts, failed):
    with pytest.raises(harness.InputError):
        harness.from_runs(starts, failed)


def topics(result, kind):
    return {note.topic for note in result.notes if note.kind == kind}


def test_repeats_are_separate_runs_only_when_that_is_said():
    rng = np.random.default_rng(1)
    gears = rng.integers(1, 7, 3000)
    failed = (gears == 6) & (rng.random(3000) < 0.5)
    assert "independent=True" in harness.from_runs(gears, failed, **ASKED).reason
    result = harness.from_runs(gears, failed, independent=True, **ASKED)
    assert result.runs == 3000
    assert result.safe_set.contains([[1], [4], [2.5], [6]]).tolist() == [True, True, False, False]


@pytest.mark.parametrize(("copies_of_failures", "copies_of_passes"), [(12, 1), (1, 12)])
def test_the_bound_holds_as_logged_and_with_each_start_once(copies_of_failures, copies_of_passes):
    rate = 0.005 if copies_of_failures > 1 else 0.06  # either way, one reading is near 0.06
    failed = np.random.default_rng(2).random(1500) < rate
    rows = np.repeat(np.arange(1500), np.where(failed, copies_of_failures, copies_of_passes))
    result = harness.from_runs(SPEEDS[rows], failed[rows], **ASKED)
    held = result.safe_set.contains(SPEEDS)
    assert failed[held].sum() <= 0.02 * held.sum()
    assert failed[rows][held[rows]].sum() <= 0.02 * held[rows].sum()


def test_a_start_that_stands_in_every_row_of_its_run_fails_if_any_row_does():
    failed = np.zeros((1500, 30), dtype=bool)
    failed[::8, -1] = True
    assert not harness.from_runs(SPEEDS.repeat(30, axis=0), failed.ravel(), **ASKED).certified


def test_a_copied_group_is_one_group():
    groups = np.r_[np.arange(1500) % 50, np.arange(1500) % 50 + 50]
    twice = np.tile(SPEEDS, (2, 1)), np.tile(FAILED, 2)
    assert harness.from_runs(*twice, groups=groups, **ASKED).reason.startswith("50 groups")


def test_the_share_excluded_is_of_the_runs_as_logged():
    starts, failed = np.vstack([SPEEDS, np.full((3000, 2), 9.0)]), np.r_[FAILED, [True] * 3000]
    result = harness.from_runs(starts, failed, **ASKED)
    assert result.excluded_share == pytest.approx(1 - result.safe_set.contains(starts).mean(), 0.05)


def test_large_groups_that_fail_are_reported():
    groups = np.minimum(np.arange(1500), 1000)
    failed = (groups == 1000) & (np.arange(1500) % 3 == 0)
    results = (harness.from_runs(SPEEDS, failed, groups=groups, seed=n, **ASKED) for n in range(9))
    result = next(each for each in results if each.excluded_share < 0.1)  # it was held out
    (note,) = (note for note in result.notes if note.topic == "group-sizes")
    assert note.facts["rate"] == failed[result.safe_set.contains(SPEEDS)].mean()
    assert not result.too_coarse


def test_what_was_assumed_is_said(tmp_path):
    (tmp_path / "log.csv").write_text(by_run().replace("TRUE", "FALSE"))
    guessed = harness.from_runs(tmp_path / "log.csv", **ASKED)
    told = harness.from_runs(
        tmp_path / "log.csv", "failed", states=["a", "b"], independent=True, **ASKED
    )
    always = {"independence", "logged-support"}
    assert topics(guessed, "assumption") == always | {"state-columns", "columns", "row-is-run"}
    assert topics(told, "assumption") == always
    assert topics(told, "caveat") == {"failure-never-seen"}


def test_names_may_be_any_sequence():
    result = harness.from_runs(SPEEDS, FAILED, names=np.array(["a", "b"]), units=("m", "s"))
    assert result.system.domain.units_by_name == {"a": "m", "b": "s"}


def test_infinite_and_missing_margins_only_help():
    margins = np.where(SPEEDS[:, 0] < 4, np.inf, 13 - SPEEDS.sum(axis=1))
    margins[::7] = np.nan
    assert harness.from_runs(SPEEDS, FAILED, margins=margins, **ASKED).excluded_share < 0.35


def test_what_is_masked_is_missing():
    starts = np.random.default_rng(0).random((200, 1))
    failed = starts[:, 0] > 0.7
    with pytest.raises(harness.InputError, match="failed must be true or false"):
        harness.from_runs(starts, np.ma.array(np.zeros(200, bool), mask=failed), epsilon=0.05)
    with pytest.raises(harness.InputError, match="not finite"):
        harness.from_runs(np.ma.masked_greater(starts, 0.7), failed, epsilon=0.05)


def test_outcomes_may_be_a_table_of_one_column():
    starts = np.random.default_rng(0).random((200, 1))
    result = harness.from_runs(starts, starts > 0.7, epsilon=0.05)
    assert result.safe_set.contains([[0.3], [0.9]]).tolist() == [True, False]
