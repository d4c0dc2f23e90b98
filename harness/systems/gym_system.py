"""`GymSystem`: an environment, with its controller, its starts and its definition of failure.

This is the class that users construct. Its `from_...` methods cover other kinds of simulator.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from copy import copy
from dataclasses import fields, replace
from functools import cached_property, partial
from operator import attrgetter
from pathlib import Path
from typing import Any, Literal, cast

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from harness.checks.arguments.effects import refuse_what_has_no_effect
from harness.checks.arguments.wrapper_notes import normaliser_of, notes_on_wrappers
from harness.domain.failure_set import Failed
from harness.domain.state_box import Outside
from harness.simulation.actions import ActionChecker
from harness.simulation.batches.described_batch import DescribedBatch
from harness.simulation.batches.dynamics import Move
from harness.simulation.batches.stepped_batch import SteppedBatches
from harness.simulation.environments.disturbed import Disturb, Disturbed, Disturbs, users_env
from harness.simulation.environments.making import Source, is_bare, make, registration_of
from harness.simulation.environments.rendering import why_no_rendering
from harness.simulation.environments.warming_up import warm_ups_of
from harness.simulation.failure.cause import Step
from harness.simulation.function_system import FunctionSystem
from harness.simulation.record import SystemRecord, as_data
from harness.simulation.stresses.kinds import Stress, warm_up_steps
from harness.simulation.system import System
from harness.simulation.testers.adapters import loaded
from harness.systems.adversary.adversary_env import AdversaryEnv, AdversaryVectorEnv
from harness.systems.arguments import Arguments
from harness.systems.description import Description
from harness.systems.dynamics_system import dynamics_arguments
from harness.systems.mujoco.model_file import is_model_file, mujoco_arguments
from harness.systems.parts import access_of, domain_of, judge_of, stress_in_words, theory_of
from harness.systems.replacing import MadeFrom, changed, remembers_arguments
from harness.systems.vector_system import vector_arguments
from harness.utils.display import listed
from harness.utils.fingerprint import fingerprint
from harness.utils.seeding import global_generators_restored

# The batch that an environment offers in its `safety_description()` simulates the environment as it
# is. So it can be used only if the user gave no arguments but these two sets. The second set is
# handled outside the batch.
_PLAIN_ARGUMENTS = {"env", "env_kwargs", "horizon", "names", "units", "copies"}
_OUTSIDE_THE_BATCH = {"starts", "requirement"}


class GymSystem(System):
    """The system under test: a Gymnasium environment, its controller, and what counts as failure.

    The controller under test is called the subject, and whatever disturbs it is the tester. Give
    the controller as `subject`; or build it into the environment, whose actions are then the
    tester's. An environment with a `safety_description()` method needs no argument but `env`. If
    you already have an evaluation loop, `GymSystem.from_function` is simpler.

    Args: The environment and its controller
        env: A Gymnasium id, or a function that returns a new environment.
        env_kwargs: Passed to `gymnasium.make`, or to that function.
        subject: The controller: a function of the observation, a policy, or the path of a policy.
        horizon: The number of steps in a run.
        copies: The number of environments to step side by side, so that a policy acts on batches.

    Args: The state
        low: The lower corner of the state box, which holds the states to be tested.
        high: Its upper corner. Where it equals `low`, that dimension always starts at that value.
        names: The name of each dimension, for requirements, rules, tables and plots.
        units: The unit of each dimension.
        periodic: The dimensions, such as angles, in which `high` wraps round to `low`.
        set_state: `(env, state) -> observation`, which puts the environment in a state. It is
            called after `env.reset(seed=...)`.
        get_state: `env -> state`. It is also used to check that each start was really set.
        beneath_wrappers: Call `set_state` before any wrapper sees the reset. It must then return
            the observation of `env.unwrapped`.

    Args: How runs start
        starts: By default, starts are uniform in the state box. Otherwise give `Boxes`; a SciPy
            distribution for each dimension; a function `(rng, n) -> (n, d)`; or "reset" for the
            environment's own starts, which needs no `set_state`.
        warm_up: With `starts="reset"`, the least and most steps for which the subject first acts
            undisturbed. The state that it reaches is the start.
        vary: `{name: (low, high)}`, for parameters such as a mass that are drawn once for each
            run. Each becomes a further dimension of the start.
        set_parameters: `(env, {name: value})`, which applies those parameters. By default they are
            set as attributes of `env.unwrapped`.

    Args: What counts as failure
        failed: The failure set: a function `state -> bool`, a `Ball` or `Boxes`.
        failed_info: A key of `info` that is true on failure, or a function `info -> bool`.
        failed_step: A function `step -> bool`. The step has `reward`, `terminated`, `truncated`,
            `info`, `observation`, `state` and `action`. `truncated` is true at the horizon.
        failed_run: A function `(states, actions) -> bool` of a whole run.
        terminated: What it means when the environment terminates: "failure" or "success".
        must_succeed: For a goal task, what success is. A run that ends without it has failed. It
            is "terminated", if the environment terminates only at its goal; a key of `info`, such
            as "is_success", that is true in any step; or a function like `failed_step`.
        requirement: A temporal-logic formula that every run must meet, or several by name.
        outside: What happens when a run leaves the state box. With "unsafe" it fails. With "clip"
            the state is clipped to the box. With "free" it goes on, and the box bounds only starts.

    Args: What disturbs the subject
        disturbance: The space of the tester's actions. With None there is no tester.
        disturbs: "action", the default, or "observation". With the latter, the tester changes what
            the subject sees, and failure is still judged on the true state.
        disturb: `(env, action, disturbance) -> action`, or the same for an observation. By default
            the two are added.
        stress: `{name: level}`, for `action_delay`, `observation_delay`, `action_noise`,
            `observation_noise`, `dropout`, `action_gain` or, on MuJoCo, `force`. A level that is
            a range `(low, high)` becomes a further dimension, after those of `vary`.

    Args: Hints that no guarantee depends on
        margin: `state -> float`, which is smaller nearer to failure. It guides searches.
        theory: `state -> float`, which is at least 0 where your own analysis says that the system
            is safe. It is drawn in plots, for comparison.

    Raises:
        InputError: Something is missing or does not fit, or a parameter, a stress or `disturb` has
            no effect.

    Example:
        >>> import harness
        >>> lean = lambda observation: int(observation[2] + observation[3] > 0)
        >>> harness.GymSystem("CartPole-v1", subject=lean, starts="reset", terminated="failure",
        ...                   horizon=200, names=["x", "v", "angle", "spin"])
        <GymSystem CartPole-v1: x, v, angle, spin; 200 steps>
    """

    _made_from: MadeFrom | None = None  # None: by the class itself

    def __init__(
        self,
        env: Source,
        *,
        env_kwargs: Mapping[str, Any] | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        horizon: int | None = None,
        set_state: Callable[[Any, np.ndarray], Any] | None = None,
        get_state: Callable[[Any], ArrayLike] | None = None,
        failed: Failed = None,
        failed_info: str | Callable[[dict[str, Any]], bool] | None = None,
        terminated: Literal["failure", "success"] | None = None,
        outside: Outside | None = None,
        periodic: Sequence[int] | None = None,
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        subject: Any = None,
        disturbance: spaces.Space | None = None,
        disturb: Disturb | None = None,
        margin: Callable[[np.ndarray], float] | None = None,
        theory: Callable[[np.ndarray], float] | None = None,
        copies: int = 1,
        beneath_wrappers: bool = False,
        starts: Any = None,
        vary: Mapping[str, Sequence[float]] | None = None,
        set_parameters: Callable[[Any, dict[str, float]], Any] | None = None,
        requirement: str | Mapping[str, str] | None = None,
        failed_run: Callable[[np.ndarray, np.ndarray], bool] | None = None,
        disturbs: Disturbs | None = None,
        stress: Mapping[str, float | Sequence[float]] | None = None,
        warm_up: int | Sequence[int] | None = None,
        failed_step: Callable[[Step], bool] | None = None,
        must_succeed: str | Callable[[Step], bool] | None = None,
    ) -> None:
        subject = loaded(subject)
        passed: dict[str, Any] = dict(locals())
        passed |= {key: passed[key] or None for key in ("beneath_wrappers", "vary")}
        passed["stress"] = (dict(stress) or None) if isinstance(stress, Mapping) else stress
        self._arguments = Arguments(**{each.name: passed[each.name] for each in fields(Arguments)})
        self._arguments.check()
        self.stress = Stress.of(stress)
        self.warm_up = None if warm_up is None else warm_up_steps(warm_up)
        with global_generators_restored(), closing(self.make_env()) as sample:
            description = Description.of(sample)
        self._build(self._arguments.completed_by(description), description, sample)
        is_plainly_added = disturb is None and disturbs != "observation"
        refuse_what_has_no_effect(self, disturbs=None if is_plainly_added else disturbs or "action")

    def _build(self, arguments: Arguments, description: Description, sample: gymnasium.Env) -> None:
        """Set the parts of `System`. `sample` is an environment that was made to be inspected."""
        env, kwargs = arguments.env, arguments.env_kwargs or {}
        self._kind, self._registration = type(sample.unwrapped), registration_of(sample)
        self.name = env if isinstance(env, str) else self._kind.__name__
        self.horizon, self.copies = int(arguments.horizon or 0), arguments.copies
        self.subject = kwargs.get("subject") if arguments.subject is None else arguments.subject
        self.parameters = as_data({**kwargs, **description.parameters})
        self.observation_space, self.action_space = sample.observation_space, sample.action_space
        # An environment that has its own batch accepts float64 actions. Others may insist on the
        # dtype of their action space.
        dtype = float if description.batch else self.action_space.dtype
        self.actions = ActionChecker(self.action_space, dtype)

        changes = self._arguments.given.keys() - _PLAIN_ARGUMENTS
        self._is_plain, self.native_batch = is_bare(sample) and not changes, None
        suits_batch = changes <= _OUTSIDE_THE_BATCH and not arguments.starts_by_reset
        if description.batch and suits_batch and is_bare(sample):
            self.native_batch = partial(DescribedBatch, description.batch)

        self.access = access_of(arguments, description)
        self.domain = domain_of(arguments, self.access, self.horizon)
        has_batch = self.native_batch is not None
        self.judge = judge_of(arguments, description, self.domain, self.horizon, has_batch)
        if self.warm_up:
            self.domain = domain_of(arguments, self.access, self.horizon, warm_ups_of(copy(self)))
            self.judge = judge_of(arguments, description, self.domain, self.horizon, has_batch)
        self.terminated, self.failed_info = arguments.terminated, arguments.failed_info
        self.failed_run, self._caveat = arguments.failed_run, description.caveat
        self._sample_theory = theory_of(arguments, description, self.domain)
        self.notes = notes_on_wrappers(users_env(sample), arguments.given)
        self.normaliser = normaliser_of(users_env(sample))

    @classmethod
    def from_function(
        cls,
        *,
        failed: Callable[..., Any] | None = None,
        margin: Callable[..., Any] | None = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        starts: Any = None,
        periodic: Sequence[int] | None = None,
    ) -> "GymSystem":
        """Your own episode loop, as a function of a start and a seed. Any simulator will do.

        The start is a 1-D array, and the seed is an int below 2**31. A function with a third
        argument also gets the job's tester, exactly as it was given. The function is called as it
        is, after NumPy's, Python's and torch's global generators have been seeded.

        Args:
            failed: `(start, seed) -> bool`, which runs one episode and says whether it failed.
            margin: In place of `failed`, `(start, seed) -> float`, which is at most 0 if the
                episode failed. It also guides searches.
            low: The lower corner of the box of starts. With no box and no `starts`, the start is
                empty and only the seed varies, which serves `estimate` and `compare`.
            high: The upper corner.
            names: The name of each dimension, for rules, tables and plots.
            units: The unit of each dimension.
            starts: `Boxes`, a SciPy distribution for each dimension, or `(rng, n) -> (n, d)`. By
                default they are uniform in the box.
            periodic: The dimensions in which `high` wraps round to `low`.

        Returns:
            The system. Its stored runs have a start and a seed, but no states or actions.

        Raises:
            InputError: There is not exactly one function, or it does not take a start and a seed.

        Example:
            >>> import harness
            >>> import numpy as np
            >>> def crashed(start, seed):
            ...     gap, speed = start
            ...     braking = np.random.default_rng(seed).uniform(6, 8)
            ...     return speed**2 / (2 * braking) >= gap
            >>> system = harness.GymSystem.from_function(
            ...     failed=crashed, low=[5, 0], high=[50, 20], names=["gap", "speed"])
            >>> harness.validate(system, None, "gap >= 35", epsilon=0.01).certified
            True
        """
        box = {"low": low, "high": high, "names": names, "units": units, "periodic": periodic}
        return cast(GymSystem, FunctionSystem(failed=failed, margin=margin, starts=starts, **box))

    @classmethod
    @remembers_arguments
    def from_dynamics(
        cls,
        step: Move,
        *,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        horizon: int,
        margin: Callable[[np.ndarray], Any] | None = None,
        disturbance: spaces.Space | None = None,
        **arguments: Any,
    ) -> "GymSystem":
        """A function that moves many states at once, with the controller inside it.

        Args:
            step: `(states, actions, rng) -> states`, with a row for each run. It is given NumPy
                arrays, and may return those of torch or JAX. The `actions` are the tester's.
            low: The lower corner of the state box.
            high: Its upper corner.
            horizon: The steps in a run.
            margin: `states -> (n,)`, at most 0 in the failure set.
            disturbance: The space of the tester's actions. None: they are a column of zeros.
            **arguments: `failed` in place of `margin`; and `requirement`, `failed_run`,
                `failed_step`, `must_succeed` (a function), `starts`, `outside`, `periodic`,
                `names`, `units` and `theory`.

        Returns:
            The system. Its tester observes the state.

        Raises:
            InputError: It takes no such argument, a shape is wrong, or its noise ignores `rng`.

        Example:
            >>> import harness
            >>> harness.GymSystem.from_dynamics(
            ...     lambda states, actions, rng: 0.9 * states + rng.normal(0, 0.1, states.shape),
            ...     low=[-1], high=[1], horizon=20, margin=lambda states: 0.9 - states[:, 0])
            <GymSystem dynamics: s0; 20 steps>
        """
        given = {"low": low, "high": high, "horizon": horizon, **arguments}
        whole, stepping = dynamics_arguments(step, margin, disturbance, given)
        stepping.complete(system := cls(**whole))
        return system

    @classmethod
    @remembers_arguments
    def from_vector(
        cls,
        make_envs: str | Callable[..., Any],
        *,
        set_states: Callable[[Any, np.ndarray], Any] | None = None,
        get_states: Callable[[Any], Any] | None = None,
        horizon: int,
        **arguments: Any,
    ) -> "GymSystem":
        """A Gymnasium `VectorEnv`, in any autoreset mode, or a Stable-Baselines3 `VecEnv`.

        Args:
            make_envs: A function that makes one, or a Gymnasium id. `copies` is the number of
                copies for an id, or for a function that takes one; by default 64.
            set_states: `(envs, states) -> observations`, with a row for each copy. It is called
                after a reset. With `starts="reset"` there is none.
            get_states: `envs -> (n, d)`. With `starts="reset"` it is by default the observations.
            horizon: The steps in a run.
            **arguments: Those of `GymSystem`, except `vary`. `subject` may take one
                observation or a batch, and `disturb` is `(envs, actions, disturbances) -> actions`.

        Returns:
            The system.

        Raises:
            InputError: It takes no such argument, the copies affect each other, or `set_states`
                does not set all that the runs depend on.

        Example:
            >>> import harness
            >>> lean = lambda seen: (seen[:, 2] + seen[:, 3] > 0).astype(int)
            >>> harness.GymSystem.from_vector("CartPole-v1", subject=lean, starts="reset",
            ...                               terminated="failure", horizon=50)
            <GymSystem CartPole-v1: s0, s1, s2, s3; 50 steps>
        """
        given = {"horizon": horizon, **arguments}
        whole, stepping = vector_arguments(make_envs, set_states, get_states, given)
        stepping.complete(system := cls(**whole))
        return system

    @classmethod
    @remembers_arguments
    def from_mujoco(
        cls,
        env: Source | os.PathLike[str],
        *,
        subject: Any = None,
        horizon: int,
        spread: float | Sequence[float] | Mapping[str, float] = 0.05,
        push: str | None = None,
        force: float | None = None,
        keyframe: str | int | None = None,
        frame_skip: int | None = None,
        observe: Callable[..., ArrayLike] | None = None,
        **arguments: Any,
    ) -> "GymSystem":
        """A Gymnasium MuJoCo robot, or a model file. Its state and names are taken from the model.

        Args:
            env: Its id, a function that makes it, or the path of an MJCF or URDF file.
            subject: The controller, which sees the environment's real observation.
            horizon: The steps in a run.
            spread: How far starts are from the state at reset: one number, one for each dimension,
                or some by name, with the rest pinned.
            push: A body that the tester may push horizontally.
            force: The largest push along each axis, in newtons. By default a tenth of the robot's
                weight.
            keyframe: For a file, the name or number of the pose to start around.
            frame_skip: For a file, the physics steps in each step of a run; by default 1.
            observe: For a file, `data -> observation`. By default, `qpos` and then `qvel`.
            **arguments: Any other of `GymSystem`. `vary` knows `mass_scale`, `friction_scale`,
                `damping_scale`, and `BODY_mass` in kilograms.

        Returns:
            The system. Its runs are free to leave the box, and fail when the environment ends them.

        Raises:
            InputError: It is no MuJoCo environment, a name is unknown, or it never ends a run and
                no other failure is given.

        Example:
            >>> import harness
            >>> balance = lambda seen: [0.3 * seen[0] + 6 * seen[1] + 0.6 * seen[2] + seen[3]]
            >>> harness.GymSystem.from_mujoco("InvertedPendulum-v5", subject=balance, horizon=50,
            ...                               push="pole", vary={"pole_mass": (4, 6)}).domain.names
            ['slider', 'hinge', 'slider_vel', 'hinge_vel', 'pole_mass']
        """
        given = {"subject": subject, "horizon": horizon, **arguments}
        reading = {"keyframe": keyframe, "frame_skip": frame_skip, "observe": observe}
        whole, notes = mujoco_arguments(env, reading, (spread, push, force), given)
        system = cls(**whole)
        system.name = Path(str(env)).name if is_model_file(env) else system.name
        system.notes = [*notes, *system.notes]
        return system

    def replace(self, **changes: Any) -> "GymSystem":
        """A new system, made with the same arguments as this one except for `changes`.

        Args:
            **changes: Arguments of `GymSystem`, or of the `from_...` that made this one. Each takes
                the place of the old value whole, and None takes one away.

        Returns:
            The new system. This one is as it was.

        Raises:
            InputError: An argument is unknown or does not fit.

        Example:
            >>> import harness
            >>> harness.GymSystem("safegym:TwoRobotCBF-v0").replace(horizon=10).horizon
            10
        """
        made = self._made_from
        make_anew = getattr(type(self), made.constructor) if made else GymSystem
        given = made.arguments if made else self._arguments.given
        return make_anew(**changed(given, changes, make_anew, self._kind))

    @property
    def identity(self) -> str:
        return fingerprint([self._arguments.given, self.parameters])

    @property
    def code(self) -> dict[str, Any]:
        parts = _without(self._arguments.given, "subject", "starts")
        parts["env_kwargs"] = _without(self._arguments.env_kwargs or {}, "subject")
        return parts | {self._kind.__name__: self._kind}

    @cached_property
    def record(self) -> SystemRecord:
        env, kwargs = self._arguments.env, self._arguments.env_kwargs or {}
        is_data = self._is_plain and isinstance(env, str) and as_data(kwargs) == kwargs
        return SystemRecord(
            self.name,
            self.domain,
            self.horizon,
            self.parameters,
            self._sample_theory() if self._sample_theory else None,
            rebuild_from=self.name if is_data else None,
            failure=listed(self.judge.words, "or"),
            ends_in_success=self.terminated == "success",
            must_succeed=self.judge.goal is not None,
            caveat=self._caveat,
            stress=stress_in_words(self._arguments, self.stress, self.judge),
        )

    def make_env(self, **extra: Any) -> gymnasium.Env:
        """A new environment, whose agent is the tester."""
        arguments = self._arguments
        env = make(arguments.env, {**(arguments.env_kwargs or {}), **extra})
        if arguments.subject is None:
            return env
        disturbing = arguments.disturbance, arguments.disturb, arguments.disturbs
        return Disturbed(env, arguments.subject, *disturbing, self.stress)

    def with_subject(self, subject: Any) -> "GymSystem":
        other, arguments = copy(self), self._arguments
        if arguments.subject is not None:
            other._arguments = replace(arguments, subject=subject)
        elif self.subject is not None:
            kwargs = {**(arguments.env_kwargs or {}), "subject": subject}
            other._arguments = replace(arguments, env_kwargs=kwargs)
        other.subject = subject
        if isinstance(self.native_batch, SteppedBatches):
            other.native_batch = replace(self.native_batch, system=other)
        return other

    def adversary_env(self, num_envs: int | None = None, **options: Any) -> Any:
        """This system as a Gymnasium environment, in which the agent earns by making it fail.

        | | |
        |---|---|
        | Actions, observations | The tester's, so a trained agent is a tester as it stands. |
        | Start | The system's own starts, or `reset(options={"state": ...})`. |
        | Reward | For each new least margin, and 1 for failure. |
        | End | `terminated` on failure, with `info["failed"]`; `truncated` at the horizon. |

        Args:
            num_envs: Make a vector environment, which uses the system's own batch if it has one.
            **options: `starts`, a function `(rng, n) -> (n, d)` in place of the system's own.
                For a vector also `autoreset_mode`, of the next step or the same step.

        Returns:
            A `gymnasium.Env`, or with `num_envs` a `gymnasium.vector.VectorEnv`.

        Raises:
            InputError: The system has no disturbance, or an unbounded one.

        Example:
            >>> import harness
            >>> env = harness.GymSystem("safegym:TwoRobotCBF-v0").adversary_env()
            >>> observation, info = env.reset(options={"state": [1.05, 0, 1, 0, -1, 0]})
            >>> observation, reward, terminated, truncated, info = env.step([-1, 0])
            >>> info["failed"], reward > 1
            (True, True)
        """
        if num_envs is None:
            return AdversaryEnv(self, **options)
        return AdversaryVectorEnv(self, num_envs, **options)

    def can_render(self) -> bool:
        """Whether the environment can draw itself here, with `render_mode="rgb_array"`."""
        return why_no_rendering(self.make_env) is None

    # These attributes were public in earlier releases, and `set_state` could be assigned.
    get_state = property(attrgetter("access.get_state"))
    set_state = property(
        attrgetter("access.set_state"), lambda self, new: setattr(self.access, "set_state", new)
    )
    reset_option = property(attrgetter("access.reset_option"))
    beneath_wrappers = property(attrgetter("access.beneath_wrappers"))
    requirements = property(attrgetter("judge.requirements"))
    margins = property(attrgetter("judge.margins"))

    def __getstate__(self) -> dict[str, Any]:
        return _without(vars(self), "record")

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._registration is not None:  # a worker has not run the script that registered it
            gymnasium.registry.setdefault(self._registration.id, self._registration)

    def __repr__(self) -> str:
        return f"<GymSystem {self.name}: {', '.join(self.domain.names)}; {self.horizon} steps>"


# A `FunctionSystem` shares no code with this class, but `isinstance` must accept it.
GymSystem.register(FunctionSystem)


def _without(named: Mapping[str, Any], *keys: str) -> dict[str, Any]:
    return {key: value for key, value in named.items() if key not in keys}
