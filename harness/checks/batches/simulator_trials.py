"""Tests whether the runs in a batch of the user's simulator are independent of each other.

Two mistakes are common. One run may affect another, as under a normaliser that learns from the
whole batch. Or one random number may be used for all runs, as when `rng.normal()` lacks a size.
"""

from collections import Counter
from contextlib import closing, suppress
from typing import Any

import numpy as np

from harness.checks.batches.recorder import (
    BATCHES,
    FALSE_ALARM,
    ROUNDING,
    BatchRecorder,
    Recording,
    alike,
)
from harness.checks.independence.shared_draws import state_digest
from harness.simulation.stepper import Stepper
from harness.stats import p_values
from harness.utils.errors import InputError
from harness.utils.seeding import global_generators, reseed, run_seeds, seed_global_generators

_VISITED = 128  # states along runs, from each of which one step is tried
_FIRST_STEPS = 5


class BatchTrials(BatchRecorder):
    """Each public method is one trial. `systems` chooses which to make, and acts on the answers."""

    def follows_a_seed_for_each_run(self) -> bool:
        """Whether a run is the same in another row of the batch, if its seed moves with it."""
        with closing(self.make()) as stepper, suppress(Exception):  # it may reject a list of seeds
            starts, seeds = self.some_starts(), run_seeds(self.rng, self.count)
            first = self.record(
                stepper, starts, seeds, actions := self.random_actions(stepper), global_seed=0
            )
            order = np.roll(np.arange(self.count), 1)
            starts = None if starts is None else starts[order]
            again = self.record(stepper, starts, seeds[order], actions[order], global_seed=1)
            return alike(first.values[:, :-1], again.values[:, 1:]) and (
                self.count > 1 or alike(first.values, again.values)
            )
        return False

    def runs_affect_each_other(self) -> bool:
        """Whether the first run changes when only the other runs' starts and actions do."""
        starts, seeds, made = self.some_starts(), self.seed_block(), list[Recording]()
        for others_differ in (False, False, True):
            with closing(self._new()) as stepper:
                if not made:
                    actions = self.random_actions(stepper)[:, :_FIRST_STEPS]
                elif others_differ:
                    actions[1:] = self.random_actions(stepper)[1:, :_FIRST_STEPS]
                    if starts is not None:
                        starts[1:] = starts[-1]
                made.append(self.record(stepper, starts, seeds, actions, global_seed=0))
        # Compare only until a run ends. Its copy then resets itself, and that may draw from a
        # generator which all of the copies share.
        steps = min(int((~each.ended).sum()) + (starts is None) for each in made)
        first, again, beside_others = (each.values[: max(steps, 2), 0] for each in made)
        return alike(first, again) and not alike(first, beside_others)

    def shares_draws(self) -> bool:
        """Whether one random number is used for all of the runs in a batch.

        It makes the same run in every row of several batches. Raises if the noise depends on the
        row and not on the seed, since every batch would then repeat the same few runs.
        """
        found = False
        with closing(self.make()) as stepper:
            for start in self.each_start():
                values, draws = self._same_run_in_every_row(stepper, start)
                # Rare noise may hit one row by chance, so the difference must be seen twice.
                if _groups_differ(values.transpose(2, 0, 1, 3)) and _groups_differ(
                    self._same_run_in_every_row(stepper, start)[0].transpose(2, 0, 1, 3)
                ):
                    raise InputError(
                        "runs with the same start and actions differ by their place in the batch, "
                        "whatever the seed, so every batch would repeat the same few random "
                        "draws. Draw from the seed that is given, and make all of the copies "
                        "alike."
                    )
                found |= _groups_differ(values.transpose(0, 2, 1, 3)) or self._has_shared_draw(
                    draws
                )
        return found

    def shares_draws_somewhere(self) -> bool:
        """As `shares_draws`, for noise that acts in only some states.

        It takes one step from each of many states along runs, so any state must be a valid start.
        """
        with closing(self.make()) as stepper:
            actions, seeds = self.random_actions(stepper), self.seed_block()
            run = self.record(stepper, self.some_starts(), seeds, actions, 0)
            visited = run.states[np.isfinite(run.states).all(axis=2)]
            assert self.starts is not None
            for state in [*self.starts, *self.rng.choice(visited, _VISITED)]:
                starts = np.tile(state, (self.count, 1))
                chosen = self.rng.choice(actions[:, :1], 1).repeat(self.count, axis=0)
                draws: list[Counter[int]] = []
                # A draw for a random subset of the runs is small too, but its size varies. A shared
                # draw has the same size every time.
                for _ in range(2 * BATCHES):
                    draws += self.record(
                        stepper, starts, self.seed_block(), chosen, 0, watch=True
                    ).draws
                    if not self._has_shared_draw(draws):
                        break
                else:
                    return True
        return False

    def draws_as_much_for_fewer(self, generators: list[Any]) -> bool:
        """Whether a step draws the same amount for half a batch as for a whole one.

        That reveals a shared draw from one of these `generators` or from a global one, whose draws
        cannot be counted directly.
        """
        generators, after = [*generators, *global_generators()], []
        with closing(self.make()) as stepper:
            actions, starts = self.random_actions(stepper)[:1], next(self.each_start())
            assert starts is not None
            for count, steps in ((1, 0), (self.count // 2, 1), (self.count, 1)):
                for generator in generators:
                    reseed(generator, 0)
                chosen = actions[:, :steps].repeat(count, axis=0)
                self.record(
                    stepper, starts[:count], self.seed_block()[:count], chosen, global_seed=0
                )
                after.append(list(map(state_digest, generators)))
        self.draws_in_steps |= after[0] != after[2]
        return any(none != few == many for none, few, many in zip(*after, strict=True))

    def actions_have_an_effect(self) -> bool:
        starts, seeds = self.some_starts(), self.seed_block()
        with closing(self.make()) as stepper:
            one, other = (
                self.record(stepper, starts, seeds, self.random_actions(stepper), 0)
                for _ in range(2)
            )
        return not np.array_equal(one.states, other.states, equal_nan=True)

    def _same_run_in_every_row(
        self, stepper: Stepper, start: np.ndarray | None
    ) -> tuple[np.ndarray, list[Counter[int]]]:
        """Make several batches in which all runs have the same start and actions.

        Returns their states and observations followed by the changes in those, indexed by (batch,
        step, run), and the draws that were made in each step.
        """
        actions = self.random_actions(stepper)[:1].repeat(self.count, axis=0)
        made = [
            self.record(stepper, start, self.seed_block(), actions, global_seed, watch=True)
            for global_seed in run_seeds(self.rng, BATCHES).tolist()
        ]
        steps = min(len(each.states) for each in made)
        values = np.array([each.values[:steps] for each in made])
        draws = [step for each in made for step in each.draws]
        return np.concatenate([values, np.diff(values, axis=1)], axis=1), draws

    def _has_shared_draw(self, draws: list[Counter[int]]) -> bool:
        """Whether every step has a draw that is too small to give each run a number of its own."""
        count = self.count
        return any(
            size % count and all(0 < step[size] < count for step in draws)
            for size in (draws[0] if draws else ())
        )

    def _new(self) -> Stepper:
        seed_global_generators(0)
        return self.make()


def _groups_differ(values: np.ndarray) -> bool:
    """Whether (groups, members, ...) differ more between groups than noise or rounding explains."""
    if min(values.shape[:2]) < 2:
        return False
    between = values.mean(axis=1).var(axis=0, ddof=1)
    chance = p_values.of_equal_groups(values)
    size = np.abs(values).max(axis=(0, 1, 2))
    return bool(((chance < FALSE_ALARM) & (between > (ROUNDING * size) ** 2)).any())
