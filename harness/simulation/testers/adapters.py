"""Adapters that make a function or a trained policy follow the `Tester` protocol.

The rest of the harness then needs only one way to call a controller. Subjects are adapted in the
same way as testers. Start with `as_tester` and `adapt`.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, Protocol

import gymnasium
import numpy as np
from gymnasium import spaces

from harness.simulation.actions import ActionChecker, action_bounds, nearest_zero
from harness.simulation.observations import Observation, stack, unstack
from harness.simulation.system import System
from harness.simulation.testers.action_masks import mask_parameter
from harness.simulation.testers.protocol import ONLY_RUN, Named, Tester, has_shield
from harness.utils.errors import InputError
from harness.utils.look_alikes import has_every_method
from harness.utils.plugins import plugin
from harness.utils.provenance import is_ours
from harness.utils.seeding import tester_generator


class HasSpaces(Protocol):
    observation_space: gymnasium.Space
    action_space: gymnasium.Space


class FunctionTester:
    """Adapts a function from one observation to one action.

    If the function keeps state between steps, the checks notice, and its runs are made one at a
    time.
    """

    def __init__(self, function: Callable[[Any], Any], name: str | None = None) -> None:
        self.function = function
        self.name = name or getattr(function, "__name__", type(function).__name__)
        self._reset = own_reset(function)

    def reset(self, observations: np.ndarray, rng: np.random.Generator | None) -> None:
        if self._reset:
            self._reset()

    def act(self, observations: np.ndarray, runs: np.ndarray) -> np.ndarray:
        if isinstance(self.function, _Idle):
            return self.function.action[None].repeat(len(runs), axis=0)
        actions = [
            np.array(self.function(observation)) for observation in unstack(observations, len(runs))
        ]
        if len(shapes := {action.shape for action in actions}) > 1:
            raise InputError(f"the tester returned actions of different shapes: {sorted(shapes)}")
        return np.array(actions)


class PolicyTester:
    """Adapts any object with Stable-Baselines3's `predict`, and calls it on whole batches.

    For a recurrent policy, it keeps the hidden state of each run.
    """

    def __init__(
        self, model: Any, *, deterministic: bool = True, normalized_elsewhere: bool = False
    ) -> None:
        self.name = type(model).__name__
        self.deterministic = deterministic
        self.policy, self.normalizer = model, None
        if hasattr(model, "get_vec_normalize_env"):
            # This is an SB3 algorithm. Keep only its policy and its normaliser, since the rest
            # cannot be sent to a worker.
            self.policy, self.normalizer = model.policy, model.get_vec_normalize_env()
            if self.normalizer is None and not normalized_elsewhere:
                refuse_lost_normalization(vars(model), f"this {self.name} model")
        accepted = inspect.signature(self.policy.predict).parameters
        takes_any = any(part.kind is part.VAR_KEYWORD for part in accepted.values())
        self._keywords = [
            key
            for key in ("state", "episode_start", "deterministic")
            if takes_any or key in accepted
        ]
        self._hidden_state: list[np.ndarray] | None = None  # (layers, n, width) each

    def for_system(self, system: System) -> Tester:
        check_spaces(self.policy, system)
        return self

    def reset(self, observations: np.ndarray, rng: np.random.Generator) -> None:
        self._hidden_state = None
        if reset := own_reset(self.policy):
            reset()

    def predict(self, observations: np.ndarray, **keywords: Any) -> Any:
        """Normalise the observations and call the policy. This lets the adapter be a subject."""
        if self.normalizer is not None:
            observations = self.normalizer.normalize_obs(observations)
        return self.policy.predict(observations, **keywords)

    def act(self, observations: np.ndarray, runs: np.ndarray, **masks: Any) -> np.ndarray:
        offered = {
            "state": self._hidden_state and tuple(part[:, runs] for part in self._hidden_state),
            "episode_start": np.full(len(runs), self._hidden_state is None),
            "deterministic": self.deterministic,
        }
        keywords = {key: offered[key] for key in self._keywords}
        answer = self.predict(observations, **keywords, **masks)
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError("predict() must return (actions, state), as in Stable-Baselines3")
        actions, hidden_state = answer
        if hidden_state is not None:
            self._hidden_state = self._hidden_state or [part.copy() for part in hidden_state]
            for whole, part in zip(self._hidden_state, hidden_state, strict=True):
                whole[:, runs] = part
        return actions


def begin_alone(
    tester: Tester, checker: ActionChecker, observation: Observation, seeds: np.ndarray
) -> Callable[[Observation], Any]:
    """Reset `tester` for a single run, and return it as a function of one observation."""
    if isinstance(tester, FunctionTester):
        tester.reset(observation, None)
        return tester.function
    tester.reset(stack([observation]), tester_generator(seeds))
    return lambda seen: checker.batch(tester.act(stack([seen]), ONLY_RUN), 1)[0]


def own_reset(agent: Any) -> Callable[[], Any] | None:
    """The `reset()` that takes no arguments, of a controller or of the object that owns it.

    None if there is none. An environment's `reset` does not count, even if the controller is one of
    its methods.
    """
    while isinstance(agent, functools.partial):
        agent = agent.func
    owner = agent.__self__ if inspect.ismethod(agent) else agent
    reset = getattr(owner, "reset", None)
    return reset if reset and not isinstance(owner, gymnasium.Env) and _takes(reset, 0) else None


def one_run_part(tester: Any) -> Any:
    """The user's function or policy inside `tester`, which was written for one run at a time.

    None if the tester follows the protocol itself, and so keeps the runs of a batch apart.
    """
    while not isinstance(tester, FunctionTester | PolicyTester):
        if not hasattr(tester := getattr(tester, "tester", None), "act"):
            return None
    return tester.function if isinstance(tester, FunctionTester) else tester.policy


def mask_parameter_of(tester: Tester) -> str | None:
    """The parameter by which the function or policy in `tester` takes action masks, if any."""
    if isinstance(tester, PolicyTester):
        return mask_parameter(tester.policy.predict)
    return mask_parameter(tester.function) if isinstance(tester, FunctionTester) else None


def refuse_lost_normalization(data: Mapping[str, Any], what: str) -> None:
    """Refuse a model that was trained under VecNormalize but has lost its statistics.

    On raw observations it would be a weak tester, and a weak tester makes a system look safe. This
    can be detected only for on-policy algorithms, from the attributes in `data`.
    """
    if "gae_lambda" in data and data.get("_last_original_obs") is not None:
        raise InputError(
            f"{what} was trained under VecNormalize, but its statistics are missing. To supply "
            "them, give the saved statistics as vec_normalize (to agents.make, or in a study file "
            f"or flag as {{use = 'model.zip', vec_normalize = 'statistics.pkl'}}). If its "
            "observations were not normalised, set vec_normalize to false"
        )


def check_spaces(policy: Any, system: HasSpaces) -> None:
    """Refuse a policy that was trained for other observations or actions than the system's."""
    for kind in ("observation_space", "action_space"):
        own, needed = getattr(policy, kind, None), getattr(system, kind)
        if own is None:
            continue
        fits = type(own) is type(needed) and own.shape == needed.shape
        if kind == "observation_space" and _moves_the_channels_itself(policy, needed):
            continue
        if fits and isinstance(own, spaces.Discrete | spaces.MultiDiscrete):
            fits = own == needed
        elif fits and kind == "action_space" and isinstance(own, spaces.Box):
            fits = np.allclose([own.low, own.high], [needed.low, needed.high])
        if not fits:
            raise InputError(
                f"the policy's {kind.replace('_', ' ')} is {own} but the system's is {needed}. "
                "Either train the policy on this system, or wrap it in a function that converts "
                "between the two"
            )


def _moves_the_channels_itself(policy: Any, given: spaces.Space) -> bool:
    """Whether the spaces differ only by the order of image axes, and the policy handles that.

    Stable-Baselines3 records an image space with channels first, and transposes in `predict`.
    """
    own = policy.observation_space
    are_images = all(
        isinstance(space, spaces.Box) and space.dtype == np.uint8 and len(space.shape) == 3
        for space in (own, given)
    )
    is_transposed = are_images and (*own.shape[1:], own.shape[0]) == given.shape
    return is_transposed and hasattr(policy, "obs_to_tensor")


def fitted_to(subject: Any, env: HasSpaces) -> Any:
    """Give the environment's spaces to a policy whose file has none, such as an ONNX file."""
    needs_spaces = is_ours(type(subject)) and hasattr(subject, "for_spaces")
    return subject.for_spaces(env) if needs_spaces else subject


def loaded(given: Any) -> Any:
    """Load a tester that is given by name or path. Anything else is returned unchanged."""
    is_named = isinstance(given, str) or hasattr(given, "__fspath__")
    return plugin("make_tester")(given) if is_named and not has_every_method(given) else given


def as_tester(given: Any, system: System) -> Tester:
    """Turn whatever the user gave as a tester into a `Tester` for `system`."""
    given = loaded(given.tester if isinstance(given, Named) else given)
    tester = FunctionTester(_Idle(system.action_space), "none") if given is None else adapt(given)
    return tester.for_system(system) if hasattr(tester, "for_system") else tester


def adapt(given: Any) -> Tester:
    """Choose the adapter by the methods that `given` has. A `Tester` needs none."""
    if isinstance(given, type):
        raise InputError(f"the tester is the class {given.__name__}; give an instance of it")
    if has_every_method(given):
        raise InputError(
            f"this {type(given).__name__} has a method of every name, so there is no telling which "
            "one chooses the action. Wrap it in a function, as in `lambda observation: "
            "controller(observation)`, or give a mock a `spec`"
        )
    if isinstance(given, Tester) and _takes(given.reset, 2) and _takes(given.act, 2):
        return given
    predict = getattr(given, "predict", None)  # a Kalman filter's `predict` takes no arguments
    if any(_takes(predict, count) for count in range(1, 5)):
        return PolicyTester(given)
    if callable(given):
        return FunctionTester(given)
    has_no_other_reset = not hasattr(given, "reset") or own_reset(given)
    if _takes(getattr(given, "act", None), 1) and has_no_other_reset:
        return FunctionTester(given.act, type(given).__name__)
    raise InputError(
        "a tester is a function of one observation, an object with predict(observations), or one "
        f"with reset(observations, rng) and act(observations, runs); got {type(given).__name__}"
    )


def does_nothing(tester: Tester) -> bool:
    """Whether this is the tester that is used when the user gives none."""
    return isinstance(getattr(tester, "function", None), _Idle)


def withholds_noise(agent: Any) -> bool:
    """Whether `agent` is a policy that samples by default, but is run deterministically."""
    if agent is None:
        return False
    tester: Any = adapt(agent)
    while has_shield(tester):
        tester = tester.tester
    if not isinstance(tester, PolicyTester) or getattr(tester, "sampled", not tester.deterministic):
        return False
    keyword = inspect.signature(tester.policy.predict).parameters.get("deterministic")
    return keyword is not None and keyword.default is False


def _takes(function: Any, count: int) -> bool:
    """Whether `function` can be called with `count` positional arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # compiled code may have no signature
        pass
    return True


class _Idle:
    """No disturbance: it always chooses the action nearest zero."""

    def __init__(self, space: spaces.Space) -> None:
        action = nearest_zero(*action_bounds(space))
        self.action = action if isinstance(space, spaces.Discrete) else action.astype(float)

    def __call__(self, observation: Any) -> Any:
        return self.action
