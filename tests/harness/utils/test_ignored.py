"""A setting that has no effect is a warning and a caveat, and the job still runs."""

import warnings
from contextlib import suppress

import numpy as np
import pytest

import harness
from harness.jobs.quantify.quantify import METHODS, ignored_settings, read_settings
from tests.systems import still

SYSTEM = still(lambda states: states[:, 0] > 2)
TWO = {"a": None, "b": None}
LOGS = np.random.default_rng(0).random((200, 1)), np.zeros(200, dtype=bool)
JOBS = {
    "critical_distance": lambda: harness.quantify(
        SYSTEM, None, "learned", epsilon=0.2, critical_distance=1
    ),
    "delta": lambda: harness.consensus(SYSTEM, TWO, "learned", epsilon=0.3, delta=[0.1]),
    "max_rules": lambda: harness.quantify(
        SYSTEM, None, "cover", epsilon=0.2, delta=[0.2], max_rules=2
    ),
    "delta_decay": lambda: harness.quantify(SYSTEM, epsilon=0.2, delta=[0.2], delta_decay=0.3),
    "terms": lambda: harness.from_runs(*LOGS, epsilon=0.2, method="learned", terms=1),
}


@pytest.mark.parametrize("name", JOBS)
def test_it_is_a_warning_at_the_users_line_and_a_caveat(name):
    with pytest.warns(UserWarning, match=f"`{name}` is ignored, because") as caught:
        result = JOBS[name]()
    assert [each.filename for each in caught] == [__file__]
    assert result.certified and str(caught[0].message) in result.caveats()


def test_a_session_warns_too():
    with pytest.warns(UserWarning, match="`delta` is ignored"):
        harness.Session(SYSTEM.domain, horizon=1, epsilon=0.2, method="learned", delta=[0.1])


@pytest.mark.parametrize("method", METHODS)
def test_every_setting_of_every_method_is_taken_refused_or_warned_of(method):
    own = METHODS[method].Settings.model_fields
    needed = {"delta": [0.1]} if "delta" in own else {}
    for key in {key for each in METHODS.values() for key in each.Settings.model_fields} - {*own}:
        given = {**needed, key: 0.1}
        with suppress(harness.InputError):
            assert list(ignored_settings(method, given, *read_settings(method, given))) == [key]


def test_what_is_honoured_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        harness.quantify(SYSTEM, None, "learned", epsilon=0.2, event="failure")
        harness.quantify(SYSTEM, epsilon=0.2, delta=[0.2], initial_delta=[0.4], beta_decay=0.3)
        harness.Session(SYSTEM.domain, horizon=1, epsilon=0.2)


@pytest.mark.parametrize(
    ("command", "key"), [("quantify", "delta"), ("study", "delta"), ("validate", "event")]
)
def test_keys_of_a_study_file(command, key, cli, tmp_path):
    (tmp_path / "s.py").write_text("def step(states, actions, rng): return states")
    (tmp_path / "s.toml").write_text(
        '[system]\ndynamics = "s.py:step"\nlow = [0]\nhigh = [1]\nhorizon = 1\n'
        'requirement = "always(s0 < 2)"\n[claim]\nrules = "s0 <= 1"\n'
        '[quantify]\nmethod = "learned"\nepsilon = 0.3\ndelta = [0.1]\nevent = "failure-or-leaving"'
    )
    ran = cli(command, "s.toml")
    assert ran.status == 0 and ran.err.count(f"warning: The setting `{key}` is ignored") == 1
