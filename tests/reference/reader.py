"""A claim as a user reads it, and its true failure rate. Nothing of the harness is imported."""

import re

import numpy as np

from tests.reference.worlds import GAINS, NAMES

_DRAWS = 300_000
_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_COLUMNS = [*NAMES, "action_gain"]


def bound_in(statement):
    return float(re.search(rf"with probability at most {_NUMBER}%", statement)[1]) / 100


def rules_in(statement):
    if "The set has no rules" in statement:
        return []
    return re.search(r"The set is those of .*? where (.*?)\. Starts have", statement)[1].split(
        " and "
    )


def quoted_gains(statement):
    """The range that a reader would quote: the first one in the text, or else their own."""
    found = re.search(
        rf"(?:under action_gain|action_gain only) from {_NUMBER} to {_NUMBER}", statement
    )
    return (float(found[1]), float(found[2])) if found else GAINS


def starts_as_read(world, statement, *, rules=(), box=None, contains=None):
    """Starts that the reader believes the statement to be about.

    Someone who claimed a `box` believes it of all that box, and everyone believes it of all the
    quoted range of a stress, unless the statement gives a narrower range.
    """
    rng = np.random.default_rng(0)
    starts = world.draw(rng, _DRAWS)
    if box is not None and world.starts != "normal":
        starts[:, :3] = rng.uniform(*box, (_DRAWS, 3))
    if world.most_gain is not None:
        starts[:, 3] = rng.uniform(*quoted_gains(statement), _DRAWS)
    columns, held = dict(zip(_COLUMNS, starts.T, strict=False)), np.ones(_DRAWS, dtype=bool)
    for name, low, high in re.findall(rf"(\w+) only from {_NUMBER} to {_NUMBER}", statement):
        held &= (float(low) <= columns[name]) & (columns[name] <= float(high))
    for rule in rules:
        held &= eval(rule, {"abs": np.abs, "pow": np.power, **columns})
    if box is not None:
        held &= ((box[0] <= starts[:, :3]) & (starts[:, :3] <= box[1])).all(axis=1)
    if contains is not None:
        held &= contains(starts)
    is_left_out = re.search(r"(outside|without any states in) the failure set", statement)
    if is_left_out or box is None:
        held &= world.margin(starts) > 0
    return starts[held]


def true_rate(world, starts, push=1.0):
    """The failure rate, and four standard errors of the sample that it is averaged over."""
    assert len(starts) > 1000, "the claim is about hardly any start"
    chances = world.failure_probability(starts, push)
    return chances.mean(), 4 * chances.std() / np.sqrt(len(chances))
