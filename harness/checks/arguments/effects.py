"""Refuses a parameter, disturbance or stress that has no effect on any run.

If varying a parameter did nothing, its whole range would be certified on the evidence of one value.
A disturbance or stress that did nothing would be survived by any subject. So, while the system is
built, the same run is made with and without each of them, and the two must differ.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from copy import deepcopy
from itertools import tee
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from harness.checks.independence.iterators import lasting_iterators, refuse_lasting_iterators
from harness.simulation.environments.disturbed import Disturbs, users_env
from harness.simulation.environments.episode import Episode
from harness.simulation.failure.status import GOING
from harness.simulation.hidden_state.copying import ControllerCopier
from harness.simulation.hidden_state.restoring import HiddenState
from harness.simulation.hidden_state.snapshots import Restore
from harness.simulation.observations import numbers
from harness.simulation.stresses.kinds import KINDS, Stress
from harness.simulation.system import System
from harness.simulation.testers.attackers import ActionRange, why_unattackable
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators_restored, seed_global_generators

_TRIALS, _STRESS_TRIALS = 16, 8
_MOST_TRIALS, _MOST_TRIAL_STEPS = 256, 20_000  # for an effect that the first trials did not show


def refuse_what_has_no_effect(system: System, *, disturbs: Disturbs | None) -> None:
    """Try the parameters, the stresses and, if it `disturbs` something, the tester's actions."""
    if system.warm_up:
        refuse_lasting_iterators(system.subject, "warm_up")
    disturbs = None if why_unattackable(system) else disturbs
    if system.domain.parameters != system.access.stresses or disturbs:
        with global_generators_restored():
            _refuse_parameters_or_disturbance(system, disturbs)
    if system.stress.names:
        trials = _StressTrials(_with_a_copy_of_the_subject(system))
        with global_generators_restored(), closing(trials):
            trials.refuse_stress_without_effect()


def _refuse_parameters_or_disturbance(system: System, disturbs: Disturbs | None) -> None:
    """Random actions are tried first, so the user's subject runs only if those show no effect."""
    with suppress(InputError):  # the random actions may be what caused it
        stand_in = None if disturbs == "observation" else _with_random_actions(system)
        if stand_in and not _ParameterTrials(stand_in).problem(disturbs, if_unsure="unsure"):
            return
    if lasting_iterators(system.subject):
        system = _with_a_copy_of_the_subject(system)
    if problem := _ParameterTrials(system).problem(disturbs, if_unsure=None):
        raise InputError(problem)


def _with_a_copy_of_the_subject(system: System) -> System:
    """Trial runs of the original would use up any iterator that it holds."""
    return system.with_subject(ControllerCopier(system.subject).copy())


class _RandomActions:
    """A stand-in for the subject that takes uniformly random actions."""

    def __init__(self, space: spaces.Space) -> None:
        self._space = deepcopy(space)

    def reset(self) -> None:
        self._space.seed(np.random.randint(2**31))

    def __call__(self, observation: Any) -> Any:
        return self._space.sample()


def _with_random_actions(system: System) -> System | None:
    """The system with random actions in place of its subject. None if that cannot be done."""
    with closing(system.make_env()) as env:
        # A warm-up reaches its start only with the real subject.
        if (inner := users_env(env)) is env or system.warm_up:
            return None
        return system.with_subject(_RandomActions(inner.action_space))


class _Trials:
    """Makes trial runs that can be compared, since all begin from the subject's original state."""

    def __init__(self, system: System, count: int) -> None:
        self._system, self._hidden_state = system, HiddenState({"subject": system.subject})
        self._starts = system.domain.sample(np.random.default_rng(0), count)

    def close(self) -> None:
        self._hidden_state.restore_original(Restore.LOGS)

    def _new_environment(self, seed: int) -> Any:
        self._hidden_state.restore(Restore.LOGS)
        self._hidden_state.reseed(seed)
        seed_global_generators(seed)
        return self._system.make_env()

    def _observe(
        self, episode: Episode, start: np.ndarray, seed: int, choose: Callable[[], Any]
    ) -> np.ndarray:
        """One run as a flat array: its observations, its states without parameters, its status."""
        seen, status = [numbers(episode.reset(start, seed, reads_back=False))], GOING
        while status == GOING and len(episode.actions) < self._system.horizon:
            observation, status = episode.step(choose())
            seen += [numbers(observation), episode.state[: self._system.domain.state_size]]
        return np.concatenate([*seen, [status]])

    def _many_starts(self) -> Iterator[np.ndarray]:
        """As many starts as are cheap to run, for an effect that shows from only a few of them."""
        system, rng, count = self._system, np.random.default_rng(0), len(self._starts)
        steps = system.horizon + (system.warm_up or (0, 0))[1]
        for _ in range(max(1, min(_MOST_TRIALS, _MOST_TRIAL_STEPS // steps) // count)):
            yield from system.domain.sample(rng, count)


class _Run(NamedTuple):
    start: np.ndarray
    extra_calls: int = 0  # how many more times set_parameters is called first
    is_idle: bool = False  # whether the tester does nothing


class _ParameterTrials(_Trials):
    """Tries each parameter at both ends of its range, and the tester's actions against none."""

    def __init__(self, system: System) -> None:
        super().__init__(system, _TRIALS)

    def problem(self, disturbs: Disturbs | None, *, if_unsure: str | None) -> str | None:
        """A message about the first thing that has no effect, or None if everything has one.

        Returns `if_unsure` if runs break or are not repeatable, so that nothing can be concluded. A
        job reports those problems itself.
        """
        try:
            for seed, start in enumerate(self._starts):
                if (differ := self._differ(seed, _Run(start), _Run(start))) is not None:
                    return if_unsure if differ else next(self._problems(seed, disturbs), None)
            return if_unsure
        finally:
            self.close()

    def _problems(self, seed: int, disturbs: Disturbs | None) -> Iterator[str]:
        domain, starts = self._system.domain, self._starts
        if domain.parameters and self._differ(seed, _Run(starts[seed]), _Run(starts[seed], 1)):
            yield (
                "calling set_parameters twice gave a different run than calling it once. It is "
                "called repeatedly, so it must set values, not scale them."
            )
        for dim in range(domain.state_size, domain.dimensions - self._system.access.stresses):
            lows, highs = starts.copy(), starts.copy()
            lows[:, dim], highs[:, dim] = domain.low[dim], domain.high[dim]
            if domain.width[dim] and self._never_differ(map(_Run, lows), map(_Run, highs)):
                yield (
                    f"varying {domain.names[dim]!r} changed none of {_TRIALS} runs. The "
                    "environment may have used it only once, to compute something else. If so, "
                    "set that too in set_parameters."
                )
        disturbs_observation = disturbs == "observation"
        active, others = tee(self._many_starts() if disturbs_observation else starts)
        idle = (_Run(start, is_idle=True) for start in others)
        if disturbs and self._never_differ(map(_Run, active), idle):
            yield (
                "the push or disturbance changed none of the trial runs. Check whether the "
                "environment's step() clears it, whether disturb writes to a wrapper instead of "
                "env.unwrapped, and whether the subject ignores so small a change in what it "
                "observes."
            )

    def _never_differ(self, these: Iterator[_Run], those: Iterator[_Run]) -> bool:
        pairs = enumerate(zip(these, those, strict=True))
        return not any(self._differ(seed, *pair) for seed, pair in pairs)

    def _differ(self, seed: int, this: _Run, that: _Run) -> bool | None:
        """Whether two runs with the same seed differ. None if both of them broke."""
        first, second = self._record(this, seed), self._record(that, seed)
        return None if first is None and second is None else not np.array_equal(first, second)

    def _record(self, run: _Run, seed: int) -> Any:
        """Everything that can be observed of one run on a new environment. None if it broke."""
        system, rng = self._system, np.random.default_rng(seed)
        size, is_idle = system.domain.state_size, run.is_idle or why_unattackable(system)
        actions = None if is_idle else ActionRange.of(system, "")
        # Mild actions may fall below a threshold, so every other trial holds an extreme one.
        held = actions.extreme(rng) if actions and seed % 2 else None

        def choose() -> Any:
            if actions is None:
                return system.actions.idle()
            return actions.shaped(actions.uniform(rng) if held is None else held)

        with closing(self._new_environment(seed)) as env:
            episode = Episode(system, env)
            try:
                for _ in range(run.extra_calls):
                    system.access.apply(episode.users_env, run.start[size:])
                seen = self._observe(episode, run.start, seed, choose)
            except InputError:
                raise
            except Exception:  # a fault is left for a job's own runs to report
                return None
        if requirements := system.judge.requirements:
            seen = np.append(seen, requirements.robustness_of_run(np.array(episode.run.states)))
        return np.nan_to_num(seen)


class _StressTrials(_Trials):
    """Makes the same run with each stress alone and with none, until the two differ."""

    def __init__(self, system: System) -> None:
        super().__init__(system, _STRESS_TRIALS)
        # The tester always takes its largest action, because a `force` stress scales that.
        actions = system.actions
        self._action = np.where(np.isfinite(actions.high), actions.high, actions.idle())

    def refuse_stress_without_effect(self) -> None:
        """A mild stress may truly change nothing, so an extreme one is tried before refusing."""
        stress = self._system.stress
        for name in stress.names:
            levels = [level for level in stress.span(name) if level != KINDS[name].neutral]
            if not levels or self._has_effect(name, levels[-1], self._starts):
                continue
            if not self._has_effect(name, KINDS[name].extreme, self._many_starts()):
                raise InputError(
                    f"the stress {name} changed none of the trial runs, even at an extreme level. "
                    "Check that the subject uses the observation that it is given, and that the "
                    "environment uses the action."
                )

    def _has_effect(self, name: str, level: float, starts: Iterable[np.ndarray]) -> bool:
        for seed, start in enumerate(starts):
            calm = self._record(start, seed, name, KINDS[name].neutral)
            stressed = self._record(start, seed, name, level)
            if calm is None or stressed is None or not np.array_equal(calm, stressed):
                return True
        return False

    def _record(self, start: np.ndarray, seed: int, name: str, level: float) -> np.ndarray | None:
        """None if the run broke, as an extreme level may make it. The job reports real faults."""
        env = self._new_environment(seed)
        env.stress = Stress({name: level})
        if level == KINDS[name].extreme:
            # A delay normally begins with a MuJoCo keyframe's controls. That would make no
            # difference to a subject that only holds the keyframe's pose.
            env.idle_before_commands()
        with closing(env):
            episode = Episode(self._system, env)
            with suppress(Exception):
                return self._observe(episode, start, seed, lambda: self._action)
        return None
