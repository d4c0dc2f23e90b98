"""Tests that the user's `set_states` really puts a vector environment into the given states.

It is called after `reset`. If a frame stack or a filter keeps anything from that reset, the runs do
not begin at the starts that the certificate is about.
"""

from contextlib import closing

import numpy as np

from harness.checks.batches.recorder import (
    BATCHES,
    FALSE_ALARM,
    RECORDED_RUNS,
    ROUNDING,
    BatchRecorder,
    alike,
    are_close,
    flattened,
)
from harness.simulation.observations import numbers
from harness.simulation.stepper import Stepper
from harness.stats import p_values
from harness.utils.errors import InputError

_SET_AGAIN = 40  # states from resets, to set again


def refuse_incomplete_set_states(recorder: BatchRecorder) -> None:
    """Refuse a `set_states` that has no effect, is incomplete, or returns wrong observations."""
    start, resets, made = next(recorder.each_start()), [], []
    with closing(recorder.make()) as stepper:
        actions = recorder.random_actions(stepper)[:1, :1].repeat(recorder.count, axis=0)
        for global_seed in range(max(2 * BATCHES // recorder.count, 1) * 2):
            seeds = recorder.seed_block()
            resets.append(recorder.record(stepper, None, seeds, actions[:, :0], global_seed))
            made.append(recorder.record(stepper, start, seeds, actions, global_seed))
        elsewhere = recorder.record(stepper, recorder.some_starts(), seeds, actions, global_seed)
        states, gaps, are_alike = _reset_and_set_again(recorder, stepper)
    if any(len(each.states) < 2 for each in [*made, elsewhere]):
        return  # a step raised, which is left for a job's own runs to report
    (before, after), last = elsewhere.observations, made[-1].observations
    has_no_effect = np.array_equal(after, last[1]) and not alike(before, last[0])
    if has_no_effect and alike(*elsewhere.states):
        raise InputError(
            "the states read back as they were set, but they never move and have no effect on "
            "what is observed. They are probably being written to a wrapper: set_states and "
            "get_states must use envs.unwrapped."
        )
    # Every run had the same start, so what it observes must not depend on what its reset drew.
    seen = np.concatenate([each.observations[1] for each in made])
    if _correlated(np.concatenate([each.states[0] for each in resets]), seen):
        raise InputError(
            "runs remember the reset that comes before set_states, as they do with a frame stack "
            "or a filter. Have set_states overwrite that state too, or use starts='reset'."
        )
    is_noiseless = alike(seen, seen[0])
    if not are_alike and (is_noiseless or _is_biased(gaps) or _correlated(states, gaps)):
        raise InputError(
            "for the states that a reset gave, set_states returns other observations than the "
            "reset did. It must return what the outermost wrapper would, including any "
            "normalisation."
        )


def _reset_and_set_again(
    recorder: BatchRecorder, stepper: Stepper
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Reset, and then set the very states that the reset gave. The observations should match.

    Returns those states, the differences in a subsample of each observation, and whether the whole
    observations matched.
    """
    parts, are_alike = [], True
    for _ in range(-(-_SET_AGAIN // recorder.count)):
        as_reset, states = stepper.reset(None, seeds := recorder.seed_block())
        as_set = stepper.reset(states, seeds)[0]
        are_alike &= alike(numbers(as_reset), numbers(as_set))
        these, those = flattened(as_reset, recorder.count), flattened(as_set, recorder.count)
        parts.append([states, np.where(are_close(these, those), 0, these - those)])
    states, gaps = (np.concatenate(each)[:RECORDED_RUNS] for each in zip(*parts, strict=True))
    return states, gaps, are_alike


def _is_biased(values: np.ndarray) -> bool:
    """Whether the mean of any column differs significantly from zero."""
    chance = p_values.of_zero_mean(values)
    return bool((chance < FALSE_ALARM).any())


def _correlated(these: np.ndarray, those: np.ndarray) -> bool:
    """Whether any column of `these` is significantly correlated with any column of `those`."""
    varying = (
        each[:, np.ptp(each, axis=0) > ROUNDING / 100 * np.abs(each).max(axis=0)]
        for each in (these, those)
    )
    return bool((p_values.of_no_correlation(*varying) < FALSE_ALARM).any())
