"""Works out the arguments of `GymSystem` for `from_dynamics`.

It also makes trial runs of the user's function. Rows of a batch that affect each other would not be
independent runs, so in that case runs are made one at a time.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from harness.checks.batches.simulator_trials import BatchTrials
from harness.checks.independence.batching import one_at_a_time
from harness.domain.regions import OfManyStates
from harness.simulation.actions import action_bounds
from harness.simulation.batches.dynamics import (
    Dynamics,
    DynamicsStepper,
    Margin,
    Move,
    is_compiled_by_shape,
)
from harness.simulation.batches.vector_apis import idle_action
from harness.simulation.failure.goal import refuse_goal_without_an_environment
from harness.simulation.stepper import as_array
from harness.systems.arguments import FAILURES
from harness.systems.stepped import Stepping, refuse_others, trial_starts, trying
from harness.utils.errors import InputError, summarise
from harness.utils.notes import caveat

_TAKEN = {
    *("low", "high", "horizon", "failed", "failed_step", "requirement", "failed_run", "starts"),
    *("outside", "periodic", "names", "units", "theory", "must_succeed"),
}
_INSTEAD = {
    **dict.fromkeys(
        ["subject", "disturb", "disturbs", "stress"],
        "the controller is inside step, so do it there",
    ),
    **dict.fromkeys(["vary", "set_parameters"], "add a dimension that step leaves as it is"),
    **dict.fromkeys(["terminated", "failed_info"], "step returns only states"),
    "warm_up": "a function has no reset of its own",
}
_TRIAL_RUNS = 32
_NO_EFFECT = caveat(
    "disturbance without effect",
    f"The tester's actions changed none of {_TRIAL_RUNS} trial runs, so step may be ignoring them.",
).with_warning("the tester's actions were never seen to have an effect.")
_ZERO_OR_ONE = caveat(
    "margin-is-0-or-1",
    "The margin was 0 or 1 for every state that was tried, so it looks like a flag, and 0 was "
    "counted as the failure. Give a flag as failed=, which is true for states that have failed.",
).with_warning(
    "the margin looks like a flag of 0 or 1, and 0 was counted as the failure. If 1 means failure, "
    "this result is wrong: give the function as failed=."
)


def dynamics_arguments(
    step: Move, margin: Any, disturbance: spaces.Space | None, given: dict[str, Any]
) -> tuple[dict[str, Any], Stepping]:
    """Returns the arguments for `GymSystem`, and what the trial runs showed."""
    given = refuse_others("from_dynamics", given, _TAKEN, _INSTEAD)
    for name, function in (("step", step), ("margin", margin or step)):
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.80}")
    refuse_goal_without_an_environment(given.get("must_succeed"), "step returns only states")
    if isinstance(given.get("starts"), str):
        raise InputError(f"from_dynamics takes no starts={given['starts']!r}: it has no reset")
    if (margin is None) == ("failed" not in given) and (margin or not given.keys() & FAILURES):
        raise InputError("say what failure is with either margin or failed, or with a requirement")
    action_space = spaces.Box(0, 0, (1,), np.float64) if disturbance is None else disturbance
    action_bounds(action_space)  # raises an error if the space is not supported
    margin_notes = []
    with trying(step) as generators:
        # The margin decides which starts are allowed, so it has to be tried first, on any states in
        # the box.
        if margin is not None:
            states = trial_starts(given)
            given |= _failure_by(margin := _as_margin(margin, states))
            margin_notes += [_ZERO_OR_ONE] if np.isin(margin(states), (0, 1)).all() else []
        starts = trial_starts(given)
        dynamics = Dynamics(step, starts.shape[1], action_space)
        trials = BatchTrials(
            lambda: DynamicsStepper(dynamics), _TRIAL_RUNS, starts, given["horizon"]
        )
        if margin is not None:
            _refuse_margin_of_the_batch(margin, starts)
            if _is_in_single_precision(dynamics, starts):
                given |= _failure_by(replace(margin, also_in_single_precision=True))
        why = None
        if (
            trials.shares_draws()
            or trials.shares_draws_somewhere()
            or trials.draws_as_much_for_fewer(generators)
        ):
            why = "step draws one random number for a whole batch"
        elif trials.runs_affect_each_other():
            why = "what step does with one row depends on the others"
        ignores_actions = disturbance is not None and not trials.actions_have_an_effect()
    notes = [*one_at_a_time(why), *[_NO_EFFECT] * ignores_actions, *margin_notes]
    return given | {"env": dynamics}, Stepping(_name(step), not why, trials.draws_in_steps, notes)


def _failure_by(margin: Margin) -> dict[str, OfManyStates]:
    return {"margin": OfManyStates(margin), "failed": OfManyStates(margin.fails)}


def _is_in_single_precision(dynamics: Dynamics, starts: np.ndarray) -> bool:
    """Whether `step` returns float32, as JAX and torch do by default."""
    actions = np.array([idle_action(dynamics.action_space)] * len(starts))
    with suppress(Exception):  # an error here will recur in a job, which reports it
        moved = dynamics.step(
            starts.copy(), actions.astype(np.result_type(actions, int)), np.random.default_rng(0)
        )
        return as_array(moved).dtype == np.float32
    return False


def _as_margin(function: Any, states: np.ndarray) -> Margin:
    """Wrap the user's margin function, and check it on `states`."""
    try:
        margin = Margin(function, pads=is_compiled_by_shape(function(states.copy())))
        margin(states)  # raises an error unless there is one number for each state
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            "margin cannot be asked about states. It must take an array of shape (n, d), but it "
            f"raised {summarise(error)}"
        ) from error
    return margin


def _refuse_margin_of_the_batch(margin: Margin, states: np.ndarray) -> None:
    """Catch a margin that mixes rows, as a sum or a norm without `axis=1` does."""
    together, alone = margin(states), [margin(state[None])[0] for state in states]
    if not np.allclose(together, alone, rtol=1e-4, atol=1e-5 * np.abs(together).max()):
        raise InputError(
            "margin gives a state another value in a batch than alone. Each value must depend on "
            "its own row only, so give axis=1 to any sum or norm"
        )


def _name(step: Any) -> str:
    name = getattr(getattr(step, "func", step), "__name__", type(step).__name__)
    return name if name.isidentifier() else "dynamics"
