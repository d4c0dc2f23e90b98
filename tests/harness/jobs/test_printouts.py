"""Every result opens with its answer, then its warnings, and uses no unexplained symbol."""

import re
from dataclasses import replace

import numpy as np
import pytest

import harness
from harness.utils.display import Heading, Table, as_text
from harness.utils.notes import advice, assumption, caveat

BOX = {"low": [0, 0], "high": [1, 1], "names": ["speed", "gap"]}
QUICK = {"challenge": False, "noise_floor": False, "ranking_runs": 100}
STUDY = """
[system]
function = { failed = "loop.py:crashes" }
low = [0]
high = [1]
[testers]
a = "none"
b = "none"
[quantify]
epsilon = 0.1
seed = [0, 1]
"""


def crashes(start, seed, tester=None):
    return bool(start[0] > 0.8 - (tester or 0))


def crashes_anywhere(start, seed):
    return bool(np.random.default_rng(seed).random() < 0.1)


def system(failed=crashes):
    return harness.GymSystem.from_function(failed=failed, **BOX)


def study(folder):
    (folder / "loop.py").write_text("def crashes(start, seed, tester): return start[0] > 0.8")
    (folder / "study.toml").write_text(STUDY)
    return harness.study(folder / "study.toml")


JOBS = {
    "certified": lambda _: harness.quantify(system(), epsilon=0.05),
    "fallback": lambda _: harness.quantify(system(crashes_anywhere), epsilon=0.03, max_runs=600),
    "validated": lambda _: harness.validate(system(), None, "speed <= 0.5", epsilon=0.05),
    "refuted": lambda _: harness.validate(system(), None, "gap <= 1", epsilon=0.02, max_runs=900),
    "estimate": lambda _: harness.estimate(system(), runs=200),
    "falsify": lambda _: harness.falsify(system(), max_runs=200),
    "consensus": lambda _: harness.consensus(system(), {"a": 0, "b": 0.4}, epsilon=0.05, **QUICK),
    "compare": lambda _: harness.compare(system(), system(crashes_anywhere), search_runs=0),
    "study": study,
}


@pytest.fixture(scope="module", params=JOBS)
def result(request, tmp_path_factory):
    return JOBS[request.param](tmp_path_factory.mktemp("job"))


def in_one_line(blocks):
    return " ".join(as_text(blocks).split())


def test_a_printout_has_no_symbol_that_it_does_not_explain(result):
    for text in (in_one_line(result.blocks()), in_one_line(result.brief()), result.statement()):
        assert not re.search(r"[εβ∖]|\bC\b|'none'|\d\]|influence|\de-\d", text), text
        assert len(set(re.findall(r"([\d.]+%) (?:confidence|interval)", text))) <= 1, text


def test_what_limits_a_claim_is_quoted_and_comes_between_the_answer_and_the_figures(result):
    limits = [caveat("new", "A wheel was loose."), assumption("other", "The road is taken as dry.")]
    for note in [*limits, advice("tip", "Buy a faster computer.")]:
        result = result.noted(note)
    assert all(note in result.statement() for note in limits)
    assert "faster computer" not in result.statement()
    for blocks in (result.blocks(), result.brief()):
        assert isinstance(blocks[0], Heading) and isinstance(blocks[1], str)
        tables = [at for at, block in enumerate(blocks) if isinstance(block, Table)]
        for said in (f"Warning: {limits[0]}", f"Assumption: {limits[1]}"):
            assert 1 < blocks.index(said) < min(tables, default=len(blocks))
        text = in_one_line(blocks)
        assert [text.count(each) for each in [*limits, "faster computer"]] == [1, 1, 1]


def test_each_set_of_a_consensus_can_be_quoted_alone():
    found = harness.consensus(system(), {"a": 0, "b": 0}, epsilon=0.1, check=False, **QUICK)
    found = found.noted(caveat("new", "A wheel was loose."))
    for claim in [*found.results.values(), *[found.common] * found.common.certified]:
        assert "check=False" in claim.statement() and "wheel" in claim.statement()


def test_the_counts_of_a_search_are_kept_apart_from_the_rate_in_the_set():
    found = harness.quantify(system(), epsilon=0.05)
    text, rate = in_one_line(found.blocks()), found.failure_rate
    assert f"from starts in the set {rate.count:,} of {rate.runs:,} runs" in text
    assert f"{found.counterexamples.failures:,} (not a rate" in text
    assert "probability at most 5%" in text


def test_a_rare_failure_is_also_given_in_a_million():
    found = replace(harness.estimate(system(), runs=10), rate=2e-6, low=1e-6, high=4e-6)
    assert "About 0.0002% (2 in a million) of runs" in found.statement()
    assert "0.0001% to 0.0004% (1 to 4 in a million)" in found.statement()


def test_a_check_opens_with_its_answer_and_quotes_its_warnings():
    passed = harness.check(system())
    assert passed.blocks()[1] == passed.statement() and "is ready" in passed.statement()
    warned = harness.check(system(lambda start, seed: True))
    assert "gave a warning" in warned.blocks()[1] and "10 of 10 runs failed" in warned.statement()
    assert warned.blocks()[2].rows[0][1] == "warning"
