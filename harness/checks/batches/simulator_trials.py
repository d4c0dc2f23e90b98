"""Tries a batched simulator as it is handed over: are the runs of a batch apart from each other?"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np

from harness.checks.independence.shared_draws import WatchedGenerator, state_digest
from harness.simulation.observations import numbers, rows
from harness.simulation.stepper import Stepper, WrongShape
from harness.stats import p_values
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators, reseed, run_seeds, seed_global_generators

_BATCHES, _STARTS, _VISITED, _SET_AGAIN = 8, 2, 128, 40
_STEPS, _FIRST_STEPS, _RECORDED_RUNS = 40, 5, 64
_CHANCE = 1e-10  # of a false alarm, for each value that is compared, if its noise is normal
_ROUNDING = 1e-4  # of a value's size: room for single precision, which may vary with the row
_MAX_OBSERVED = 256  # numbers of one observation that are looked at


class Recording(NamedTuple):
    """Steps from the start on, and in each the first runs of a batch."""

    states: np.ndarray  # (steps, runs, d)
    observations: np.ndarray  # (steps, runs, numbers)
    ended: np.ndarray  # (steps,) whether any run has, by then
    draws: list[Counter[int]]  # in each step, how many of each size came from its generator

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([self.states, self.observations], axis=2)


class BatchTrials:
    """`starts` are some of the system's, or None if the simulator draws its own."""

    def __init__(
        self, make: Callable[[], Stepper], count: int, starts: np.ndarray | None, horizon: int
    ) -> None:
        self._make, self._count, self._starts = make, count, starts
        self._steps, self._rng = min(horizon, _STEPS), np.random.default_rng(0)
        self.draws_in_steps = False  # as far as has been seen

    def follows_a_seed_for_each_run(self) -> bool:
        """Whether runs come out the same in other rows, when their seeds move with them."""
        with closing(self._make()) as stepper, suppress(Exception):  # it may take only one seed
            starts, seeds = self._some_starts(), run_seeds(self._rng, self._count)
            first = self._record(stepper, starts, seeds, actions := self._actions(stepper), luck=0)
            order = np.roll(np.arange(self._count), 1)
            starts = None if starts is None else starts[order]
            again = self._record(stepper, starts, seeds[order], actions[order], luck=1)
            return _alike(first.values[:, :-1], again.values[:, 1:]) and (
                self._count > 1 or _alike(first.values, again.values)
            )
        return False

    def runs_affect_each_other(self) -> bool:
        """Whether the first run changes with the starts and actions of the others."""
        starts, seeds, made = self._some_starts(), self._block(), list[Recording]()
        for others_differ in (False, False, True):
            with closing(self._new()) as stepper:
                if not made:
                    actions = self._actions(stepper)[:, :_FIRST_STEPS]
                elif others_differ:
                    actions[1:] = self._actions(stepper)[1:, :_FIRST_STEPS]
                    if starts is not None:
                        starts[1:] = starts[-1]
                made.append(self._record(stepper, starts, seeds, actions, luck=0))
        # Once a copy resets itself, it moves a generator that all may share.
        steps = min(int((~each.ended).sum()) + (starts is None) for each in made)
        first, again, beside_others = (each.values[: max(steps, 2), 0] for each in made)
        return _alike(first, again) and not _alike(first, beside_others)

    def shares_draws(self) -> bool:
        """Whether one random number serves a whole batch. Refuses runs that ignore their seeds."""
        found = False
        with closing(self._make()) as stepper:
            for start in self._each_start():
                values, draws = self._same_run_in_every_row(stepper, start)
                # Rare noise can fall on one row by chance, so that must be seen twice.
                if _groups_differ(values.transpose(2, 0, 1, 3)) and _groups_differ(
                    self._same_run_in_every_row(stepper, start)[0].transpose(2, 0, 1, 3)
                ):
                    raise InputError(
                        "runs with the same start and actions differ by their place in the batch, "
                        "whatever the seed, so the same few draws would serve every batch; draw "
                        "from the seed that is given, and make the copies alike"
                    )
                found |= _groups_differ(values.transpose(0, 2, 1, 3)) or self._too_few(draws)
        return found

    def shares_draws_somewhere(self) -> bool:
        """Likewise, for one step from many states along runs. Any state must be a valid start."""
        with closing(self._make()) as stepper:
            actions, seeds = self._actions(stepper), self._block()
            run = self._record(stepper, self._some_starts(), seeds, actions, 0)
            visited = run.states[np.isfinite(run.states).all(axis=2)]
            assert self._starts is not None
            for state in [*self._starts, *self._rng.choice(visited, _VISITED)]:
                starts = np.tile(state, (self._count, 1))
                chosen = self._rng.choice(actions[:, :1], 1).repeat(self._count, axis=0)
                draws: list[Counter[int]] = []
                # A draw for some runs, picked at random, is not of one size again and again.
                for _ in range(2 * _BATCHES):
                    draws += self._record(
                        stepper, starts, self._block(), chosen, 0, watch=True
                    ).draws
                    if not self._too_few(draws):
                        break
                else:
                    return True
        return False

    def draws_as_much_for_fewer(self, generators: list[Any]) -> bool:
        """Whether a step moves one of these generators, or a global one, alike for fewer runs."""
        generators, after = [*generators, *global_generators()], []
        with closing(self._make()) as stepper:
            actions, starts = self._actions(stepper)[:1], next(self._each_start())
            assert starts is not None
            for count, steps in ((1, 0), (self._count // 2, 1), (self._count, 1)):
                for generator in generators:
                    reseed(generator, 0)
                chosen = actions[:, :steps].repeat(count, axis=0)
                self._record(stepper, starts[:count], self._block()[:count], chosen, luck=0)
                after.append(list(map(state_digest, generators)))
        self.draws_in_steps |= after[0] != after[2]
        return any(none != few == many for none, few, many in zip(*after, strict=True))

    def actions_have_an_effect(self) -> bool:
        starts, seeds = self._some_starts(), self._block()
        with closing(self._make()) as stepper:
            one, other = (
                self._record(stepper, starts, seeds, self._actions(stepper), 0) for _ in range(2)
            )
        return not np.array_equal(one.states, other.states, equal_nan=True)

    def refuse_incomplete_setting(self) -> None:
        """After `set_states`, nothing may be left of the state that the reset had drawn."""
        start, own, made = next(self._each_start()), [], []
        with closing(self._make()) as stepper:
            actions = self._actions(stepper)[:1, :1].repeat(self._count, axis=0)
            for luck in range(max(2 * _BATCHES // self._count, 1) * 2):
                seeds = self._block()
                own.append(self._record(stepper, None, seeds, actions[:, :0], luck))
                made.append(self._record(stepper, start, seeds, actions, luck))
            elsewhere = self._record(stepper, self._some_starts(), seeds, actions, luck)
            states, gaps, are_alike = self._reset_and_set_again(stepper)
        if any(len(each.states) < 2 for each in [*made, elsewhere]):
            return  # a fault is for a job's own runs to count
        (before, after), last = elsewhere.observations, made[-1].observations
        has_no_effect = np.array_equal(after, last[1]) and not _alike(before, last[0])
        if has_no_effect and _alike(*elsewhere.states):
            raise InputError(
                "the states read back as they were set, but they never move and have no effect on "
                "what is observed; set_states and get_states must use envs.unwrapped"
            )
        seen = np.concatenate([each.observations[1] for each in made])
        if _correlated(np.concatenate([each.states[0] for each in own]), seen):
            raise InputError(
                "runs remember the reset that comes before set_states, as a frame stack or a "
                "filter does; have set_states overwrite that too, or use starts='reset'"
            )
        is_noiseless = _alike(seen, seen[0])
        if not are_alike and (is_noiseless or _is_biased(gaps) or _correlated(states, gaps)):
            raise InputError(
                "for the states that a reset gave, set_states returns other observations than the "
                "reset did; it must return what the outermost wrapper shows, normalised if that is"
            )

    def _reset_and_set_again(self, stepper: Stepper) -> tuple[np.ndarray, np.ndarray, bool]:
        """States that resets gave, and how their observations differ when they are set again.

        The gaps are of some of the numbers. Whether the observations are alike is of them all.
        """
        parts, are_alike = [], True
        for _ in range(-(-_SET_AGAIN // self._count)):
            as_reset, states = stepper.reset(None, seeds := self._block())
            as_set = stepper.reset(states, seeds)[0]
            are_alike &= _alike(numbers(as_reset), numbers(as_set))
            these, those = _flat(as_reset, self._count), _flat(as_set, self._count)
            parts.append([states, np.where(_are_close(these, those), 0, these - those)])
        states, gaps = (np.concatenate(each)[:_RECORDED_RUNS] for each in zip(*parts, strict=True))
        return states, gaps, are_alike

    def _same_run_in_every_row(
        self, stepper: Stepper, start: np.ndarray | None
    ) -> tuple[np.ndarray, list[Counter[int]]]:
        """Values and their changes, by (batch, step, run), and the draws of every step."""
        actions = self._actions(stepper)[:1].repeat(self._count, axis=0)
        made = [
            self._record(stepper, start, self._block(), actions, luck, watch=True)
            for luck in run_seeds(self._rng, _BATCHES).tolist()
        ]
        steps = min(len(each.states) for each in made)
        values = np.array([each.values[:steps] for each in made])
        draws = [step for each in made for step in each.draws]
        return np.concatenate([values, np.diff(values, axis=1)], axis=1), draws

    def _record(
        self,
        stepper: Stepper,
        starts: Any,
        seeds: Any,
        actions: Any,
        luck: int,
        *,
        watch: bool = False,
    ) -> Recording:
        """`actions` are (runs, steps, ...). Runs go on after they fail, and until one breaks."""
        seed_global_generators(luck)
        observations, states = stepper.reset(starts, seeds)
        steps, draws = [(states, observations, False)], []
        if watch:
            watched = stepper.generator = WatchedGenerator(stepper.generator.bit_generator)
        for step in range(actions.shape[1]):
            if watch:
                watched.sizes = Counter()
                draws.append(watched.sizes)
            try:
                made = stepper.step(actions[:, step])
            except Exception as error:  # a fault is for a job's own runs to count
                if isinstance(error, WrongShape):
                    raise
                del draws[step:]
                break
            has_ended = steps[-1][2] or bool((made.terminated | made.truncated).any())
            steps.append((made.states, made.observations, has_ended))
        self.draws_in_steps |= any(draws)
        kept = np.arange(min(len(seeds), _RECORDED_RUNS))
        states, seen, ended = zip(*steps, strict=True)
        seen = [_flat(rows(each, kept), len(kept)) for each in seen]
        return Recording(np.array(states)[:, kept], np.array(seen), np.array(ended), draws)

    def _too_few(self, draws: list[Counter[int]]) -> bool:
        """Whether every step has a draw of a size that cannot be one for each run."""
        count = self._count
        return any(
            size % count and all(0 < step[size] < count for step in draws)
            for size in (draws[0] if draws else ())
        )

    def _new(self) -> Stepper:
        seed_global_generators(0)
        return self._make()

    def _block(self) -> np.ndarray:
        """The seeds of the runs of one reset."""
        return run_seeds(self._rng, 1) // self._count // 2 * self._count + np.arange(self._count)

    def _some_starts(self) -> np.ndarray | None:
        return None if self._starts is None else self._rng.choice(self._starts, self._count)

    def _each_start(self) -> Iterator[np.ndarray | None]:
        if self._starts is None:
            yield None
        else:
            yield from self._starts[:_STARTS, None].repeat(self._count, axis=1)

    def _actions(self, stepper: Stepper) -> np.ndarray:
        space = deepcopy(stepper.action_space)
        space.seed(int(run_seeds(self._rng, 1)[0]))
        some = np.array([space.sample() for _ in range(_STEPS)])
        return self._rng.choice(some, (self._count, self._steps))


def _flat(observations: Any, count: int) -> np.ndarray:
    if isinstance(observations, dict | tuple):
        parts = observations.values() if isinstance(observations, dict) else observations
        return np.hstack([_flat(part, count) for part in parts])
    flat = numbers(observations).reshape(count, -1)
    return flat[:, :: 1 + flat.shape[1] // _MAX_OBSERVED]


def _alike(these: np.ndarray, those: np.ndarray) -> bool:
    return bool(_are_close(these, those).all())


def _are_close(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.isclose(these, those, rtol=_ROUNDING, atol=_ROUNDING / 100, equal_nan=True)


def _is_biased(values: np.ndarray) -> bool:
    """Whether the mean of any column is other than zero, beyond chance."""
    chance = p_values.of_zero_mean(values)
    return bool((chance < _CHANCE).any())


def _groups_differ(values: np.ndarray) -> bool:
    """Analysis of variance of (groups, members, ...): are members of a group too much alike?"""
    if min(values.shape[:2]) < 2:
        return False
    between = values.mean(axis=1).var(axis=0, ddof=1)
    chance = p_values.of_equal_groups(values)
    size = np.abs(values).max(axis=(0, 1, 2))
    return bool(((chance < _CHANCE) & (between > (_ROUNDING * size) ** 2)).any())


def _correlated(these: np.ndarray, those: np.ndarray) -> bool:
    """Whether any column of `these` goes with any of `those`, beyond chance."""
    varying = (
        each[:, np.ptp(each, axis=0) > _ROUNDING / 100 * np.abs(each).max(axis=0)]
        for each in (these, those)
    )
    return bool((p_values.of_no_correlation(*varying) < _CHANCE).any())
