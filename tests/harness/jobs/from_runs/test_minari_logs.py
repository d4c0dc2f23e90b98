import numpy as np
import pytest
from gymnasium import spaces

import harness

pytestmark = pytest.mark.filterwarnings("ignore")

STARTS = np.random.default_rng(0).normal(5, 2, (100, 2))
FAILED = STARTS.sum(axis=1) > 14
PLANE = spaces.Box(-99, 99, (2,), np.float64)


@pytest.fixture
def dataset(tmp_path, monkeypatch):
    from minari import create_dataset_from_buffers
    from minari.data_collector import EpisodeBuffer

    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))

    def make(space=PLANE, observe=lambda states: states, steps=lambda run: 1):
        episodes = [
            EpisodeBuffer(
                observations=observe(np.array([start] + [0 * start] * steps(run))),
                actions=np.zeros((steps(run), 2)),
                rewards=[0.0] * steps(run),
                terminations=[False] * (steps(run) - 1) + [bool(failed)],
                truncations=[False] * (steps(run) - 1) + [not failed],
            )
            for run, (start, failed) in enumerate(zip(STARTS, FAILED, strict=True))
        ]
        return create_dataset_from_buffers(
            "mine-v0", episodes, observation_space=space, action_space=PLANE
        )

    return make


@pytest.mark.slow
def test_a_dataset_reads_like_the_arrays(dataset, cli, tmp_path):
    logs, expected = dataset(), harness.from_runs(STARTS, FAILED, epsilon=0.2)
    assert (
        harness.from_runs(logs, "terminated", epsilon=0.2).certificate.runs
        == expected.certificate.runs
    )
    for source in ("mine-v0", tmp_path / "mine-v0"):
        found = cli("from-runs", source, "--failed", "terminated", "--epsilon", 0.2, "--json").json
        assert found["excluded_share"] == expected.excluded_share
    assert "say what failure is" in cli("from-runs", "mine-v0").err
    with pytest.raises(harness.InputError, match="True or False, not None"):
        harness.from_runs(logs, lambda episode: None)


def test_episodes_that_were_cut_short_are_no_evidence_of_longer_runs(dataset):
    logs = dataset(steps=lambda run: 2 if run == FAILED.argmin() or FAILED[run] else 3)
    result = harness.from_runs(logs, "terminated", horizon=3)
    assert result.counterexamples.failures == FAILED.sum() + 1
    with pytest.raises(harness.InputError, match="truncated before 4 steps"):
        harness.from_runs(logs, "terminated", horizon=4)


def test_an_episode_without_success_is_a_failure(dataset):
    logs = dataset(steps=lambda run: 2 + run % 2)
    for rule in ("terminated", lambda episode: episode.terminations[-1]):
        assert harness.from_runs(logs, succeeded=rule).counterexamples.failures == (~FAILED).sum()
    in_time = harness.from_runs(logs, succeeded="terminated", horizon=2)
    assert in_time.counterexamples.failures == 100 - FAILED[::2].sum()
    with pytest.raises(harness.InputError, match="succeeded='is_success'"):
        harness.from_runs(logs, "is_success")


def test_the_parts_of_an_observation_have_the_order_and_names_of_its_space(dataset):
    space = spaces.Dict([("speed", PLANE), ("gap", spaces.Box(0, 999, (1,), np.float64))])
    logs = dataset(space, lambda states: {"speed": states, "gap": states[:, :1] + 500})
    domain = harness.from_runs(logs, "terminated").system.domain
    assert domain.names == ["speed_0", "speed_1", "gap"]
    assert (domain.low > 400).tolist() == [False, False, True]
