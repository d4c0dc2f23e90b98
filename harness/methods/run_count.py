"""A job says how many runs it needs before it makes them, and refuses what would never end."""

import sys

from harness.execution.options import Execution
from harness.methods.method import Guarantee
from harness.stats.zero_failures import runs_needed
from harness.utils.errors import InputError
from harness.utils.percentages import bound

MAX_RUNS = 10**10  # hours, for the fastest simulators


def announce_certificate(asked: Guarantee, execution: Execution) -> None:
    needed = runs_needed(asked.epsilon, asked.beta)
    said = f"Certifying a bound of {bound(asked.epsilon)} needs at least {needed:,} runs"
    most = getattr(asked, "max_runs", None) or needed
    _announce(said, min(needed, most), "choose a larger epsilon", execution)


def announce_runs(runs: int, execution: Execution) -> None:
    _announce(f"This job makes {runs:,} runs", runs, "ask for fewer", execution)


def announce_budget(runs: int, execution: Execution) -> None:
    _announce(f"This job makes at most {runs:,} runs", runs, "ask for fewer", execution)


def _announce(said: str, runs: int, advice: str, execution: Execution) -> None:
    if runs > MAX_RUNS:
        raise InputError(f"{said}, which is over the limit of {MAX_RUNS:,}; {advice}")
    if execution.progress:
        print(f"{said}.", file=sys.stderr, flush=True)
