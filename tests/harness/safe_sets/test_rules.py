import math

import numpy as np
import pytest

from harness import InputError
from harness.domain.requirements.requirement import Requirements
from harness.domain.requirements.syntax import spellings
from harness.safe_sets.rules import Rules
from harness.storage.codec import from_bytes, to_bytes

NAMES = ["x", "y", "z"]
STATES = np.random.default_rng(0).integers(1, 20, (300, 3)) / 10  # many are at a limit
FUNCTIONS = {"sqrt": math.sqrt, "exp": math.exp, "ln": math.log}


@pytest.mark.parametrize(
    "text",
    [
        "abs(x - 1) <= 0.4",
        "x - 1.2*y >= -0.5",
        "x + y <= 1.3",
        "x - (y - z) < 1",
        "x/(y*z) > 1",
        "-(x + y)*z <= -2",
        "x - -y > 2",
        "pow(x - 1, 2) + 0.5*pow(y, 2) <= 1",
        "sqrt(x) + ln(y) < exp(-z)",
    ],
)
def test_a_rule_means_the_same_here_in_python_and_in_a_requirement(text):
    rules = from_bytes(to_bytes(Rules.read(text, NAMES)))
    assert rules.texts == [text]
    expected = [eval(text, FUNCTIONS | dict(zip(NAMES, s, strict=True))) for s in STATES.tolist()]
    assert 0 < sum(expected) < len(expected)
    assert rules.contains(STATES).tolist() == expected
    required = Requirements(f"always({text})", NAMES, horizon=1)
    assert [not required.are_violated_by(state[None]) for state in STATES] == expected


def test_rules_are_reprinted_one_at_a_time_as_python():
    rules = Rules.read(["x≤1.50 && (y ≥ −2.)", "z<1e3"], NAMES)
    assert rules.texts == ["x <= 1.5", "y >= -2", "z < 1000"]


def test_a_chain_is_read_as_python_reads_it():
    rules = Rules.read("0 < x <= y + 1 < 3 and z > 0", NAMES)
    assert rules.texts == ["0 < x", "x <= y + 1", "y + 1 < 3", "z > 0"]


def test_a_name_with_its_unit_is_answered_with_its_spelling():
    with pytest.raises(InputError, match="gap_m"):
        Rules.read("gap (m) > 10", ["gap (m)"])


def test_what_cannot_be_computed_meets_no_rule():
    states = np.array([[-1, 1, 1], [1, 0, 1], [1, 1, np.nan], [1, 1, 1]])
    rules = Rules.read(["sqrt(x) >= 0", "1/y > 0", "z < 5"], NAMES)
    assert rules.contains(states).tolist() == [False, False, False, True]


def test_a_name_that_python_cannot_read_is_spelled_so_that_it_can():
    names = ["gap (m)", "gap_m", "lambda", "abs", "2nd", "q[0]", "θ", "ϕ", "%", "F"]
    spelled = ["gap_m_", "gap_m", "lambda_", "abs_", "_2nd", "q_0", "θ", "φ", "_", "F"]
    assert spellings(names) == spelled
    for dim, name in enumerate(spelled):
        assert Rules.read(f"abs({name}) <= 1", names).dims == [dim]
        assert Requirements(f"always(abs({name}) <= 1)", names, horizon=1).dims == [dim]
    assert Rules.read("lambda < abs", names).texts == ["lambda_ < abs_"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("x < 1 or y < 1", "'or' has no place"),
        ("always(x < 1)", "'always' has no place"),
        ("x == 1", "'==' has no place"),
        ("cos(x) < 1", "the choices are abs, exp, ln, pow, sqrt"),
        ("x + 1", "expected a condition"),
        ("xx < 1", "unknown name 'xx'"),
        ("x < 1 m", "expected the end"),
        ("1 < 2", "names no part"),
        ("x < 1e999", "too large"),
        ("__import__('os').getpid() > 0", "unknown name"),
        ("", "expected a name"),
        ([], "from 1 to"),
        (["x < 1", 3], "rules are text"),
    ],
)
def test_what_is_no_rule_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Rules.read(given, NAMES)
