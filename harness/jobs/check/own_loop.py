"""Tests whether the harness runs the same system as the user's own evaluation loop.

The harness has to guess how the user would run an episode. Giving both the same starts and seeds,
and comparing which runs fail, shows whether it guessed wrongly in a way that matters.
"""

from typing import Any, Literal

import numpy as np

from harness.execution.isolation import Isolation
from harness.execution.options import Execution
from harness.execution.request import Request
from harness.execution.simulator import Simulator
from harness.jobs.launch import set_up_one
from harness.simulation.function_system import FunctionSystem
from harness.simulation.system import System
from harness.stats import p_values
from harness.stats.intervals import Rate
from harness.utils.arguments import shown
from harness.utils.errors import InputError, RunError
from harness.utils.options import Count, Options
from harness.utils.seeding import run_seeds, stream

Status = Literal["ok", "warning", "error"]

_FALSE_ALARM = 0.005  # for each of the two tests, so that equal systems pass 99% of the time
_SHOWN_STARTS = 3


class _Settings(Options):
    runs: Count = 200


class OwnLoop:
    """Compares the two by sign tests on paired runs. Call `rates`, and then `disagreements`.

    The tests are valid whether or not a seed gives both of them the same random noise.
    """

    def __init__(
        self, simulator: Simulator, name: str, against: System, tester: Any, runs: int | None
    ) -> None:
        if not isinstance(against, System):
            raise InputError(
                f"against must be a system, not {shown(against)}. Give your loop as "
                "GymSystem.from_function(failed=...), or as from_function(margin=...)"
            )
        self._runs = _Settings.parse({} if runs is None else {"runs": runs}).runs
        self._domain, own = simulator.system.domain, against.domain
        if own.dimensions not in (0, self._domain.dimensions):
            raise InputError(
                f"against takes starts of {own.dimensions} numbers, but the system's have "
                f"{self._domain.dimensions} ({', '.join(self._domain.names)}). Give it the same "
                "low and high, or no box if it draws its own start from the seed"
            )
        if own.starts_are_seeds and not self._domain.starts_are_seeds:
            raise InputError(
                "against has starts='reset', so it cannot begin from the system's starts. Give it "
                "the same low and high as the system."
            )
        # A function that takes only (start, seed) has its tester built in.
        has_own_tester = isinstance(against, FunctionSystem) and not against.takes_tester
        own_side = set_up_one(against, None if has_own_tester else tester, Execution(retries=0))
        self._sides = {"the system": (simulator, name), "your loop": own_side}
        self._can_reseed = own.dimensions > 0 and not self._domain.starts_are_seeds
        self._rng = stream(0, "check", "against")

    def close(self) -> None:
        self._sides["your loop"][0].close()

    def rates(self, isolation: Isolation) -> tuple[Status, str]:
        """McNemar's exact test of the two failure rates."""
        simulator, name = self._sides["the system"]
        simulator.isolation[name] = isolation
        self._starts = self._domain.sample(self._rng, self._runs)
        self._seeds = self._domain.seeds_for(self._starts, self._rng)
        failed = self._failed(self._starts, self._seeds)
        self._signs = failed[1] - failed[0]
        system, own = (Rate.from_counts(each.sum(), self._runs) for each in failed)
        rates = f"The system failed in {system}, and your loop in {own}."
        if _chance_of_imbalance(self._signs, two_sided=True) <= _FALSE_ALARM:
            return "error", f"{rates} They differ, so the harness is not running what you run."
        if not failed.any() or failed.all():
            return "warning", (
                f"{rates} All runs ended alike, so this says little about whether both mean the "
                "same by failure. Try a box of starts from which some runs fail and some do not."
            )
        return "ok", f"{rates} They are not shown to differ."

    def disagreements(self) -> tuple[Status, str]:
        """Test whether the two fail from different starts, which equal rates could hide.

        The runs on which they disagreed are made again with new seeds. A real difference recurs in
        the same direction, and noise does not.
        """
        if not len(rows := np.flatnonzero(self._signs)):
            return "ok", f"They agreed on each of the {self._runs:,} runs."
        only_own = int((self._signs > 0).sum())
        counts = (
            f"They disagreed on {len(rows):,} of {self._runs:,} runs: in {only_own:,} only your "
            f"loop failed, and in {len(rows) - only_own:,} only the system did."
        )
        status: Status = "warning"
        verdict = "Some disagreement is expected if the two draw their random numbers differently."
        if self._can_reseed:
            failed = self._failed(self._starts[rows], run_seeds(self._rng, len(rows)))
            recurs = (failed[1] - failed[0]) * self._signs[rows]
            counts += f" With new seeds, {(recurs > 0).sum():,} of these disagreed in the same way."
            if _chance_of_imbalance(recurs, two_sided=False) <= _FALSE_ALARM:
                status, verdict = (
                    "error",
                    "That is too many to be chance, so they behave differently from these starts.",
                )
        worst_first = rows[np.argsort(-self._signs[rows], kind="stable")]
        return status, " ".join([counts, verdict, *map(self._example, worst_first[:_SHOWN_STARTS])])

    def _example(self, row: int) -> str:
        who = "your loop" if self._signs[row] > 0 else "the system"
        values = ", ".join(f"{value:.6g}" for value in self._starts[row])
        start = f"start [{values}] and " if values else ""
        return f"Only {who} failed with {start}seed {self._seeds[row]}."

    def _failed(self, starts: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        """Whether each run failed, as 0 or 1. Row 0 is the system, and row 1 the user's loop."""
        rows = []
        for who, (simulator, name) in self._sides.items():
            request = Request(name, starts[:, : simulator.system.domain.dimensions], seeds)
            size = simulator.max_task(name)
            parts = [request.part(first, first + size) for first in range(0, len(request), size)]
            try:
                rows.append(np.concatenate([simulator.answer(part).failed for part in parts]))
            except (InputError, RunError) as error:
                raise InputError(f"a run of {who} broke: {error}") from error
        return np.array(rows, dtype=int)


def _chance_of_imbalance(signs: np.ndarray, *, two_sided: bool) -> float:
    """The p-value of the signs that are not 0, if 1 and -1 are equally likely."""
    positive, negative = int((signs > 0).sum()), int((signs < 0).sum())
    return p_values.of_sign_test(positive, negative, two_sided=two_sided)
