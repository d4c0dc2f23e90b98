"""`validate` with a budget: failures are allowed, and it stops as soon as it knows."""

import pytest

import harness
from tests.systems import drift, still

ALL = harness.Boxes([0], [1])


def validate(rate, **options):
    return harness.validate(still(lambda _: rate), None, ALL, epsilon=0.01, check=False, **options)


def test_the_three_answers():
    good, bad, near = (
        validate(0.004, max_runs=8000),
        validate(0.03, max_runs=8000),
        validate(0.01, max_runs=600),
    )
    assert [(each.certified, each.refuted) for each in (good, bad, near)] == [
        (True, False),
        (False, True),
        (False, False),
    ]
    assert good.runs < 4000 and bad.runs < 1500 and 570 < near.runs <= 600
    assert bad.statement().startswith("Refuted") and bad.summary()["refuted"]
    assert good.certificate.failures == good.counterexamples.failures


def test_without_a_budget_a_miss_is_no_refutation():
    missed = validate(0.05)
    assert not missed.certified and not missed.refuted
    assert "does not show that the set fails" in " ".join(missed.caveats())


def test_a_larger_budget_is_the_same_test_continued(tmp_path):
    assert not validate(0.008, max_runs=420, out=tmp_path).certified
    continued, whole = validate(0.008, max_runs=3000, out=tmp_path), validate(0.008, max_runs=3000)
    assert (continued.runs, continued.statement()) == (whole.runs, whole.statement())
    with pytest.raises(harness.InputError, match="different settings"):
        validate(0.008, out=tmp_path)


def test_too_small_a_budget_is_refused_with_one_that_works():
    with pytest.raises(harness.InputError, match="least that would do") as refusal:
        validate(0, max_runs=240)
    assert validate(0, max_runs=int(str(refusal.value).split("do is ")[1][:3])).certified


def test_a_patched_controller_meets_new_runs():
    class Controller:
        def __init__(self, patched):
            self._patched = patched

        def __call__(self, state):
            return [0.0 if state[0] in self._patched else 1.0]

    def failing_starts(patched):
        result = harness.validate(drift(subject=Controller(patched)), None, ALL, epsilon=0.05)
        return result.counterexamples.traces.starts[:, 0].tolist()

    first = failing_starts([])
    assert first == failing_starts([])
    assert not set(first) & set(second := failing_starts(first)) and second
