"""The assertions for users' test suites."""

import re
import subprocess
import sys

import pytest

import harness
from tests.systems import still

ALL = harness.Boxes([0], [1])


def beyond(edge):
    return still(lambda states: states[:, 0] > edge)


def replayed(failure, **names):
    """Run the code that ends the message."""
    return eval(str(failure.value).rpartition(" with ")[2], {"harness": harness, **names})


@pytest.fixture(autouse=True)
def saves_here(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def test_assert_safe():
    assert harness.testing.assert_safe(beyond(0.999), None, ALL).certified
    with pytest.raises(AssertionError, match=r"Not safe: .* \d+ of \d+ runs failed") as failure:
        harness.testing.assert_safe(system := beyond(0.9), None, ALL)
    assert replayed(failure, system=system).exact
    with pytest.raises(AssertionError, match="Undecided") as failure:
        harness.testing.assert_safe(beyond(0.992), None, ALL, max_runs=700)
    assert re.search(r"About\s+[\d,]+\s+would", str(failure.value))


def test_assert_no_worse():
    old = beyond(0.8)
    assert harness.testing.assert_no_worse(old, beyond(0.9), search_runs=0).is_no_worse
    with pytest.raises(AssertionError, match="Verdict: worse") as failure:
        harness.testing.assert_no_worse(old, new := beyond(0.7), search_runs=0)
    assert replayed(failure, old=old, new=new).exact
    with pytest.raises(AssertionError, match=r"About [\d,]+ runs would decide"):
        harness.testing.assert_no_worse(old, beyond(0.8001), max_runs=200)


def test_a_regression_of_a_better_version_warns_or_fails():
    versions = beyond(0.5), still(lambda states: states[:, 0] < 0.1)
    with pytest.warns(UserWarning, match="got worse where s0 <= 0\\.(1|09)"):
        harness.testing.assert_no_worse(*versions, max_runs=1000)
    with pytest.raises(AssertionError, match="got worse in 1 region"):
        harness.testing.assert_no_worse(*versions, max_runs=1000, anywhere=True)


@pytest.mark.slow
def test_it_needs_no_pytest():
    code = "import sys, harness; harness.testing.assert_safe; sys.exit('pytest' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_anywhere_does_not_pass_in_silence_for_want_of_a_search():
    versions = beyond(0.5), still(lambda states: states[:, 0] < 0.1)
    with pytest.raises(harness.InputError, match="needs a search"):
        harness.testing.assert_no_worse(*versions, anywhere=True, search_runs=0)
    with pytest.warns(UserWarning, match="could have been missed"):
        harness.testing.assert_no_worse(*versions, anywhere=True, search_runs=2)
