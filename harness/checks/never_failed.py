"""When no run fails, either the subject is good or the failure rule cannot fire.

A few runs with random actions can tell which, since those should fail. They are not evidence for
any claim, and are not counted in the job's runs.
"""

from collections.abc import Iterable
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from harness.execution.loops import Script, run_one
from harness.execution.request import Request
from harness.execution.rollout_buffer import RolloutBuffer
from harness.execution.simulator import Simulator
from harness.execution.time_limit import time_limited
from harness.simulation.actions import action_bounds
from harness.simulation.environments.disturbed import Disturbed
from harness.simulation.failure.region import faces_left
from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange
from harness.utils.errors import summarise
from harness.utils.notes import Note, caveat
from harness.utils.seeding import global_generators_restored, stream

NEVER_FAILED = "failure-never-seen"  # the topic of the note
_MOST_RUNS = 30
_UNBOUNDED_REACH = 3.0  # the range of a random action, in a direction that has no bound


class RandomRuns(NamedTuple):
    """How the runs with random actions went."""

    runs: int = 0  # how many were completed
    fired: bool = False  # whether the failure rule fired, which ends the trial
    fault: str = ""  # the error that cut the trial short, if any


def never_failed(tried: Iterable[RandomRuns] = ()) -> Note:
    """The note for a job in which no run failed, not even in the trials that were `tried`."""
    tried = list(tried)
    runs, faults = sum(each.runs for each in tried), [each.fault for each in tried if each.fault]
    text = "No run of this job failed"
    text += ", so failure was never seen."
    if runs:
        text += f" The failure rule did not fire in {runs:,} further runs with random actions."
    text += " Check that a failure would be recognised."
    if faults:
        text += f" The trial with random actions was cut short by a fault ({faults[0]})."
    even = ", even with random actions" if runs else ""
    return caveat(NEVER_FAILED, text, **({"random_runs": runs} if runs else {})).with_warning(
        f"no run failed, and the failure rule has never been seen to fire{even}."
    )


def may_take_actions(system: System) -> bool:
    """Whether the harness chooses any action of this system, and so can make it random."""
    return system.has_steps and (system.subject is not None or system.has_disturbance)


def run_with_random_actions(simulator: Simulator, tester: str) -> RandomRuns:
    """Replace the subject's and the tester's actions with random ones, until a run fails."""
    domain, rng, runs = simulator.system.domain, stream(0, "random actions"), 0
    try:
        with global_generators_restored():
            starts = domain.sample(rng, _MOST_RUNS)
            request = Request(tester, starts, domain.seeds_for(starts, rng))
            for runs in range(len(request)):
                fired = _fires(simulator, request.part(runs, runs + 1), rng, is_held=runs % 2 > 0)
                if fired is None:
                    return RandomRuns()
                if fired:
                    return RandomRuns(runs + 1, fired=True)
    except (Exception, SystemExit) as error:  # an action may be one that the simulator forbids
        simulator.discard_environments()
        return RandomRuns(runs, fault=summarise(error))
    return RandomRuns(len(request))


def _fires(
    simulator: Simulator, request: Request, rng: np.random.Generator, *, is_held: bool
) -> bool | None:
    """Whether the failure rule fires in one run. None if there is no action to replace."""
    system, seed, limit = simulator.system, int(request.seeds[0]), simulator.faults.time_limit
    with time_limited(limit):
        episode, observation = simulator.begin(request.tester, request.starts[0], seed)
        env: Any = episode.env
        if not (has_subject := isinstance(env, Disturbed)) and not system.has_disturbance:
            return None
        tester = Script(_random_actions(system.action_space, system.horizon, rng, is_held)[None])
        subjects = _random_actions(episode.users_env.action_space, system.horizon, rng, is_held)
        with env.playing(subjects) if has_subject else nullcontext():
            made = run_one(episode, tester, system.actions, observation, seed, system.horizon)
    buffer = RolloutBuffer(system.horizon, system.domain.dimensions, system.actions.size, 1)
    buffer.rewind(1)
    buffer.write_run(0, *made)
    causes = set(buffer.outcomes(request, system.judge).causes or ())
    left_the_box, _ = faces_left(system.domain, episode.state[None])
    return bool(causes - set(left_the_box))  # leaving the box does not test the user's rule


def _random_actions(
    space: Space, steps: int, rng: np.random.Generator, is_held: bool
) -> np.ndarray:
    """Actions (steps, ...). Uniform ones tend to cancel out, so `is_held` holds extreme ones."""
    low, high = (np.ravel(bound).astype(float) for bound in action_bounds(space))
    low = np.where(np.isfinite(low), low, np.minimum(high, 0) - _UNBOUNDED_REACH)
    high = np.where(np.isfinite(high), high, np.maximum(low, 0) + _UNBOUNDED_REACH)
    is_continuous = np.issubdtype(space.dtype, np.floating)
    actions = ActionRange(low, high, space.shape or (), is_continuous, steps)
    if not is_held:
        return actions.shaped(actions.uniform(rng, steps))
    span = int(rng.integers(steps // 4 + 1, 2 * steps + 1))
    return actions.shaped(actions.extreme(rng, steps)[np.arange(steps) // span])
