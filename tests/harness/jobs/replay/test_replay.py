"""A failure is played again on a system that has changed since."""

import harness
from tests.systems import drift, push


def test_with_no_tester_a_run_goes_on_beyond_its_recording():
    def driven(gain):
        return drift(subject=lambda seen: [gain], low=[0.5], high=[0.55], outside="free", horizon=9)

    found = harness.falsify(driven(1.0))
    later, never = (harness.replay(found, 0, driven(gain)) for gain in (0.5, 0.0))
    assert (len(found.run.actions), later.ending) == (4, "failed at step 8")
    assert (never.ending, len(never.states)) == ("passed", 10)


def test_a_run_that_outlasts_its_testers_actions_is_not_said_to_pass():
    box = {"low": [0.5], "high": [0.55], "outside": "free", "horizon": 9}
    found = harness.falsify(drift(**box), push)
    played = harness.replay(found, 0, drift(failed=harness.Boxes([1.2], [9]), **box))
    assert not played.is_whole
    assert played.ending.startswith("had not failed by step 4")
