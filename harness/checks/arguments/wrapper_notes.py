"""Adds a note where a wrapper may change what an argument of the system means.

For example, under `NormalizeObservation` a failure rule such as `x > 2.4` is applied to the
normalised x. The harness cannot know what the user intended, so it names the wrapper and says what
happened.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from gymnasium import spaces

from harness.simulation.environments.wrapper_stack import Layer, action_limits, stack_of
from harness.simulation.hidden_state.restoring import names_in
from harness.simulation.stepper import OneRun
from harness.simulation.testers.adapters import adapt
from harness.utils.display import listed
from harness.utils.errors import InputError
from harness.utils.notes import Note, assumption, caveat

_RULES_ON_STATES = {"failed", "requirement", "failed_run", "low"}
_RULES_ON_STEPS = "failed_step", "must_succeed"
_OWN_LOOP = "or run your own loop with GymSystem.from_function"


def notes_on_wrappers(env: Any, given: Mapping[str, Any]) -> list[Note]:
    """`env` is the user's environment, and `given` holds the arguments that the user gave."""
    stack = list(stack_of(env))
    return [
        *(_on_the_state(stack, given) if _observation_is_the_state(env, given) else ()),
        *_on_running_statistics(stack),
        *_on_sensors(stack, given),
        *_on_rewards(stack, given),
        *_on_skipped_steps(stack, given),
        *_on_action_limits(env, given),
    ]


def normaliser_of(env: Any) -> str | None:
    """The name of the wrapper that normalises the observations of `env`, if there is one."""
    return next((each.name for each in stack_of(env) if each.normalises_observations), None)


def notes_on_normalising_twice(who: str, agent: Any, wrapper: str | None) -> Iterator[Note]:
    """Warn if a policy normalises observations that the environment's `wrapper` already has."""
    if wrapper is None or agent is None or not _normalises(adapt(agent)):
        return
    problem = (
        f"observations are normalised twice: by the environment's {wrapper}, and again by the "
        f"VecNormalize statistics that {who} holds"
    )
    what_to_do = (
        f"remove {wrapper} from the environment, or give the policy without its statistics "
        "(model.policy, or vec_normalize=False for a file)"
    )
    if wrapper == "VecNormalize":  # no policy is trained under two of these, so it is a mistake
        raise InputError(f"{problem}; {what_to_do}")
    text = f"The {problem}. Unless it was trained under both, {what_to_do}."
    yield caveat(f"normalised-twice {who}", text, wrappers=[wrapper]).with_warning(
        "observations were normalised twice, so the policy may not have acted as it was trained to."
    )


def _normalises(tester: Any) -> bool:
    """Whether this adapter, or a policy that it holds, applies VecNormalize's statistics."""
    for _ in range(4):  # adapters nest no deeper than this
        if (normalizer := _attributes(tester).get("normalizer")) is not None:
            return hasattr(normalizer, "normalize_obs") and getattr(normalizer, "norm_obs", True)
        tester = _attributes(tester).get("tester", _attributes(tester).get("policy"))
    return False


def _attributes(holder: Any) -> Mapping[str, Any]:
    return getattr(holder, "__dict__", {})


def _observation_is_the_state(env: Any, given: Mapping[str, Any]) -> bool:
    if isinstance(env, OneRun):  # one run of a vector environment always has a get_state of ours
        return getattr(env.stepper, "observation_is_the_state", False)
    return "get_state" not in given


def _on_the_state(stack: list[Layer], given: Mapping[str, Any]) -> Iterator[Note]:
    is_judged = bool(given.keys() & _RULES_ON_STATES) or _may_read("state", given)
    known = [each for each in stack if each.changes_observations]
    if changing := known or [each for each in stack if each.may_change_anything and is_judged]:
        text = (
            f"The state was taken to be the observation after {_named(changing)}. If that is "
            "normalised, stacked or otherwise changed, then the failure rules and the safe set "
            "are about the changed numbers. To use the simulator's own, give get_state (for a "
            "vector environment, get_states)."
        )
        warning = "failure was judged on observations that a wrapper had changed, not on the state."
        yield _note("state-after-wrappers", text, changing, warning, bool(known) and is_judged)


def _on_running_statistics(stack: list[Layer]) -> Iterator[Note]:
    if learning := [each for each in stack if each.is_learning_to_scale_observations]:
        text = (
            f"{_named(learning)} is still learning its statistics, and each run began from those "
            "that it had when it was made. A trained policy needs the statistics that it was "
            "trained with: load them, and freeze the wrapper (update_running_mean=False, or "
            "training=False for VecNormalize)."
        )
        yield assumption("statistics-not-frozen", text, wrappers=_names(learning)).with_warning(
            "the statistics that normalise observations were not frozen, so the policy may not "
            "have acted as it was trained to."
        )


def _on_sensors(stack: list[Layer], given: Mapping[str, Any]) -> Iterator[Note]:
    acting = [name for name in ("observation_noise", "dropout") if name in given.get("stress", ())]
    acting += ["the tester's disturbance"] * (given.get("disturbs") == "observation")
    known = [each for each in stack if each.changes_observations]
    if acting and (changing := known or [each for each in stack if each.may_change_anything]):
        text = (
            f"The observation was changed by {listed(acting)} after {_named(changing)}, and not "
            "at the sensor. So sizes are in the units that the subject sees, and a frame stack or "
            "filter holds clean readings, where a faulty sensor would leave its errors in it. To "
            f"test a faulty sensor, add the fault in a wrapper beneath the others, {_OWN_LOOP}."
        )
        warning = (
            "the observation was disturbed after wrappers had processed it, so a faulty sensor "
            "was not tested."
        )
        yield _note("noise-after-wrappers", text, changing, warning, bool(known))


def _on_rewards(stack: list[Layer], given: Mapping[str, Any]) -> Iterator[Note]:
    if not (rules := [name for name in _RULES_ON_STEPS if callable(given.get(name))]):
        return
    reads_reward = _may_read("reward", given)
    known = [each for each in stack if each.changes_rewards]
    if changing := known or [each for each in stack if each.may_change_anything and reads_reward]:
        text = (
            f"The reward was shown to {listed(rules)} after {_named(changing)}. If that is "
            "normalised, clipped or otherwise changed, a threshold that was meant for the "
            "simulator's own reward may never be reached."
        )
        if any(each.is_learning_to_scale_rewards for each in known):
            text += " The scale is still being learned, so it also depends on earlier runs."
        text += " To judge the simulator's own reward, remove the wrapper."
        warning = "runs were judged on rewards that a wrapper had changed."
        yield _note("reward-after-wrappers", text, changing, warning, bool(known) and reads_reward)


def _on_skipped_steps(stack: list[Layer], given: Mapping[str, Any]) -> Iterator[Note]:
    skipping = [each for each in stack if each.skips_steps]
    if skipping and given.keys() & {*_RULES_ON_STATES, *_RULES_ON_STEPS, "failed_info"}:
        text = (
            f"With {_named(skipping)}, each step is several steps of the simulator, and only the "
            "state and info of the last one were judged. A failure in between was seen only if it "
            "lasted, or if the simulator terminated."
        )
        yield assumption("skipped-steps", text, wrappers=_names(skipping)).with_warning(
            "a wrapper skips steps, and a failure within the skipped steps may have been missed."
        )


def _on_action_limits(env: Any, given: Mapping[str, Any]) -> Iterator[Note]:
    is_pushed = "disturbance" in given and "disturb" not in given
    is_pushed &= given.get("disturbs") != "observation"
    is_stressed = bool({"action_noise", "action_gain"}.intersection(given.get("stress", ())))
    limits = action_limits(env)
    if (is_pushed or is_stressed) and isinstance(limits, spaces.Box) and not limits.is_bounded():
        yield assumption(
            "unbounded-actions",
            "The action space has no bounds, so the subject's action was disturbed without being "
            "clipped first. If the environment or a wrapper clips it later, a subject that asks "
            "for more than the limit cancels the disturbance. Declare the limit in action_space.",
        )


def _note(topic: str, text: str, wrappers: list[Layer], warning: str, is_known: bool) -> Note:
    """A warning if the wrappers are known to have this effect, and otherwise an assumption."""
    if is_known:
        return caveat(topic, text, wrappers=_names(wrappers)).with_warning(warning)
    return assumption(topic, text, wrappers=_names(wrappers))


def _may_read(field: str, given: Mapping[str, Any]) -> bool:
    """Whether `failed_step` or `must_succeed` may read this field of a step, judged by its code."""
    functions = filter(callable, map(given.get, _RULES_ON_STEPS))
    codes = [getattr(function, "__code__", None) for function in functions]
    return any(code is None or field in names_in(code) for code in codes)


def _names(layers: Iterable[Layer]) -> list[str]:
    return list(dict.fromkeys(each.name for each in layers))


def _named(layers: list[Layer]) -> str:
    """The wrappers' names, innermost first. Those in another process cannot be seen or named."""
    return listed(
        [
            f"any wrappers inside {each.name}" if each.beneath is None else each.name
            for each in layers[::-1]
        ]
    )
