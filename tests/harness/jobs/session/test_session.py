import numpy as np
import pytest

import harness
from harness import Domain, InputError, Session
from harness.utils.seeding import stream
from tests.systems import line, still, stored_form

DOMAIN = Domain.from_bounds([0], [1], outside="clip")
SETTINGS = {"horizon": 1, "delta": [0.05], "epsilon": 0.05}


def fails(trial):
    return bool(trial.start[0] > 0.7)


def finish(session, order=lambda trials: trials):
    while not session.done:
        for trial in order(session.ask()):
            session.tell(trial, fails(trial), [trial.start])
    return session.result


@pytest.mark.parametrize("method", ["cover", "learned"])
def test_the_order_of_telling_changes_nothing(method):
    orders = [
        list,
        lambda trials: sorted(trials, key=fails),
        lambda trials: sorted(trials, key=fails)[::-1],
    ]
    results = [finish(Session(DOMAIN, method=method, **SETTINGS), order) for order in orders]
    assert stored_form(results[0]) == stored_form(results[1]) == stored_form(results[2])
    assert results[0].safe_set.contains(line()).mean() == pytest.approx(0.7, abs=0.06)
    assert results[0].leaving_rate is None


def test_it_finds_what_the_harness_finds():
    told = finish(Session(DOMAIN, trajectories=True, **SETTINGS))
    run = harness.quantify(
        still(lambda states: states[:, 0] > 0.7), delta=[0.05], epsilon=0.05, check=False
    )
    assert (told.runs, told.certificate.event) == (run.runs, "failure-or-leaving")
    np.testing.assert_array_equal(told.safe_set.cells, run.safe_set.cells)


def test_one_late_run_holds_everything_up():
    session = Session(DOMAIN, **SETTINGS)
    late, *others = session.ask()
    for trial in others:
        session.tell(trial, False)
    assert session.ask() == []
    assert [trial.id for trial in session.waiting()] == [late.id]
    with pytest.raises(InputError, match="1 runs are not told"):
        _ = session.result


def test_stop_today_and_go_on_tomorrow(tmp_path):
    overnight, days = [], 0
    while True:
        with Session(DOMAIN, out=tmp_path, **SETTINGS) as session:
            with pytest.raises(InputError, match="in use"):
                Session(DOMAIN, out=tmp_path, **SETTINGS)
            for trial in overnight:
                session.tell(trial.id, fails(trial), [trial.start])
            if session.done:
                break
            overnight, days = session.ask(25), days + 1
    assert days > 5
    assert stored_form(harness.load(tmp_path)) == stored_form(finish(Session(DOMAIN, **SETTINGS)))
    with pytest.raises(InputError, match="different settings"):
        Session(DOMAIN, out=tmp_path, **SETTINGS | {"epsilon": 0.1})


def test_states_in_c_or_outside_the_box_overrule_not_failed():
    domain = Domain.from_bounds([0], [1], failed=harness.Boxes([0.9], [1]))
    for state in (0.95, -0.1):
        session = Session(domain, **SETTINGS)
        while not session.done:
            for trial in session.ask():
                session.tell(trial, False, [[state]])
        assert not session.result.certified


def test_bad_reports_are_refused():
    session = Session(DOMAIN, trajectories=True, **SETTINGS)
    first, second = session.ask(2)
    session.tell(first, True)
    for arguments, complaint in [
        ((first, True), "already been told"),
        ((10**6, True), "not been asked"),
        ((second, float("nan")), "True or False"),
        ((second, False), "needs its states"),
        ((second, False, [[np.nan]]), "NaN"),
        ((second, False, [[1, 2]]), "shape"),
    ]:
        with pytest.raises(InputError, match=complaint):
            session.tell(*arguments)
    with pytest.raises(InputError, match="trajectories=True"):
        Session(DOMAIN, event="failure-or-leaving", **SETTINGS)


@pytest.mark.parametrize("method", ["cover", "learned"])
def test_told_runs_outlive_a_change_of_search(method, tmp_path, monkeypatch):
    with Session(DOMAIN, out=tmp_path, method=method, **SETTINGS) as session:
        *told, untold = session.ask(8)
        for trial in told:
            session.tell(trial, fails(trial))
    # Other starts from the same seed, as another release or machine might draw.
    monkeypatch.setattr("harness.jobs.quantify.quantify.stream", lambda *key: stream(*key, "new"))
    asked = []
    with Session(DOMAIN, out=tmp_path, method=method, **SETTINGS) as session:
        with pytest.warns(UserWarning, match="no longer needed"):
            session.tell(untold.id, True)
        result = finish(session, lambda trials: asked.extend(trials) or trials)
    assert result.certified
    assert result.runs == len(told) + len(asked)
    assert min(trial.id for trial in asked) > untold.id


def test_short_runs_are_counted_in_the_statement():
    session = Session(DOMAIN, trajectories=True, **SETTINGS | {"horizon": 100})
    certificate = finish(session).certificate
    assert certificate.ended_early == certificate.runs * len(certificate.starts)
    assert f"{certificate.ended_early} of the certifying runs ended early" in certificate.sentence()


@pytest.mark.parametrize("limit", [0.7, 2])
def test_it_says_if_no_run_was_told_as_failed(limit):
    session = Session(DOMAIN, **SETTINGS)
    while not session.done:
        for trial in session.ask():
            session.tell(trial, bool(trial.start[0] > limit))
    assert ("failure-never-seen" in {note.topic for note in session.result.notes}) == (limit > 1)
