"""A folder is reused only if its runs come out again, and folders of format 1 go on."""

import json
import shutil
import sqlite3
from contextlib import closing

import gymnasium
import numba
import numpy as np
import pytest
import torch

import harness
from harness import Boxes, InputError
from harness.storage.codec import from_bytes
from tests.systems import ROOT, drift

JOBS = ROOT / "tests" / "formats" / "1" / "jobs"


def controllers(gain, tmp_path):
    """Ways to hold a gain that the digest of the arguments does not see."""

    class Base:
        def __call__(self, observation):
            return [gain]

    class Inherits(Base): ...

    class Calls:
        def __call__(self, observation):
            return [self.gain() if callable(self.gain) else self.gain]

    class Slotted:
        __slots__ = ("gain",)
        __call__ = Calls.__call__

    class Private:
        def __call__(self, observation):
            return [self._gain]

    class Network(torch.nn.Module):
        def forward(self, observation):
            return [gain]

    slotted, private, file = Slotted(), Private(), tmp_path / "weights.txt"
    slotted.gain = private._gain = gain
    file.write_text(str(gain))
    return {
        "constant": type("Constant", (Calls,), {"gain": gain})(),
        "inherited": Inherits(),
        "static": type("Static", (Calls,), {"gain": staticmethod(lambda: gain)})(),
        "property": type("Property", (Calls,), {"gain": property(lambda _: gain)})(),
        "slot": slotted,
        "private": private,
        "forward": Network(),
        "file": lambda observation: [float(file.read_text())],
    }


KINDS = ["constant", "inherited", "static", "property", "slot", "private", "forward", "file"]


@pytest.mark.parametrize("check", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_an_edited_controller_is_not_handed_its_old_certificate(kind, check, tmp_path):
    def validated(gain):
        system = drift(subject=controllers(gain, tmp_path)[kind])
        options = {"epsilon": 0.1, "out": tmp_path / "out", "check": check}
        return harness.validate(system, None, Boxes([0.7], [0.8]), **options)

    assert validated(0.0).certified
    if kind == "file" and not check:
        assert "only a digest" in " ".join(validated(1.0).notes)
        return
    assert validated(0.0).certified
    with pytest.raises(InputError, match="has changed"):
        validated(1.0)


@pytest.mark.parametrize("role", ["subject", "tester"])
def test_an_unfinished_job_is_not_resumed_with_an_edited_controller(role, tmp_path):
    class Controller:
        GAIN, calls = 0.5, iter(range(200))

        def __call__(self, observation):
            if next(self.calls, None) is None:
                raise KeyboardInterrupt
            return [self.GAIN]

    def estimated():
        system = drift(subject=Controller()) if role == "subject" else drift()
        harness.estimate(system, None if role == "subject" else Controller(), runs=99, out=tmp_path)

    with pytest.raises(KeyboardInterrupt):
        estimated()
    Controller.GAIN, Controller.calls = 0.6, iter(range(10**6))
    with pytest.raises(InputError, match="has changed"):
        estimated()


def test_an_edit_that_shows_only_near_failure_is_noticed(tmp_path):
    class Controller:
        LAST_RESORT = 1.0

        def __call__(self, observation):
            return [self.LAST_RESORT * (observation[0] > 0.899)]

    def validated():
        claim = Boxes([0.8991], [0.8999])
        return harness.validate(drift(subject=Controller()), None, claim, epsilon=0.1, out=tmp_path)

    assert not validated().certified
    Controller.LAST_RESORT = -1.0
    with pytest.raises(InputError, match="has changed"):
        validated()


def test_a_compiled_controller_keeps_its_folder(tmp_path):
    subject = numba.njit(lambda x: 0.5 + 0 * x)
    first, second = (harness.estimate(drift(subject=subject), runs=50, out=tmp_path) for _ in "12")
    assert first == second


@pytest.fixture
def jobs(tmp_path):
    return shutil.copytree(JOBS, tmp_path / "jobs")


def stored_runs(folder):
    with closing(sqlite3.connect(folder / "checkpoint.sqlite")) as database:
        return sum(
            len(from_bytes(part)) for (part,) in database.execute("SELECT outcomes FROM parts")
        )


def robots():
    return harness.GymSystem("safegym:TwoRobotCBF-v0", env_kwargs={"horizon": 8, "max_offset": 3.0})


SMALL = {"epsilon": 0.05, "counterexample_mb": 0.004}
FAR = Boxes([2.9, -3, -1, -1, -1, -1], [3, 3, 1, 1, 1, 1])
COMMANDS = {
    "cover": lambda **o: harness.quantify(
        robots(), "predictive", delta=[0.5, 0.5, 1, 1, 1, 1], **SMALL, **o
    ),
    "learned": lambda **o: harness.quantify(robots(), "predictive", "learned", **SMALL, **o),
    "validate": lambda **o: harness.validate(robots(), "cbf", FAR, epsilon=0.02, **o),
    "estimate": lambda **o: harness.estimate(robots(), "cbf", runs=400, method="importance", **o),
    "study": lambda **o: harness.study(JOBS / "study.toml", **o).comparisons[0],
}


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.usefixtures("blank_reports")
def test_an_unfinished_job_of_format_1_goes_on(name, jobs):
    stored = stored_runs(jobs / name)
    result = COMMANDS[name](out=jobs / name)
    assert result.runs > stored > 0
    assert "could not be checked" in " ".join(result.notes)
    if name in ("learned", "validate"):
        assert f"{stored} runs are from an earlier search" in " ".join(result.notes)
    elif name == "estimate":  # its starts come of a fit, whose last digits differ by machine
        inherited = [note.facts["runs"] for note in result.notes if note.topic == "inherited"]
        assert (result.runs, inherited) in [(400, []), (400 + stored, [stored])]
    else:  # its outcomes are those that the job would have had
        assert result.runs == COMMANDS[name]().runs
    assert COMMANDS[name](out=jobs / name).runs == result.runs


@pytest.mark.skipif(
    not gymnasium.__version__.startswith("1.4"), reason="its digest holds a space of Gymnasium 1.4"
)
def test_a_finished_job_of_format_1_is_reused_with_a_note(jobs):
    result = harness.quantify(robots(), "rl", "learned", out=jobs / "finished", **SMALL)
    assert result.runs == harness.load(JOBS / "finished").runs
    assert "could not be checked" in result.notes[-1]
    with pytest.raises(InputError, match=r"different settings \(testers\)"):
        harness.quantify(robots(), "cbf", "learned", out=jobs / "finished", **SMALL)


def test_a_set_of_format_1_holds_the_same_states():
    safe_set = harness.load(JOBS / "finished").safe_set
    states = np.random.default_rng(0).uniform(safe_set.domain.low, safe_set.domain.high, (20000, 6))
    held = np.load(JOBS / "finished-contains.npz")["held"]
    np.testing.assert_array_equal(safe_set.contains(states), held)


def session(folder, **settings):
    domain = harness.Domain.from_bounds([0, 0], [30, 10], names=["gap", "speed"])
    return harness.Session(domain, horizon=1, epsilon=0.05, out=folder, **settings)


@pytest.mark.filterwarnings("ignore:run .* no longer needed")
@pytest.mark.parametrize(
    ("name", "settings"), [("cover", {"delta": [1.5, 0.5]}), ("learned", {"method": "learned"})]
)
def test_a_session_of_format_1_goes_on(name, settings, jobs):
    before = json.loads((JOBS / f"session-{name}.json").read_text())
    told = {number for number, *_ in before["told"]}
    with session(jobs / f"session-{name}", **settings) as reopened:
        for trial in reopened.ask(5):
            assert trial.id not in told
        for number, gap, speed in before["handed_out"]:
            reopened.tell(number, speed**2 / 8 >= gap)
    runs = stored_runs(jobs / f"session-{name}")
    with session(jobs / f"session-{name}", **settings) as reopened:
        while not reopened.done:
            for trial in reopened.ask():
                assert trial.id not in told
                reopened.tell(trial, bool(trial.start[1] ** 2 / 8 >= trial.start[0]))
                runs += 1
    assert reopened.result.certified
    assert reopened.result.runs == runs + len(told) * (runs < reopened.result.runs)
    assert reopened.result.safe_set.contains([[25, 5], [2, 9]]).tolist() == [True, False]


def test_a_finished_session_of_format_1_is_done(jobs):
    with session(jobs / "session-finished", delta=[5, 2.5]) as reopened:
        assert reopened.result.certified
