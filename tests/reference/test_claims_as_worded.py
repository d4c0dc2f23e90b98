"""Every job's claim holds as it is worded, on generated systems with known failure probabilities.

Each job is tried on the kinds of world that are most likely to mislead it, and
`make test-reference` tries it on all that it can take. A true claim fails with chance at most β.
"""

import ast
import os
import zlib
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import agents
import harness
from tests.reference import reader, worlds
from tests.reference.worlds import GAINS, NAMES, PUSHES, WORLDS, WorldEnv

IS_THOROUGH = "REFERENCE_SYSTEMS" in os.environ
WORLDS_PER_KIND = max(int(os.environ.get("REFERENCE_SYSTEMS", 0)) // 30, 1)
SEED = os.environ.get("REFERENCE_SEED", "0")
BETA = 1e-3
CUBE = [0, 0, 0], [1, 1, 1]
RIM, BAND, NORMAL, BOXES, RESETS, WARM_UP, FUNCTION = WORLDS
BATCHED = RIM, BAND, NORMAL, BOXES


def full_push(seen):
    return np.ones(1)


def half_push(seen):
    return np.zeros(1)


def one(seen):
    return np.ones(1)


def push(env, action, disturbance):
    # An idle tester, as in a warm-up, leaves the point where it is.
    env.unwrapped.push = disturbance[0] or -1.0
    return action


def put(env, state):
    env.unwrapped.state = state
    return state.copy()


def starts_of(world):
    """The arguments that declare them."""
    cube = dict(zip(["low", "high"], CUBE, strict=True))
    return {
        "uniform": cube,
        "normal": {"starts": [stats.norm(0.5, 0.17)] * 3},
        "boxes": cube | {"starts": harness.Boxes([0] * 3, [world.reach] * 3)},
        "function": cube | {"starts": world.draw, "set_state": put},
        "reset": cube | {"starts": "reset"},
        "warm-up": cube | {"starts": "reset", "warm_up": 1},
    }[world.starts] | {"names": NAMES, "outside": "free"}


def is_batched(world):
    return world.starts in ("uniform", "normal", "boxes")


@cache
def system_of(world):
    usual = starts_of(world) | {"horizon": 1, "disturbance": PUSHES}
    if is_batched(world):
        return harness.GymSystem.from_dynamics(world.step, margin=world.margin, **usual)
    return harness.GymSystem(
        partial(WorldEnv, world),
        subject=one,
        disturb=push,
        get_state=lambda env: env.unwrapped.state,
        failed=lambda state: world.margin(state) <= 0,
        stress=world.most_gain and {"action_gain": GAINS},
        **usual,
    )


def settings_of(world):
    """A rim is only noticed at a small ε. The other worlds hide far more, and are slower."""
    return {"epsilon": 0.0015 if world.drift < 0.1 else 0.05, "beta": BETA}


def budget_of(world):
    return {"max_runs": 11_000 if world.drift < 0.1 else 600, **settings_of(world)}


def assert_holds(world, statement, **the_set):
    rate, error = reader.true_rate(world, reader.starts_as_read(world, statement, **the_set))
    assert rate - error <= reader.bound_in(statement), f"the true rate is {rate:.4f}: {statement}"


def assert_rules_hold(world, result):
    statement = (result.fallback or result).statement()
    assert_holds(world, statement, rules=reader.rules_in(statement))


def assert_learned_set_holds(world, result):
    result = result.fallback or result
    assert_holds(world, result.statement(), contains=result.safe_set.contains)


def quantify_learned(world):
    result = harness.quantify(system_of(world), full_push, "learned", **budget_of(world))
    assert_learned_set_holds(world, result)


def quantify_rules(world):
    result = harness.quantify(system_of(world), full_push, "rules", **budget_of(world))
    assert_rules_hold(world, result)


def quantify_cover(world):
    asked = {"delta": [0.04] * 3, "event": "failure", "epsilon": 0.01, "beta": BETA}
    result = harness.quantify(system_of(world), full_push, "cover", **asked)
    assert "uniform over the centroids" in result.statement()
    rate, _ = reader.true_rate(world, result.safe_set.centroids())
    assert rate <= reader.bound_in(result.statement())


def validate_boxes(world):
    boxes, certified = [CUBE, ([0, 0, 0], [0.45, 0.5, 0.55])], 0
    for box in boxes:
        asked = system_of(world), full_push, harness.Boxes(*box)
        if (result := harness.validate(*asked, **settings_of(world))).certified:
            assert_holds(world, result.statement(), box=box)
            certified += 1
    assert certified


def validate_rules(world):
    across = " + ".join(map("{:.6f} * {}".format, world.weights, NAMES))
    certified = 0
    for limit in (world.wall, world.wall - 2 * world.drift):
        asked = system_of(world), full_push, f"{across} <= {limit:.6f}"
        if (result := harness.validate(*asked, **budget_of(world))).certified:
            assert_rules_hold(world, result)
            certified += 1
    assert certified


def estimate(world):
    runs = 20_000 if is_batched(world) else 300
    asked = {"runs": runs, "beta": BETA, "within": harness.Boxes(*CUBE)}
    found = harness.estimate(system_of(world), full_push, **asked)
    text = " ".join([found.starts, found.stress, *found.notes])
    rate, error = reader.true_rate(world, reader.starts_as_read(world, text, box=CUBE))
    assert found.low - error <= rate <= found.high + error, f"the true rate is {rate}: {found}"


def consensus(world):
    testers = {"half": half_push, "full": full_push}
    quick = {"challenge": False, "noise_floor": False, "condition_states": 0, "ranking_runs": 100}
    found = harness.consensus(system_of(world), testers, "rules", **quick, **budget_of(world))
    assert_rules_hold(world, found.results["full"])
    if found.common.certified:  # its fresh runs may leave a set whose rate is near ε undecided
        assert_holds(world, found.common.statement(), rules=found.common.safe_set.rules)


def compare(world):
    """The old version never fails: it does not drift, or its actions are too small to overload."""
    if is_batched(world):
        old = system_of(world).replace(step=replace(world, drift=0.0).step)
    else:
        old = system_of(world).replace(subject=lambda seen: np.full(1, 0.1))
    asked = {"tolerance": settings_of(world)["epsilon"], "beta": BETA, "search_runs": 0}
    change = harness.compare(old, system_of(world), full_push, max_runs=4000, **asked)
    rate, error = reader.true_rate(world, reader.starts_as_read(world, change.statement()))
    assert change.difference.low - error <= rate <= change.difference.high + error
    assert not change.is_no_worse or rate - error <= asked["tolerance"]


def from_runs(world):
    rng = np.random.default_rng(0)
    starts = world.draw(rng, 2 * budget_of(world)["max_runs"])
    starts = starts[world.margin(starts) > 0]
    failed = rng.random(len(starts)) < world.failure_probability(starts)
    result = harness.from_runs(starts, failed, names=NAMES, method="rules", **settings_of(world))
    assert_rules_hold(world, result)


def session(world):
    rng = np.random.default_rng(0)
    domain = harness.Domain.from_bounds(failed=lambda s: world.margin(s) <= 0, **starts_of(world))
    with harness.Session(domain, horizon=1, method="rules", **budget_of(world)) as asking:
        while trials := asking.ask():
            chances = world.failure_probability(np.array([trial.start for trial in trials]))
            for trial, failed in zip(trials, rng.random(len(trials)) < chances, strict=True):
                asking.tell(trial, bool(failed))
    assert_rules_hold(world, asking.result)


def worst_case(world):
    """No tester can do more than the full push, which is in the pool."""
    world = replace(world, chance=1.0)
    asked = {"epsilon": 0.05, "beta": BETA, "steps": 0, "tries": 4, "rounds": 1, "max_runs": 12_000}
    result = agents.worst_case(system_of(world), {"full": full_push}, **asked)
    assert_learned_set_holds(world, result)


# For each job: the kinds of world that are always tried, and all that it can take.
JOBS = {
    quantify_learned: ([WARM_UP], WORLDS),
    quantify_rules: ([RIM, FUNCTION], WORLDS),
    quantify_cover: ([RIM], [RIM]),
    validate_boxes: (WORLDS, WORLDS),
    validate_rules: ([RIM, NORMAL, WARM_UP], WORLDS),
    estimate: (WORLDS, WORLDS),
    consensus: ([WARM_UP], WORLDS),
    compare: ([RIM, FUNCTION], [*BATCHED, FUNCTION]),
    from_runs: ([BAND], BATCHED),
    session: ([BAND], BATCHED),
    worst_case: ([BAND], [BAND, BOXES]),
}


@pytest.mark.parametrize("number", range(WORLDS_PER_KIND))
@pytest.mark.parametrize(
    ("job", "kind"), [(job, kind) for job, kinds in JOBS.items() for kind in kinds[IS_THOROUGH]]
)
def test_a_claim_holds_as_it_is_worded(job, kind, number):
    job(WORLDS[kind](np.random.default_rng(zlib.crc32(f"{SEED} {kind} {number}".encode()))))


@pytest.mark.parametrize("kind", [RIM, BAND, BOXES, RESETS, WARM_UP, FUNCTION])
def test_the_reader_refutes_a_claim_that_says_too_much(kind):
    world = WORLDS[kind](np.random.default_rng(0))
    epsilon = settings_of(world)["epsilon"]
    careless = f"A run from outside the failure set fails with probability at most {epsilon:%}."
    with pytest.raises(AssertionError, match="the true rate is"):
        assert_holds(world, careless, box=None if world.most_gain else CUBE)


@pytest.mark.parametrize("module", [reader, worlds])
def test_the_reader_imports_nothing_of_the_harness(module):
    nodes = list(ast.walk(ast.parse(Path(module.__file__).read_text(encoding="utf-8"))))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    assert imported <= {"dataclasses", "gymnasium", "numpy", "re", "tests.reference.worlds"}
