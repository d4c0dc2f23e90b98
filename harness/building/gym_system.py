"""A Gymnasium environment, with what testing needs to know about it."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from functools import cached_property, partial
from typing import Any, Literal

import gymnasium
import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from harness.base.display import listed
from harness.base.errors import InputError
from harness.base.fingerprint import fingerprint
from harness.base.seeding import global_generators_restored
from harness.building.arguments import check_arguments, check_complete, starts_by_reset
from harness.checks.failure_memory import refuse_failed_with_memory
from harness.freshness.memory import Memory
from harness.requirements.requirement import Requirements
from harness.simulators.disturbed import Disturb, Disturbed
from harness.simulators.making import description_of, is_bare, make, registration_of
from harness.simulators.rendering import why_no_rendering
from harness.simulators.state_access import StateAccess
from harness.space.clearance import clearance_of
from harness.space.domain import Domain
from harness.space.failure_set import Failed
from harness.space.regions import Margins, each_state
from harness.space.starts.parameters import Parameters
from harness.space.starts.resets import Resets
from harness.space.state_box import Outside
from harness.space.theory import Theory
from harness.systems.actions import ActionChecker
from harness.systems.failure.judge import Judge
from harness.systems.record import SystemRecord, as_data
from harness.systems.system import System

# An environment's own batch knows nothing of other arguments than these.
_PLAIN_ARGUMENTS = {"env", "env_kwargs", "horizon", "names", "units", "copies"}
_OUTSIDE_THE_BATCH = {"starts", "requirement"}


class GymSystem(System):
    """A system under test: an environment whose agent is the tester.

    An environment with a `safety_description()` method needs no argument but `env`.

    Args:
        env: A Gymnasium id, or a function that returns a new environment.
        env_kwargs: Passed to `gymnasium.make`, or to that function.
        low: The lower corner of the state box S.
        high: Its upper corner. Equal to `low`, it pins a dimension.
        horizon: The steps in a run (K).
        set_state: `(env, state) -> observation`, called after `env.reset(seed=...)`.
        get_state: `env -> state`. Every start is read back through it.
        failed: The failure set C: `state -> bool`, a `Ball` or `Boxes`.
        failed_info: A key of `info` that is true on failure, or `info -> bool`.
        terminated: What `terminated` means by itself: "failure" or "success".
        outside: Leaving S is "unsafe" (a failure); or the state is reported with a "clip"; or runs
            are "free", and S bounds only their starts.
        periodic: The dimensions in which `high` wraps round to `low`.
        names: Of the dimensions, for requirements, tables and plots.
        units: Likewise.
        subject: A function or policy that drives the environment. The tester then disturbs it.
        disturbance: The space of the tester's disturbances. None: there is no tester.
        disturb: `(env, action, disturbance) -> action`. By default the two are added.
        margin: `state -> float`, smaller nearer to failure. It only guides searches.
        theory: `state -> float`, ≥ 0 where theory says safe. It is only drawn.
        copies: Environments to step side by side, so that a tester predicts in batches.
        beneath_wrappers: Call `set_state` before any wrapper sees the reset. It must then return
            the observation of `env.unwrapped`.
        starts: `Boxes`; a SciPy distribution for each dimension; `(rng, n) -> (n, d)`; or "reset",
            the environment's own, which needs no `set_state`. By default, uniform in S.
        vary: `{name: (low, high)}`, parameters that are fixed for a run, and further dimensions.
        set_parameters: `(env, {name: value})`. By default they are attributes of `env.unwrapped`.
        requirement: A temporal-logic formula that every run must meet, or several by name.
        failed_run: `(states, actions) -> bool`, of a whole run.

    Raises:
        InputError: Something is missing or does not fit, or a parameter has no effect.

    Example:
        >>> import harness
        >>> lean = lambda observation: int(observation[2] + observation[3] > 0)
        >>> harness.GymSystem("CartPole-v1", subject=lean, starts="reset", terminated="failure",
        ...                   horizon=200, names=["x", "v", "angle", "spin"])
        <GymSystem CartPole-v1: x, v, angle, spin; 200 steps>
    """

    def __init__(
        self,
        env: str | Callable[..., gymnasium.Env],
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
    ) -> None:
        arguments = {
            "env": env,
            "env_kwargs": env_kwargs,
            "low": low,
            "high": high,
            "horizon": horizon,
            "set_state": set_state,
            "get_state": get_state,
            "failed": failed,
            "failed_info": failed_info,
            "terminated": terminated,
            "outside": outside,
            "periodic": periodic,
            "names": names,
            "units": units,
            "subject": subject,
            "disturbance": disturbance,
            "disturb": disturb,
            "margin": margin,
            "theory": theory,
            "copies": copies,
            "beneath_wrappers": beneath_wrappers or None,
            "starts": starts,
            "vary": vary or None,
            "set_parameters": set_parameters,
            "requirement": requirement,
            "failed_run": failed_run,
        }
        given: dict[str, Any] = {
            key: value for key, value in arguments.items() if value is not None
        }
        check_arguments(given)
        self._given = given

        with global_generators_restored(), closing(self.make_env()) as sample:
            described = description_of(sample)
        facts = described | given
        check_complete(facts)

        self.name: str = env if isinstance(env, str) else type(sample.unwrapped).__name__
        self.observation_space, self.action_space = sample.observation_space, sample.action_space
        self._kind, self._registration = type(sample.unwrapped), registration_of(sample)
        # An environment with its own batch takes full precision; others may insist on their dtype.
        dtype = float if described.get("batch") else self.action_space.dtype
        self.actions = ActionChecker(self.action_space, dtype)
        self.horizon = int(facts["horizon"])
        if self.horizon > described.get("horizon", self.horizon):
            raise InputError(
                f"the environment ends its runs at step {described['horizon']}, before the "
                f"horizon of {self.horizon}; give it the longer one in env_kwargs"
            )
        self.parameters = as_data({**(env_kwargs or {}), **facts.get("parameters", {})})
        self.copies, self.beneath_wrappers = copies, beneath_wrappers
        self._take_states(facts)
        self._take_failure(facts)
        self._is_plain = set(given) <= _PLAIN_ARGUMENTS and is_bare(sample)
        suits_batch = set(given) <= _PLAIN_ARGUMENTS | _OUTSIDE_THE_BATCH and is_bare(sample)
        self.native_batch = (
            described.get("batch") if suits_batch and not starts_by_reset(facts) else None
        )
        if self.domain.parameters:
            from harness.checks.parameter_effects import refuse_parameters_without_effect

            refuse_parameters_without_effect(self)

    @classmethod
    def from_mujoco(
        cls,
        env: str | Callable[..., gymnasium.Env],
        *,
        subject: Any = None,
        horizon: int,
        spread: float | Sequence[float] | Mapping[str, float] = 0.05,
        push: str | None = None,
        force: float | None = None,
        **arguments: Any,
    ) -> "GymSystem":
        """A Gymnasium MuJoCo robot. Its state, names and failure are taken from the model.

        Args:
            env: Its id, or a function that makes it.
            subject: The controller, which sees the environment's real observation.
            horizon: The steps in a run.
            spread: How far starts are from the initial pose: one number, one for each dimension,
                or some by name, with the rest pinned.
            push: A body that the tester may push horizontally.
            force: The largest push along each axis, in newtons. By default a tenth of the robot's
                weight.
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
        from harness.building.mujoco_robot import robot_arguments

        given = {"subject": subject, "horizon": horizon, **arguments}
        return cls(env, **robot_arguments(env, spread, push, force, given))

    def _take_states(self, facts: dict[str, Any]) -> None:
        vary, starts = facts.get("vary"), facts.get("starts")
        self.get_state = facts.get("get_state")
        self.access = StateAccess(self.get_state, Parameters.of(vary), facts.get("set_parameters"))
        self.set_state, self.reset_option = self._given.get("set_state"), facts.get("reset_option")
        if starts_by_reset(facts):
            self.set_state = self.reset_option = None
            starts = Resets(partial(self.access.resets, self.make_env))
        keys = "low", "high", "failed", "periodic", "names", "units", "outside"
        shape = {key: facts[key] for key in keys if key in facts}
        before = Memory({"failed": facts.get("failed")}, captured=True)
        self.domain = Domain.from_bounds(**shape, starts=starts, vary=vary)
        refuse_failed_with_memory(self.domain, before, self.horizon)

    def _take_failure(self, facts: dict[str, Any]) -> None:
        domain, given = self.domain, self._given
        self.failed_info, self.terminated = facts.get("failed_info"), facts.get("terminated")
        self.failed_run, self.requirements = facts.get("failed_run"), None
        if "requirement" in facts:
            self.requirements = Requirements(facts["requirement"], domain.names, self.horizon)
        self.judges_whole_runs = self.requirements is not None or self.failed_run is not None
        self._caveat: str = facts.get("caveat", "")

        def of_states(one: str, many: str) -> Margins | None:
            function = (
                partial(each_state, given[one], dtype=float) if one in given else facts.get(many)
            )
            if function is None or not domain.parameters:
                return function
            return lambda states: function(states[:, : domain.state_size])

        self.margins = of_states("margin", "margins")
        nodes = None if "theory" in given or domain.parameters else facts.get("theory_nodes")
        self._theory = of_states("theory", "theory") if domain.width.all() else None, nodes

    @property
    def identity(self) -> str:
        """A digest of the arguments, to tell whether a checkpoint is this system's."""
        return fingerprint([self._given, self.parameters])

    @property
    def subject(self) -> Any:
        """The controller under test, if it was handed over, here or to the environment."""
        return self._given.get("subject", self._given.get("env_kwargs", {}).get("subject"))

    @property
    def code(self) -> dict[str, Any]:
        """Everything else of the user's that takes part in a run, by name."""
        parts = {
            key: value for key, value in self._given.items() if key not in ("subject", "starts")
        }
        parts["env_kwargs"] = {
            k: v for k, v in parts.get("env_kwargs", {}).items() if k != "subject"
        }
        return parts | {self._kind.__name__: self._kind}

    @property
    def has_disturbance(self) -> bool:
        return not np.array_equal(self.actions.low, self.actions.high)

    @cached_property
    def judge(self) -> Judge:
        guide = self.margins or clearance_of(self.domain)
        reports = self.failed_info is not None or self.terminated == "failure"
        batch_reports = reports and self.native_batch is not None
        whole_runs = self.requirements, self.judges_whole_runs
        return Judge(self.domain, self.margins, guide, *whole_runs, batch_reports)

    @cached_property
    def record(self) -> SystemRecord:
        function, nodes = self._theory
        theory = Theory.from_function(function, self.domain, nodes) if function else None
        kwargs = self._given.get("env_kwargs", {})
        is_data = self._is_plain and isinstance(self._given["env"], str)
        rebuild_from = self.name if is_data and as_data(kwargs) == kwargs else None
        others = ["the environment's own report of it"] if self.failed_info is not None else []
        others += ["the environment terminating"] if self.terminated == "failure" else []
        others += self.requirements.words if self.requirements else []
        others += ["what failed_run says of the whole run"] if self.failed_run else []
        return SystemRecord(
            self.name,
            self.domain,
            self.horizon,
            self.parameters,
            theory,
            rebuild_from,
            failure=listed([*self.domain.ways_to_fail(), *others], "or"),
            ends_in_success=self.terminated == "success",
            caveat=self._caveat,
        )

    def make_env(self, **extra: Any) -> gymnasium.Env:
        """A new environment, whose agent is the tester."""
        source, kwargs = self._given["env"], {**self._given.get("env_kwargs", {}), **extra}
        env = make(source, kwargs)
        if "subject" in self._given:
            parts = (self._given.get(key) for key in ("subject", "disturbance", "disturb"))
            return Disturbed(env, *parts)
        return env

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
        from harness.adversarial.adversary_env import AdversaryEnv, AdversaryVectorEnv

        if num_envs is None:
            return AdversaryEnv(self, **options)
        return AdversaryVectorEnv(self, num_envs, **options)

    def can_render(self) -> bool:
        """Whether the environment can draw itself here, with `render_mode="rgb_array"`."""
        return why_no_rendering(self.make_env) is None

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("record", "judge")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._registration is not None:  # a worker has not run the script that registered it
            gymnasium.registry.setdefault(self._registration.id, self._registration)

    def __repr__(self) -> str:
        return f"<GymSystem {self.name}: {', '.join(self.domain.names)}; {self.horizon} steps>"
