"""A trained policy in an ONNX file, as a subject or tester. It needs the `onnx` extra.

Such a file does not say how it is meant to be used. So it is tried on the system's spaces, and
wherever its inputs or outputs could be read in two ways, the user is asked.
"""

import hashlib
from collections.abc import Mapping
from copy import copy, deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from agents.array_policy import choices_of
from harness import InputError
from harness.simulation.observations import Observation, unstack
from harness.simulation.testers.adapters import HasSpaces
from harness.utils.display import listed
from harness.utils.errors import require_extra, suggest, summarise
from harness.utils.notes import Note, assumption

_ACTIONS = {  # the choices for `actions`, and what each does with the output
    "unchanged": "used as the action, without clipping or rescaling",
    "clip": "clipped to the bounds of the action space",
    "rescale": "rescaled from [-1, 1] to the bounds of the action space",
    "argmax": "read as a score for each action, of which the highest was taken",
}
_TRIAL_OBSERVATIONS = 48
_TRIAL_SCALES = 0.1, 1, 10, 1000  # the largest drives an output to its limits, if it has any
_WRITE_A_FUNCTION = (
    "Write a function of one observation that runs the model with onnxruntime and returns the "
    "action, and give that function in place of the file, or use it in your own loop with "
    "GymSystem.from_function."
)


class _Input(NamedTuple):
    name: str
    key: str | None  # of a Dict observation
    shape: tuple[int, ...]  # for one observation, with the batch axis if the model has one
    dtype: np.dtype


class OnnxPolicy:
    """It runs the model on one observation at a time, so that runs cannot affect each other."""

    def __init__(
        self, path: Path, *, output: str | None = None, actions: str | None = None
    ) -> None:
        require_extra(f"the ONNX policy {path}", "onnx", "onnx", "onnxruntime")
        import onnx

        if actions not in (None, *_ACTIONS):
            raise InputError(f"actions cannot be {actions!r}; {suggest(str(actions), _ACTIONS)}")
        try:  # this also reads weights that are kept in a second file
            self._model = onnx.load(path, format="protobuf").SerializeToString()
            self._outputs = [each.name for each in _session(self._model).get_outputs()]
        except Exception as error:
            raise InputError(
                f"{path} cannot be loaded as an ONNX model ({summarise(error)})"
            ) from None
        if output not in (None, *self._outputs):
            raise InputError(
                f"{path} has no output {output!r}; {suggest(str(output), self._outputs)}"
            )
        self.name, self.output, self.actions = path.stem, output, actions
        self.content = hashlib.sha256(self._model).hexdigest()  # what a folder's digest sees
        self._file = path.name
        self._inputs: list[_Input] = []
        self._output = ""
        self._action_space: Any = None

    @property
    def notes(self) -> list[Note]:
        text = (
            f"The ONNX model {self._file} was given the observations as the environment returns "
            f"them, and its output was {_ACTIONS[self.actions or 'unchanged']}. If it was trained "
            "on normalised observations, the normalisation must be in the model or in the "
            "environment."
        )
        return [assumption(f"onnx policy {self._file}", text)]

    def for_spaces(self, env: HasSpaces) -> Self:
        """A copy that knows how the model's inputs and outputs fit these spaces."""
        fitted = copy(self)
        fitted._fit(env.observation_space, env.action_space)
        return fitted

    for_system = for_spaces  # as a tester, its spaces are the system's

    def reset(self, observations: Observation, rng: np.random.Generator) -> None:
        pass

    def act(self, observations: Observation, runs: np.ndarray) -> np.ndarray:
        if self._action_space is None:
            raise self._refusal("was asked to act where the harness knows no action space.")
        outputs = [self._run(each, [self._output])[0] for each in unstack(observations, len(runs))]
        space, values = self._action_space, np.array(outputs).reshape(len(runs), -1)
        if self.actions == "argmax":
            parts = np.split(values, np.cumsum(choices_of(space))[:-1], axis=1)
            values = np.stack([part.argmax(axis=1) for part in parts], 1) + np.ravel(space.start)
            values = np.where(np.isnan(outputs).any(), np.nan, values)  # argmax would hide it
        values = values.reshape(len(runs), *space.shape)
        if self.actions == "rescale":
            return space.low + (values.clip(-1, 1) + 1) / 2 * (space.high - space.low)
        return values.clip(space.low, space.high) if self.actions == "clip" else values

    def predict(self, observations: np.ndarray, **_: Any) -> tuple[np.ndarray, None]:
        """For an environment that runs its subject itself, on a batch, and shows it no spaces."""
        if self.actions not in (None, "unchanged"):
            raise self._refusal(
                f"is run by the environment itself, so it cannot take actions={self.actions!r}."
            )
        if self.output is None and len(self._outputs) > 1:
            raise self._which_output(self._outputs)
        if not self._inputs:
            self._inputs = self._inputs_for(spaces.Box(-np.inf, np.inf, observations.shape[1:]))
        output = self.output or self._outputs[0]
        return np.array([self._run(each, [output])[0].ravel() for each in observations]), None

    def _run(self, observation: Observation, outputs: list[str]) -> list[Any]:
        feed = {}
        for name, key, shape, dtype in self._inputs:
            part = observation if key is None else observation[key]
            feed[name] = np.asarray(part, dtype).reshape(shape)
        return _session(self._model).run(outputs, feed)

    def _fit(self, observation_space: spaces.Space, action_space: spaces.Space) -> None:
        self._inputs, self._action_space = self._inputs_for(observation_space), action_space
        trials = _trial_observations(observation_space)
        outputs = self._outputs_on(trials, [self.output] if self.output else self._outputs)
        fitting = [name for name, values in outputs.items() if self._could_be_actions(values)]
        if len(fitting) > 1:
            raise self._which_output(fitting)
        if not fitting:
            shapes = [f"{name!r} has shape {values.shape[1:]}" for name, values in outputs.items()]
            raise self._refusal(
                f"has no output that fits the action space {action_space}: for one observation, "
                f"{listed(shapes) if shapes else 'none is an array of numbers'}."
            )
        self._output = name = fitting[0]
        if not np.array_equal(outputs[name], self._outputs_on(trials, fitting)[name], True):
            raise self._refusal(
                "draws random numbers, which cannot be seeded for each run. Export the "
                "deterministic policy, or sample outside the model."
            )
        self._check_what_is_done_with(outputs[name])

    def _outputs_on(self, trials: list[Observation], names: list[str]) -> dict[str, np.ndarray]:
        """Those that are arrays of numbers, with a row for each trial."""
        try:
            columns = zip(*(self._run(each, names) for each in trials), strict=True)
            outputs = dict(zip(names, map(np.array, columns), strict=True))
        except Exception as error:
            raise self._refusal(f"failed on a trial observation ({summarise(error)}).") from None
        return {name: values for name, values in outputs.items() if values.dtype.kind in "biuf"}

    def _inputs_for(self, space: spaces.Space) -> list[_Input]:
        inputs = _session(self._model).get_inputs()
        if isinstance(space, spaces.Dict) and all(each.name in space.spaces for each in inputs):
            return [self._input_for(each, space[each.name], each.name) for each in inputs]
        if len(inputs) != 1 or space.shape is None:
            names = [repr(each.name) for each in inputs]
            raise self._refusal(
                f"takes {listed(names) if names else 'no input'}, but the observation is {space}. "
                "It must have one input, or inputs that are named after the keys of a Dict "
                "observation. A recurrent state or an action mask is not supplied."
            )
        return [self._input_for(inputs[0], space, None)]

    def _input_for(self, declared: Any, space: spaces.Space, key: str | None) -> _Input:
        shape = _shape_to_feed(declared.shape, space.shape)
        if shape is None or (dtype := _dtype_of(declared.type)) is None:
            raise self._refusal(
                f"takes {declared.name!r} as a {declared.type} of shape {declared.shape}, which "
                f"does not fit an observation in {space}."
            )
        own = np.dtype(space.dtype)
        if own == np.uint8 and len(space.shape or ()) > 1 and dtype.kind == "f":
            raise self._refusal(
                "takes real numbers, but the observation is an image of bytes. The file does not "
                "say whether they must first be divided by 255."
            )
        if own.kind == "f" and dtype.kind != "f":
            raise self._refusal(f"takes a {declared.type}, which would round observations.")
        return _Input(declared.name, key, shape, dtype)

    def _could_be_actions(self, values: np.ndarray) -> bool:
        space = self._action_space
        if self.actions == "argmax":
            return _are_scores(values, space)
        return _are_actions(values, space) or _are_scores(values, space)

    def _check_what_is_done_with(self, values: np.ndarray) -> None:
        space = self._action_space
        is_box = isinstance(space, spaces.Box)
        is_bounded = is_box and space.is_bounded()
        if (self.actions == "clip" and not is_box) or (
            self.actions == "rescale" and not is_bounded
        ):
            raise InputError(f"actions={self.actions!r} needs a Box with bounds, and not {space}")
        if self.actions != "argmax" and not _are_actions(values, space):
            raise self._question(
                f"gives a number for each choice in {space}. If the one with the highest number "
                "is to be taken, say so",
                {"actions": "argmax"},
            )
        is_unit = is_box and (space.low == -1).all() and (space.high == 1).all()
        if self.actions is None and is_bounded and not is_unit and not (abs(values) > 1.001).any():
            raise self._question(
                f"gave outputs within [-1, 1] in every trial, but the action space is {space}. "
                "Say actions='rescale' if they must be stretched to its bounds, as for the actors "
                "of SAC and TD3, or actions='unchanged' if they are the actions themselves",
                {"actions": "rescale"},
            )

    def _which_output(self, names: list[str]) -> InputError:
        return self._question(
            f"has several outputs that could be the action: {listed(list(map(repr, names)))}. "
            "Say which it is",
            {"output": names[0]},
        )

    def _question(self, what: str, example: Mapping[str, str]) -> InputError:
        ((option, value),) = example.items()
        return InputError(
            f"the ONNX model {self._file} {what}. For example, write "
            f"agents.make({self._file!r}, {option}={value!r}), or in a study file or flag "
            f"{{use = {self._file!r}, {option} = {value!r}}}. You can also give a function of one "
            "observation that runs the model."
        )

    def _refusal(self, what: str) -> InputError:
        return InputError(f"the ONNX model {self._file} {what} {_WRITE_A_FUNCTION}")


@lru_cache(maxsize=16)
def _session(model: bytes) -> Any:
    """Kept outside the policy, since a session can be neither copied nor sent to a worker."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # workers use the other cores
    options.log_severity_level = 4  # its errors are raised, and need not be printed as well
    return onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def _shape_to_feed(declared: list[Any], shape: tuple[int, ...] | None) -> tuple[int, ...] | None:
    """The observation's own shape, with a batch axis of 1 or without. None if neither fits."""
    if shape is None:
        return None
    for fed in (shape, (1, *shape), (1, *(shape or [1]))):
        sizes = zip(declared, fed, strict=False)
        if len(declared) == len(fed) and all(a == b or not isinstance(a, int) for a, b in sizes):
            return fed
    return None


def _dtype_of(declared: str) -> np.dtype | None:
    """From a type such as "tensor(float)". None if NumPy has no such numbers."""
    name = declared.removeprefix("tensor(").removesuffix(")")
    name = {"float": "float32", "double": "float64"}.get(name, name)
    return np.dtype(name) if name.rstrip("123468") in ("float", "int", "uint", "bool") else None


def _trial_observations(space: spaces.Space) -> list[Observation]:
    rng, space = np.random.default_rng(0), deepcopy(space)
    space.seed(0)

    def draw(part: spaces.Space, scale: float) -> Observation:
        if isinstance(part, spaces.Dict):
            return {key: draw(each, scale) for key, each in part.items()}
        if isinstance(part, spaces.Box) and np.issubdtype(part.dtype, np.floating):
            return scale * rng.standard_normal(part.shape)
        return part.sample()

    return [draw(space, scale) for scale in np.resize(_TRIAL_SCALES, _TRIAL_OBSERVATIONS)]


def _are_actions(values: np.ndarray, space: Any) -> bool:
    """`values` has a row for each trial. Axes of size 1 do not matter."""
    has_its_shape = values[0].squeeze().shape == np.empty(space.shape).squeeze().shape
    return has_its_shape and (isinstance(space, spaces.Box) or not np.any(values % 1))


def _are_scores(values: np.ndarray, space: Any) -> bool:
    is_discrete = isinstance(space, spaces.Discrete | spaces.MultiDiscrete)
    return is_discrete and values[0].squeeze().shape == (choices_of(space).sum(),)
