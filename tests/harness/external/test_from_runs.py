import gymnasium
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
    assert "3,000 runs repeat" in again.notes[-1]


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
    judged, false = RNG.beta(2, 2, (20_000, 1)), []
    for seed in range(25):
        x = np.random.default_rng(seed).beta(2, 2, 800)
        result = harness.from_runs(x, RNG.random(800) < risk(x), epsilon=0.04, seed=seed)
        if result.certified:
            false.append(risk(judged[result.safe_set.contains(judged)]).mean() > 0.04)
    assert len(false) > 10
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
        ("x,y,failed\n1,1,0\n3,2,0\nnan,3,1", "line 4: x is 'nan'"),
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
    [([[1], [np.nan]], [0, 1]), ([[1], [2]], [0]), ([[1], [2]], [0, 0.3]), ([], [])],
)
def test_bad_arrays_are_refused(starts, failed):
    with pytest.raises(harness.InputError):
        harness.from_runs(starts, failed)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_minari_dataset(cli, tmp_path, monkeypatch):
    from minari import create_dataset_from_buffers
    from minari.data_collector import EpisodeBuffer

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    episodes = [
        EpisodeBuffer(
            observations=np.array([start, 0 * start]),
            actions=np.zeros((1, 2)),
            rewards=[0.0],
            terminations=[bool(failed)],
            truncations=[not failed],
        )
        for start, failed in zip(SPEEDS[:300], FAILED, strict=False)
    ]
    space = gymnasium.spaces.Box(-99, 99, (2,), np.float64)
    dataset = create_dataset_from_buffers(
        "mine-v0", episodes, observation_space=space, action_space=space
    )
    expected = harness.from_runs(SPEEDS[:300], FAILED[:300], epsilon=0.1)
    assert (
        harness.from_runs(dataset, "terminated", epsilon=0.1).certificate.runs
        == expected.certificate.runs
    )
    for source in ("mine-v0", tmp_path / "mine-v0"):
        found = cli("from-runs", source, "--failed", "terminated", "--epsilon", 0.1, "--json").json
        assert found["excluded_share"] == expected.excluded_share
    assert "say what failure is" in cli("from-runs", "mine-v0").err
