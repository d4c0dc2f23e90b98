"""`help(job)` shows every option that the job takes."""

import inspect
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import get_args

import pytest

import agents
import harness
from harness.execution.options import Execution
from harness.utils.options import Options

BOX = harness.Domain.from_bounds([0], [1])
METHODS = [{}, {"method": "rules"}, {"delta": 0.1}, {"event": "failure-or-leaving"}]

# Calls that get as far as reading their options. They stop there, for want of a system.
CALLS = {
    harness.quantify: [((None,), each) for each in METHODS],
    harness.consensus: [((None, {"a": None, "b": None}), each) for each in METHODS],
    harness.validate: [((None, None, None), {})],
    harness.estimate: [((None,), {})],
    harness.falsify: [((None,), {})],
    harness.compare: [((None, None), {})],
    harness.from_runs: [((None,), {})],
    harness.testing.assert_safe: [((None, None, None), {})],
    harness.testing.assert_no_worse: [((None, None), {})],
    agents.worst_case: [((None,), {})],
}
SIMULATING = [harness.study, *(job for job in CALLS if job is not harness.from_runs)]


def name_of(job):
    return job.__name__


def documented_by(job):
    """The names in its docstring, and those of a job whose every other option it takes."""
    text = " ".join(inspect.getdoc(job).partition("Returns:")[0].split())
    names = set(re.findall(r"(\w+): ", text)) | set(re.findall(r"`(\w+)`", text))
    for other in re.findall(r"[Ee]very other option of `(\w+)`", text):
        names |= documented_by(getattr(harness, other))
    return names


@pytest.fixture
def options_read(monkeypatch):
    """Collects the field of every option that is looked for, by name."""
    fields, parse = {}, Options.parse.__func__

    def watched(kind, given):
        fields.update(kind.model_fields)
        return parse(kind, given)

    monkeypatch.setattr(Options, "parse", classmethod(watched))
    return fields


@pytest.mark.parametrize("job", CALLS, ids=name_of)
def test_no_option_is_left_out_of_the_docstring(job, options_read):
    for arguments, options in CALLS[job]:
        with suppress(harness.InputError):
            job(*arguments, **options)
    assert "seed" in options_read
    assert options_read.keys() - documented_by(job) == set()


def test_a_study_and_training_list_their_options(options_read, tmp_path):
    assert Execution.model_fields.keys() <= documented_by(harness.study)
    with pytest.raises(harness.InputError, match="width"):
        agents.train(tmp_path, width=0)
    assert options_read.keys() - documented_by(agents.train) == set()


@pytest.mark.parametrize("job", SIMULATING, ids=name_of)
@pytest.mark.parametrize("name", ["out", "workers", "progress"])
def test_the_usual_options_are_in_the_signature(job, name):
    parameter = inspect.signature(job).parameters[name]
    assert parameter.annotation is not parameter.empty
    assert parameter.default == Execution.model_fields[name].default


@pytest.mark.parametrize("job", [job for job in SIMULATING if job in CALLS], ids=name_of)
def test_every_option_in_the_signature_is_passed_on(job, options_read):
    arguments, _ = CALLS[job][0]
    with suppress(harness.InputError):
        job(*arguments)
    for name in options_read.keys() & inspect.signature(job).parameters.keys():
        with pytest.raises(harness.InputError, match=name):
            job(*arguments, **{name: [-1]})


@pytest.mark.filterwarnings("error")
def test_an_option_left_at_its_default_does_not_count_as_given():
    with harness.Session(BOX, horizon=1, epsilon=0.1) as session:
        assert not session.done
    starts = [[n / 100] for n in range(100)]
    result = harness.from_runs(starts, [False] * 100, epsilon=0.2, method=None, horizon=None)
    assert "max_rules" not in result.settings


def test_each_argument_of_a_system_is_under_one_heading():
    text = inspect.getdoc(harness.GymSystem).partition("Raises:")[0]
    assert len(re.findall(r"^Args: \w", text, re.MULTILINE)) > 1
    listed = re.findall(r"^    (\w+): ", text, re.MULTILINE)
    assert sorted(listed) == sorted(inspect.signature(harness.GymSystem).parameters)


def test_whatever_a_job_returns_has_a_statement():
    for job in [*CALLS, harness.study, harness.check, harness.replay, agents.train]:
        returned = inspect.signature(job).return_annotation
        for kind in get_args(returned) or [returned]:
            assert inspect.getdoc(kind.statement), job


def test_the_version_is_that_of_the_project():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    assert harness.__version__ == project["project"]["version"]
