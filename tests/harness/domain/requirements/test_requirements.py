"""Temporal logic against rtamt, failure over whole runs, and failures by cause."""

import numpy as np
import pytest
from gymnasium import spaces
from hypothesis import given, settings
from hypothesis import strategies as st

import harness
from harness.domain.requirements.requirement import Requirements
from harness.domain.requirements.robustness import robustness
from harness.domain.requirements.syntax import parse
from tests.harness.domain.test_starts import holds
from tests.systems import Drift, drift, ledge, push, retreat

ATOMS = st.sampled_from(
    ["x < 0.3", "y >= -0.2", "abs(x - 2 * y) <= 1", "x * y + 0.1 > x / 3", "pow(x, 2) < exp(y)"]
)
WINDOWS = st.tuples(st.integers(0, 2), st.integers(0, 3)).map(
    lambda pair: f"[{pair[0]},{sum(pair)}]"
)


def formulas(ahead):
    behind = WINDOWS | st.just("")

    def larger(parts):
        unary = st.one_of(
            st.sampled_from(["not", "next", "prev", "s_next", "s_prev", "rise", "fall"]),
            st.builds("{}{}".format, st.sampled_from(["always", "eventually"]), ahead),
            st.builds("{}{}".format, st.sampled_from(["historically", "once"]), behind),
        )
        binary = st.one_of(
            st.sampled_from(["and", "or", "implies"]),
            ahead.map("until{}".format),
            behind.map("since{}".format),
        )
        return st.builds("{}({})".format, unary, parts) | st.builds(
            "({}) {} ({})".format, parts, binary, parts
        )

    return st.recursive(ATOMS, larger, max_leaves=4).filter(lambda text: text.count("(") < 14)


def both(formula, lengths):
    """Our robustness and rtamt's, on a batch of random runs."""
    rtamt = pytest.importorskip("rtamt")
    peer = rtamt.StlDiscreteTimeOfflineSpecification()
    peer.declare_var("x", "float")
    peer.declare_var("y", "float")
    peer.spec = formula
    peer.parse()
    x, y = np.random.default_rng(len(formula)).normal(size=(2, max(lengths), len(lengths)))
    theirs = [
        peer.evaluate({"time": list(range(n)), "x": x[:n, run].tolist(), "y": y[:n, run].tolist()})[
            0
        ][1]
        for run, n in enumerate(lengths)
    ]
    ours = robustness(parse(formula, ["x", "y"]), {0: x, 1: y}, np.array(lengths))
    return ours, np.array(theirs)


@settings(max_examples=150)
@given(formulas(WINDOWS))
def test_it_equals_rtamt_where_the_windows_fit(formula):
    ours, theirs = both(f"always[0,4]({formula})", [75, 80, 90])
    assert ours == pytest.approx(theirs)


@settings(max_examples=200)
@given(formulas(WINDOWS | st.just("")))
def test_it_never_passes_a_run_that_rtamt_fails(formula):
    ours, theirs = both(formula, [7, 8, 9, 12])
    assert (ours <= theirs + 1e-12).all()


@pytest.mark.parametrize(
    "formula",
    [
        "always((x < 0) implies eventually[0,5](y < 1))",
        "always(x > 1 -> always[1,3] y < 1)",
        "eventually(always(x < 1))",
        "(x < 2) until (y > 1)",
        "not x < 0 and y < 1 or G[0:2] x > -1",
        "always((x < 1) unless[1,3] (y > 0))",
        "out = always(next(x + y) < 1)",
        "always(next(x < y))",
    ],
)
def test_it_equals_rtamt_on_windows_that_are_cut(formula):
    ours, theirs = both(formula, list(range(6, 30)))
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("formula", "run", "is_violated"),
    [
        ("always(x > 5 implies eventually[0,9](x < 1))", [0, 0, 6], True),  # still owed
        ("eventually(always[0,3](x < 1))", [5, 5, 5, 0], True),  # not yet seen to settle
        ("not always(eventually[0,3](x >= 1))", [5, 5, 5, 0], True),
        ("eventually(always[0,3](x < 1))", [5, 0, 0, 0, 0], False),
        ("always[0,9](x < 1)", [0, 0], False),
        ("always(x < 1)", [0, 1], True),
        ("always(x <= 1)", [0, 1], False),
        ("not eventually(x >= 1)", [0, 1], True),
        ("always(sqrt(x) >= 0)", [1, -1], True),
        ("not eventually(sqrt(x) < 0)", [1, -1], True),
        ("always((x > 0) iff (x > 1))", [2, -1, 0.5], True),
        ("always((x > 0) xor (x > 1))", [0.5, 0.7], False),
    ],
)
def test_ends_ties_and_nan_never_hide_a_violation(formula, run, is_violated):
    assert Requirements(formula, ["x"], 9).are_violated_by(np.array([run], float).T) == is_violated


@pytest.mark.parametrize(
    ("formula", "message", "place"),
    [
        ("always(gpa < 2)", "did you mean 'gap'", 7),
        ("alwys(gap < 2)", "did you mean 'always'", 0),
        ("gap < 2 adn gap > 0", "did you mean 'and'", 8),
        ("always(gap < 2", "expected ')'", 14),
        ("always(gap)", "expected a condition", 7),
        ("always[3,1](gap < 2)", "ends before", 6),
        ("always[0,0.5](gap < 2)", "whole number of steps", 9),
        ("0 < gap < 2", "two ways", 8),
        ("always[20,30](gap < 2)", "after the horizon", 0),
        ("__import__('os')", "unknown name", 0),
        ("gap < 2", "put it in always", 4),
        ("historically(gap < 2)", "put it in always", 0),
        ("always[0,0](gap < 2)", "put it in always", 0),
        ("next(prev(gap < 2))", "put it in always", 0),
        ("G(gap < 2) and once(gap > 0)", "put it in always", 15),
        ("G(next(gap) - gap < 1)", "shifts a whole condition", 2),
        ("G(prev gap < 2 * (gap + 1))", "shifts a whole condition", 2),
        ("always(gap**2 < 2)", "pow(x, 2)", 10),
        ("always(gap^2 < 2)", "pow(x, 2)", 10),
        ("always[0,50ms](gap < 2)", "counts steps", 11),
    ],
)
def test_a_mistake_is_shown_in_its_place(formula, message, place):
    with pytest.raises(harness.InputError) as refusal:
        drift(names=["gap"], requirement=formula)
    assert message in str(refusal.value)
    assert str(refusal.value).splitlines()[1:] == [f"  {formula}", f"  {' ' * place}^"]


@pytest.mark.parametrize(
    "formula",
    [
        "(" * 900 + "x < 1" + ")" * 900,
        "not " * 900 + "x < 1",
        "x+" * 900 + "x < 1",
        "x < 1" + " " * 4000,
    ],
)
def test_the_limits_are_refused_plainly(formula):
    with pytest.raises(harness.InputError, match=r"nested more than 50|the limit is 4,000"):
        Requirements(formula, ["x"], 9)


def test_a_part_that_sees_only_the_start_is_named():
    (words,) = Requirements("always x < 1 and y < 1", ["x", "y"], 9).words
    assert words.endswith("(a part of it, on y, sees only the start)")
    assert "start" not in Requirements("always(historically(x < 1))", ["x"], 9).words[0]


@pytest.mark.parametrize(
    ("written", "ours", "theirs"),
    [("x - y + 1", "(x - y) + 1", "x - (y + 1)"), ("x / y * 2", "(x / y) * 2", "x / (y * 2)")],
)
def test_arithmetic_is_grouped_from_the_left_unlike_in_rtamt(written, ours, theirs):
    # Each of the same length, and so on the same signals.
    found, left, right = (both(f"G({each} < 3)".ljust(30), [9]) for each in (written, ours, theirs))
    assert found == (pytest.approx(left[1]), pytest.approx(right[1]))
    assert left[1] != pytest.approx(right[1])


@given(st.text("x01<=()[],+-GFU! and", max_size=20))
def test_any_text_parses_or_is_refused(text):
    try:
        parsed = Requirements(text, ["x"], 9)
    except harness.InputError:
        return
    assert not np.isnan(parsed.robustness({0: np.zeros((3, 1))}, np.array([3]))).any()


@pytest.mark.parametrize(
    "failure",
    [
        {"requirement": "always(s0 > 0.7 implies eventually[0,2](s0 <= 0.7))"},
        {"failed_run": lambda states, actions: (states[:3] > 0.7).all() and len(actions) == 5},
    ],
)
def test_failure_may_depend_on_time(failure):
    system = drift(failed=None, horizon=5, **failure)
    assert holds(harness.estimate(system, retreat, runs=2000), 0.1)
    result = harness.quantify(system, retreat, epsilon=0.01)
    assert result.safe_set.contains([[0.85], [0.95]]).tolist() == [True, False]
    assert harness.replay(result, 0, system).exact
    env = system.adversary_env()
    env.reset(options={"state": [0.95]})
    assert [env.step([-1])[4]["failed"] for _ in range(5)] == [False] * 4 + [True]


def test_a_requirement_sees_what_a_clip_would_hide_and_guides_a_search():
    system = drift(failed=None, requirement="always(s0 < 1.2999)")
    assert harness.falsify(system, push, max_runs=200).start > 0.9999


def test_a_requirement_is_judged_on_a_native_batch():
    system = harness.GymSystem(ledge(horizon=3)._arguments.env, requirement="always[0,1](s0 > 0.1)")
    assert system.native_batch
    assert holds(harness.estimate(system, retreat, runs=3000), 0.2 / 0.9)


def test_failed_run_sees_the_subjects_actions_when_there_is_no_tester():
    system = drift(
        failed=None, subject=push, failed_run=lambda states, actions: actions.max() > 0.5
    )
    assert harness.estimate(system, runs=20).rate == 1


def test_a_failed_with_memory_is_refused_and_a_tally_is_not():
    seen = {"steps": 0}

    def count(env):
        seen["steps"] += 1

    def restart(env, state):
        seen["steps"], env.unwrapped.x = 0, state
        return state

    def counting(state):
        seen["steps"] = seen["steps"] + 1 if state[0] > 0.5 else 0
        return seen["steps"] >= 3

    for changes in (
        {"failed": counting},
        {"failed": lambda state: seen["steps"] > 1 and state[0] > 0.5, "trouble": count},
    ):
        seen["steps"] = 0
        with pytest.raises(harness.InputError, match="requirement or failed_run"):
            harness.estimate(drift(set_state=restart, **changes), runs=10)
    tallied = drift(failed=lambda state: count(None) or state[0] >= 0.9)
    assert holds(harness.estimate(tallied, push, runs=500), 1 / 3)


class Plane(Drift):
    """Each tenth of x has its own way to fail, and y leaves the box in the last."""

    observation_space = spaces.Box(-9, 9, (2,), np.float64)

    def step(self, action):
        tenth = int(10 * self.x[0])
        if tenth == 0:
            raise RuntimeError("broke")
        self.x = self.x + np.array([0, 5 * (tenth == 9)]) + np.array([0.5, 0]) * (tenth == 3)
        return self.x, 0.0, tenth == 1, False, {"hit": tenth == 2}


def test_failures_are_counted_by_cause(tmp_path):
    system = drift(
        env=Plane,
        low=[0, 0],
        high=[1, 1],
        names=["x", "y"],
        horizon=1,
        outside="unsafe",
        failed=harness.Boxes([0.8, 0], [0.9, 1]),
        failed_info="hit",
        terminated="failure",
        requirement={"low": "G(x < 0.4 or x > 0.5)", "high": "G(x < 0.5 or x > 0.6)"},
        failed_run=lambda states, actions: 0.6 < states[0, 0] < 0.7,
    )
    estimate = harness.estimate(system, runs=1800, on_fault="fail")
    assert set(estimate.causes) == {
        "a fault",
        "the environment terminating",
        "the environment's own report",
        "entering C",
        "requirement 'low'",
        "requirement 'high'",
        "failed_run",
        "leaving the box in y",
    }
    assert sum(estimate.causes.values()) == estimate.failures
    assert all(150 < count < 250 for count in estimate.causes.values())
    result = harness.quantify(system, epsilon=0.05, on_fault="fail")
    harness.report(result, tmp_path / "report.html")
    for shown in (str(result), str(result.summary()), (tmp_path / "report.html").read_text()):
        assert "leaving the box in y" in shown
