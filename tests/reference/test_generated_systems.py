"""Every generated system matches the reference loop run for run, or is refused by name.

`make test-reference` tries many more systems. A failure prints the arguments of `compare`.
"""

import os
import random
import re
import zlib

import hypothesis
import numpy as np
import pytest
from hypothesis import strategies as st

import harness
from tests.reference import kinds, loop, stresses
from tests.reference.job import job_on
from tests.reference.known_faults import KNOWN_FAULTS
from tests.reference.recipes import KINDS, build, can_be_generated, every_kind, recipes_around

SYSTEMS_PER_KIND = int(os.environ.get("REFERENCE_SYSTEMS", 3))
SEED = os.environ.get("REFERENCE_SEED", "0")
RUNS = 20
TOLERANCE = 1e-4  # room for single precision


def compare(recipe, seed):
    system = build(recipe)
    try:
        runs, estimate = job_on(system, RUNS, seed)
    except (harness.InputError, harness.RunError) as refusal:
        if any(re.search(pattern, str(refusal)) for pattern in system.refusals):
            return
        raise
    assert not system.must_be_refused, f"not refused for any of {system.refusals}"

    assert len(runs) == estimate.runs == RUNS
    assert estimate.failures == sum(run.ending in ("failed", "broke") for _, _, run in runs)
    assert len({tuple(start) for start, _, _ in runs}) == RUNS, "a start was used twice"
    assert len({run_seed for _, run_seed, _ in runs}) == RUNS, "a seed was used twice"
    for start, run_seed, run in runs:
        assert_may_start(system, start)
        assert_same_run(build(recipe), start, run_seed, run)
    assert_left_as_found(system, build(recipe), *runs[0])
    if system.tester_is_random:
        assert_own_luck(runs)
        again, _ = job_on(build(recipe), RUNS, seed)
        np.testing.assert_equal(again, runs, "the same seed gave other runs")


def assert_may_start(system, start):
    given, state = system.arguments.get, start[:2]
    assert system.may_start_at(*state)
    assert "failed" not in system.arguments or not given("failed")(state)
    if "warm_up" not in system.arguments:  # which may take a start out of the box, as a reset may
        assert all(given("low", state) <= state) and all(state <= given("high", state))
    ranges = given("vary", {}) | stresses.ranges(system.arguments)
    for value, (name, (low, high)) in zip(start[2:], ranges.items(), strict=True):
        assert low <= value <= high
        assert value.is_integer() or not name.endswith("delay")


def assert_same_run(system, start, seed, run):
    tester = system.tester
    if system.tester_is_random:  # the manual does not say which numbers it draws
        if run.ending == "broke":
            return
        script = iter(run.actions)

        def tester(observation):
            return next(script, [0.0])

    expected = loop.run(system.arguments, tester, start, seed)
    where = f"in the run from {start.tolist()} with seed {seed}"
    assert run.ending == expected.ending, where
    if run.ending != "broke":
        for made, wanted in zip(run[1:], expected[1:], strict=True):
            is_same = made.shape == wanted.shape and np.abs(made - wanted).max() < TOLERANCE
            assert is_same, f"{where}, the harness has\n{made}\nand the loop has\n{wanted}"


def assert_left_as_found(used, new, *run):
    """The job's own subject and tester still make the run, in a new environment."""
    new.tester = used.tester
    if "subject" in used.arguments:
        new.arguments["subject"] = used.arguments["subject"]
    assert_same_run(new, *run)


def assert_own_luck(runs):
    """A tester's first draw is no other run's, nor what a system could draw from the run's seed."""
    draws = [(seed, run.actions[0, 0]) for _, seed, run in runs if run.ending != "broke"]
    assert len({draw for _, draw in draws}) == len(draws), "runs share a draw"
    push = kinds.controllers.PUSH
    for generator in (np.random.default_rng, np.random.RandomState, random.Random):
        gaps = [abs(generator(seed).uniform(-push, push) - draw) for seed, draw in draws]
        assert np.median(gaps) > TOLERANCE, f"the tester draws from {generator.__name__}(seed)"


def label(kind):
    return f"{kind.aspect}-{kind.name}"


@pytest.mark.parametrize(
    "kind", [each for each in every_kind() if can_be_generated(each)], ids=label
)
@pytest.mark.usefixtures("few_probes")
def test_systems_match_the_loop_or_are_refused_by_name(kind):
    @hypothesis.seed(zlib.crc32(f"{SEED} {label(kind)}".encode()))
    @hypothesis.settings(
        max_examples=SYSTEMS_PER_KIND, suppress_health_check=list(hypothesis.HealthCheck)
    )
    @hypothesis.given(recipe=recipes_around(kind), seed=st.integers(0, 999))
    def check(recipe, seed):
        compare(recipe, seed)

    check()


@pytest.mark.xfail(strict=True, raises=(AssertionError, harness.InputError, harness.RunError))
@pytest.mark.parametrize("fault", KNOWN_FAULTS, ids=lambda fault: fault.name)
def test_known_fault(fault):
    compare({aspect: names[0] for aspect, names in fault.kinds.items()}, fault.seed)


def test_rules_name_kinds_that_exist():
    rules = [rule for kind in every_kind() for rule in (kind.only_with, kind.never_with)]
    for rule in rules + [fault.kinds for fault in KNOWN_FAULTS]:
        for aspect, names in rule.items():
            assert set(names) <= KINDS[aspect].keys()
