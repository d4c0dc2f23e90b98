"""Works out the arguments of `GymSystem` for `from_vector`.

Vector environments differ in how they are seeded and reset, and some let their copies affect each
other. None of this is declared, so it is found by trial runs.
"""

import inspect
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import gymnasium
import numpy as np

from harness.checks.batches.set_states import refuse_incomplete_set_states
from harness.checks.batches.simulator_trials import BatchTrials
from harness.checks.batches.subject_trials import SubjectForms, forms_of
from harness.checks.batches.vector_copies import notes_on_unwatched_mujoco
from harness.checks.independence.batching import one_at_a_time
from harness.simulation.actions import ActionChecker
from harness.simulation.batches.stepped_batch import Driving
from harness.simulation.batches.vector import Vector, VectorStepper
from harness.simulation.batches.vector_apis import Sb3Vector
from harness.simulation.environments.unsupported import ONLY_ONCE, route_for
from harness.simulation.failure.goal import BY_TERMINATING
from harness.simulation.stresses.kinds import warm_up_steps
from harness.simulation.testers.adapters import fitted_to, loaded
from harness.systems.arguments import check_vector_copies
from harness.systems.stepped import Stepping, refuse_others, trial_starts, trying
from harness.utils.errors import InputError, summarise
from harness.utils.notes import Note, assumption
from harness.utils.provenance import package_of

_TAKEN = {
    *("env_kwargs", "copies", "low", "high", "horizon", "starts", "outside", "periodic"),
    *("failed", "failed_info", "failed_step", "terminated", "requirement", "failed_run"),
    *("must_succeed", "margin", "theory"),
    *("names", "units", "subject", "disturbance", "disturb", "disturbs", "stress", "warm_up"),
}
_INSTEAD = {
    **dict.fromkeys(["vary", "set_parameters"], "add a dimension that set_states sets"),
    "set_state": "give set_states",
    "get_state": "give get_states",
}
_READ_INFO = {"failed_info", "failed_step", "must_succeed"}
_USUAL_COPIES = 64
_LAST_OBSERVATION = assumption(
    "last observation is the state",
    "Copies reset themselves in the step that ends a run, so its last state was taken from its "
    "last observation, if observations had been equal to states until then. That was taken not to "
    "be an array which the reset writes to.",
)
_LAST_INFO = assumption(
    "last info outlives the reset",
    "Copies reset themselves in the step that ends a run. If reset() writes to the same info that "
    "step() returned, a failure reported there was lost; the next-step autoreset mode and a "
    "DummyVecEnv cannot lose it.",
).with_warning(
    "a failure reported in a run's last step may have been lost when its environment reset itself."
)
_DONE_IS_SUCCESS = assumption(
    "done is success",
    "This VecEnv reports only that a run is done. That counted as success unless its info had "
    "'TimeLimit.truncated', so a time limit that does not set that key would pass for success.",
).with_warning("a run that timed out may have been counted as a success.")


def vector_arguments(
    make_envs: Any, set_states: Any, get_states: Any, given: dict[str, Any]
) -> tuple[dict[str, Any], Stepping]:
    """Returns the arguments for `GymSystem`, and what the trial runs showed."""
    given = refuse_others("from_vector", given, _TAKEN, _INSTEAD)
    _check(set_states, get_states, given)
    if "subject" in given:
        given["subject"] = loaded(given["subject"])
    steps = given["horizon"] + (warm_up_steps(given["warm_up"])[1] if "warm_up" in given else 0)
    maker = _maker(make_envs, steps, given.pop("copies", None), given.pop("env_kwargs", {}))
    ending_fails = given.get("terminated") == "failure"
    vector = Vector(maker, set_states, get_states, ending_fails, given.get("disturb"))
    if vector.disturb:
        given["disturb"] = _disturb_one_run
    starts = trial_starts(given) if set_states else None
    with trying(maker, set_states, get_states):
        vector, count, name, forms, notes = _make_and_inspect(vector, starts, given)
        vector, draws_in_steps = _with_seeding_behaviour(vector, count, starts, given["horizon"])
    driving = Driving()
    if forms is not None:
        given["subject"] = forms.alone
        how = "disturbance" not in given, bool(vector.disturb), given.get("disturbs")
        driving = Driving(forms.takes_batches, *how)
    notes += one_at_a_time(why := _why_no_batches(vector, forms, given))
    shares_noise = draws_in_steps or (forms is not None and forms.draws)
    name = make_envs if isinstance(make_envs, str) else name
    stepping = Stepping(name, not why, shares_noise, notes, vector.slots(count), driving)
    return given | {"env": vector}, stepping


def _check(set_states: Any, get_states: Any, given: dict[str, Any]) -> None:
    functions = {
        "set_states": set_states,
        "get_states": get_states,
        "disturb": given.get("disturb"),
    }
    for name, function in functions.items():
        if function is not None and not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.80}")
    if isinstance(starts := given.get("starts"), str) and starts == "reset":
        if set_states is not None:
            raise InputError("with starts='reset' no state is set, so leave out set_states")
    elif set_states is None or get_states is None:
        raise InputError(
            "to begin runs at chosen states, give set_states and get_states. With starts='reset', "
            "neither is needed"
        )
    if "disturb" in given and given.get("disturbs") == "observation":
        raise InputError(
            "from_vector takes no disturb with disturbs='observation'. Leave out disturb, and the "
            "disturbance is added to the observation"
        )


def _maker(make_envs: Any, steps: int, copies: Any, keywords: Any) -> Callable[[], Any]:
    """A function of no arguments that makes the vector environment.

    `steps` is the length of the longest run, including its warm-up. The time limit is set beyond
    it.
    """
    if copies is not None:
        check_vector_copies(copies)
    count = int(copies or _USUAL_COPIES)
    if isinstance(make_envs, str):
        keywords = {"max_episode_steps": steps + 1, **keywords}
        return partial(gymnasium.make_vec, make_envs, count, **keywords)
    if not callable(make_envs):
        raise InputError(
            "make_envs must be a Gymnasium id, or a function that makes a new vector environment. "
            + route_for(make_envs)
        )
    try:
        inspect.signature(make_envs).bind(**keywords)
    except TypeError:
        return partial(make_envs, count, **keywords)
    except ValueError:  # compiled code may have no signature
        pass
    return partial(make_envs, *[count] * (copies is not None), **keywords)


def _make_and_inspect(
    vector: Vector, starts: np.ndarray | None, given: dict[str, Any]
) -> tuple[Vector, int, str, SubjectForms | None, list[Note]]:
    """Make the environment once, and check that its states can be set and read.

    Returns the updated `vector`, the number of copies, the environment's name, the ways in which
    the subject can be called, and notes on what had to be assumed.
    """
    try:
        with closing(VectorStepper(vector)) as stepper:
            count = stepper.slots.count
            vector = replace(vector, resets_by_mask=stepper.api.needs_and_heeds_a_mask())
            some = None if starts is None else np.resize(starts, (count, starts.shape[1]))
            _, own = stepper.reset(None, seeds := count + np.arange(count))
            observations, states = stepper.reset(some, seeds)
            may_lose_info = stepper.resets_out_of_reach and bool(given.keys() & _READ_INFO)
            unwatched = notes_on_unwatched_mujoco(stepper)
            if may_lose_info:
                _refuse_reused_info(stepper)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"cannot make and reset the environments: {summarise(error)}") from error
    with closing(VectorStepper(vector)) as another:
        if another.api.envs is stepper.api.envs:
            raise InputError(
                f"make_envs must make a new vector environment each time it is called. {ONLY_ONCE}"
            )
    if some is not None and states.shape != some.shape:
        raise InputError(
            f"get_states returned shape {states.shape}, but the box needs {some.shape}"
        )
    if some is not None and np.array_equal(states, own) and not np.allclose(states, some):
        raise InputError(
            "set_states changes nothing that get_states reads. It may be writing to a wrapper, so "
            "use envs.unwrapped"
        )
    actions = ActionChecker(stepper.action_space, stepper.action_space.dtype, "the subject's")
    subject = fitted_to(given.get("subject"), stepper)
    forms = None if subject is None else forms_of(subject, observations, count, actions)
    reads_last_state = bool(vector.get_states) or not vector.ending_is_failure
    notes = [_LAST_OBSERVATION] * (stepper.resets_out_of_reach and reads_last_state)
    notes += [_LAST_INFO] * may_lose_info + unwatched
    if given.get("must_succeed") == BY_TERMINATING and isinstance(stepper.api, Sb3Vector):
        notes += [_DONE_IS_SUCCESS] * (package_of(type(stepper.api.inner)) != "stable_baselines3")
    return vector, count, stepper.name, forms, notes


def _refuse_reused_info(stepper: VectorStepper) -> None:
    if stepper.api.keeps_one_info_elsewhere():
        raise InputError(
            "the environment keeps one info for all of its runs, so a reset in another process "
            "could erase a failure before it is read. Return a new info from step(), or use the "
            "next-step autoreset mode or a DummyVecEnv"
        )


def _with_seeding_behaviour(
    vector: Vector, count: int, starts: np.ndarray | None, horizon: int
) -> tuple[Vector, bool]:
    """Find out by trial runs how the copies are seeded, and refuse copies that interact.

    Returns the updated `vector`, and whether its steps draw noise from a shared generator.
    """

    def trials(of: Vector) -> BatchTrials:
        return BatchTrials(partial(VectorStepper, of), count, starts, horizon)

    if trials(seeded := replace(vector, has_own_seeds=True)).follows_a_seed_for_each_run():
        vector = seeded
    trial = trials(vector)
    if trial.runs_affect_each_other():
        raise InputError(
            "a run changes with what the other copies do, so the runs are not independent. The "
            "usual cause is a normaliser that is still learning. If so, freeze it "
            "(training=False, or update_running_mean=False). Otherwise keep the copies apart"
        )
    if starts is not None:
        refuse_incomplete_set_states(trial)
    if not vector.has_own_seeds:
        vector = replace(vector, shares_draws=trial.shares_draws())
    return vector, trial.draws_in_steps


def _why_no_batches(
    vector: Vector, forms: SubjectForms | None, given: dict[str, Any]
) -> str | None:
    if vector.shares_draws:
        return "the vector environment draws one random number for all of its copies"
    if forms is not None and not forms.can_share_a_batch:
        return "the subject has hidden state, draws at random, or mixes the runs of a batch"
    return next((f"{key} is for one run" for key in ("stress", "warm_up") if key in given), None)


def _disturb_one_run(env: Any, action: Any, disturbance: Any) -> Any:
    """Adapt the user's `disturb`, which takes a batch, to a single run."""
    return env.unwrapped.stepper.disturbed(np.array([action]), np.array([disturbance]))[0]
