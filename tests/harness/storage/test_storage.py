import io
import json
import shutil
from contextlib import closing

import numpy as np
import pytest

import agents
import harness
from harness import InputError
from harness.storage.checkpoint import Checkpoint
from tests.systems import COARSE, ROOT, Jitter, drift, line, push, still, stored_form

VERSION_1 = ROOT / "tests" / "formats" / "1"


@pytest.fixture
def saved(tmp_path):
    harness.quantify(drift(0.02), push, delta=[0.05], epsilon=0.1, event="failure").save(tmp_path)
    return tmp_path


@pytest.mark.parametrize("method", ["cover", "learned"])
def test_a_result_loads_whole_and_still_says_no_in_c(method, tmp_path):
    system = still(lambda states: states[:, 0] > 0.8, 2, failed=lambda s: np.hypot(*s - 0.33) < 0.1)
    result = harness.quantify(system, None, method, delta=[0.1, 0.1], epsilon=0.02, seed=7)
    result.save(tmp_path)
    loaded = harness.load(tmp_path)
    assert stored_form(loaded) == stored_form(result)
    assert str(loaded) == str(result)
    assert (loaded.settings["seed"], loaded.versions["numpy"]) == (7, np.__version__)

    states = np.random.default_rng(0).random((200_000, 2))
    held, distances = loaded.safe_set.contains(states), np.hypot(*(states - 0.33).T)
    np.testing.assert_array_equal(held, result.safe_set.contains(states))
    assert 0.1 <= distances[held].min() < 0.102


def test_a_predicate_too_intricate_to_store_is_never_guessed_at(tmp_path):
    system = still(lambda states: 0, 6, failed=lambda state: state.sum() > 4)
    harness.quantify(system, delta=[0.5] * 6, epsilon=0.1).save(tmp_path)
    states = [[0.9] * 6, [0.1] * 6]
    with pytest.raises(InputError, match="load it with system"):
        harness.load(tmp_path).safe_set.contains(states)
    assert harness.load(tmp_path, system).safe_set.contains(states).tolist() == [False, True]


def test_a_sliver_of_c_that_probes_miss_is_never_called_safe(tmp_path):
    def failed(state):
        return abs(state[0] - 0.5) < 1e-7

    system = drift(failed=failed, horizon=1)
    harness.quantify(
        system, lambda x: 10 * (0.5 - x) * (x > 0.8), event="failure", delta=[0.05], epsilon=0.01
    ).save(tmp_path)
    with pytest.raises(InputError, match="load it with system"):
        harness.load(tmp_path).safe_set.contains([[0.5]])


def test_saving_does_not_overwrite_unasked_and_is_atomic(saved, monkeypatch):
    other = harness.estimate(drift(), runs=5)
    with pytest.raises(InputError, match="already holds"):
        other.save(saved)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("harness.storage.folder.write_versioned", lambda *_: 1 / 0)
        other.save(saved, overwrite=True)
    assert harness.load(saved).certified
    other.save(saved, overwrite=True)
    assert harness.load(saved) == other
    assert len(list(saved.glob("arrays-*"))) == 1


@pytest.mark.parametrize("pattern", ["result.json", "arrays-*"])
def test_a_truncated_file_is_named(saved, pattern):
    file = next(saved.glob(pattern))
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(InputError, match=f"{file.name} is truncated"):
        harness.load(saved)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"format_version": 99}, "newer than .* upgrade"),
        ({"result": {"$type": "os.system"}}, "damaged"),
        ({"result": 3}, "damaged"),
    ],
)
def test_an_unknown_format_is_refused(saved, change, complaint):
    file = saved / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=complaint):
        harness.load(saved)


def test_pickled_arrays_are_refused():
    file = io.BytesIO()
    np.savez(file, a=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="pickle"):
        harness.storage.codec.unpack_arrays(file.getvalue())


def test_every_counterexample_replays_exactly_from_the_folder(tmp_path):
    system = harness.GymSystem(
        "safegym:TwoRobotCBF-v0", env_kwargs={"gamma": 30, "sensing_noise": 0.01}
    )
    result = harness.quantify(system, "predictive", delta=COARSE, epsilon=0.05, max_runs=400)
    result.save(tmp_path)
    loaded = harness.load(tmp_path)
    assert len(loaded.counterexamples) == loaded.counterexamples.failures > 5
    assert all(harness.replay(loaded, n).exact for n in range(len(loaded.counterexamples)))
    assert not harness.replay(loaded, 0, harness.GymSystem("safegym:TwoRobotCBF-v0")).exact


@pytest.mark.parametrize("copies", [1, 8])
def test_a_system_made_by_code_must_be_given_to_replay(copies):
    system = drift(0.05, copies=copies)
    result = harness.validate(system, Jitter(), harness.Boxes([0.7], [0.9]), epsilon=0.01)
    assert all(harness.replay(result, n, system).exact for n in range(len(result.counterexamples)))
    with pytest.raises(InputError, match="never runs"):
        harness.replay(result)
    with pytest.raises(InputError, match="no counterexample 999"):
        harness.replay(result, 999, system)


def test_a_folder_cannot_choose_what_replay_imports(tmp_path):
    shutil.copytree(VERSION_1 / "study", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "result.json"
    file.write_text(file.read_text().replace('"safegym:TwoRobotCBF-v0"', '"this:Env-v0"'))
    with pytest.raises(InputError, match="never runs"):
        harness.replay(harness.load(tmp_path))


def test_the_storage_limit_holds_and_is_stated():
    result = harness.quantify(
        drift(), push, delta=[0.001], epsilon=0.02, event="failure", counterexample_mb=0.002
    )
    kept = result.counterexamples
    assert 0 < len(kept) < kept.failures
    assert kept.traces.cumulative_bytes()[-1] <= 0.002 * 2**20
    assert f"{len(kept)} of {kept.failures}" in str(result)


@pytest.mark.parametrize("name", ["study", "learned", "validated", "estimate"])
def test_format_1_opens_whole(name):
    document = json.loads((VERSION_1 / name / "result.json").read_text())
    assert stored_form(harness.load(VERSION_1 / name)) == document["result"]


def test_format_1_still_means_the_same():
    held = harness.load(VERSION_1 / "learned").safe_set.contains([[0.1], [0.5], [0.7], [0.95]])
    assert held.tolist() == [True, True, False, False]
    assert harness.load(VERSION_1 / "validated").safe_set.contains(line()).mean() == 0.5
    study = harness.load(VERSION_1 / "study")
    assert study.verdict == "no-consensus"
    assert harness.replay(study).deviation < 1e-9
    action = agents.make(VERSION_1 / "policy.npz", shielded=False).predict(
        np.array([2.0, 0, 0, 0, 0, 0])
    )[0]
    assert action[0] < -0.5


def test_a_part_that_waits_for_the_disk_is_read_and_kept(tmp_path):
    requests = ["a" * 32, "b" * 32, "c" * 32]
    with closing(Checkpoint(tmp_path / "file", 1)) as checkpoint:
        for request in requests[:2]:
            checkpoint.write(request, 0, request, may_wait=True)
        assert checkpoint.read(requests[1]) == {0: requests[1]}
        checkpoint.write(requests[2], 0, "last", may_wait=True)
    with closing(Checkpoint(tmp_path / "file", 1)) as checkpoint:
        assert checkpoint.requests("") == set(requests)
