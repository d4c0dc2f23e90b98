"""Divides a worst-case job's runs among testing, training attackers, and the last attack."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.methods.learned import LearnedSettings
from harness.methods.learning.budget import CHECK_RUNS
from harness.stats.zero_failures import runs_needed
from harness.utils.errors import InputError

_FEWEST_TRIES = 8
_TRAINING_FRACTION, _LAST_ATTACK_FRACTION = 0.3, 0.1


@dataclass(frozen=True)
class AttackBudget:
    tries: int  # the action sequences that each planner tries from a start
    starts: int  # how many starts the pool of attackers is run from
    last_starts: int  # for each attacker of the last attack, which is not in the pool
    training: float  # the runs for training each attacker

    @classmethod
    def of(
        cls,
        settings: LearnedSettings,
        domain: Domain,
        tries: int,
        rounds: int,
        given_cost: int,
        *,
        testers: int,
        trains: bool,
        is_cheap: bool,
    ) -> Self:
        """`given_cost` is the most runs that the user's own `testers` make from one start."""
        usual = settings.budget(domain, None).total * (2 if is_cheap else 1)
        last = runs_needed(settings.epsilon, settings.beta) * (4 if is_cheap else 1)
        if settings.max_runs is None:
            return cls(tries, usual, last, np.inf)
        least, checks = settings.budget(domain, 0).total * 4 // 3, CHECK_RUNS * (1 + testers)
        for_pool = 1 - _LAST_ATTACK_FRACTION - _TRAINING_FRACTION * trains

        def cost(tries: int) -> int:
            return given_cost + 1 + tries + rounds * (1 if trains else 1 + tries)

        runs = settings.max_runs - checks
        while tries > _FEWEST_TRIES and for_pool * runs / cost(tries) < max(usual / 2, least):
            tries = max(tries // 2, _FEWEST_TRIES)
        if (starts := int(for_pool * runs / cost(tries))) < least:
            raise InputError(
                f"max_runs = {settings.max_runs:,} is too few for a worst case at epsilon = "
                f"{settings.epsilon:g}, since every attacker is run from each start; the least "
                f"that would do is {int(least * cost(tries) / for_pool) + checks + 1:,}"
            )
        last = min(last, int(_LAST_ATTACK_FRACTION * runs / (2 * tries + 2)))
        return cls(tries, min(starts, 4 * usual), last, _TRAINING_FRACTION * runs // (rounds + 1))
