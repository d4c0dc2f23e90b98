"""Runs a planner: a tester that chooses its actions by trying candidates in the simulator.

Those trial runs are called rehearsals. They use other noise than the real run, so a planner cannot
foresee it. The best action sequence for each start is then played back as a script.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harness.execution.request import Outcomes, Request
from harness.simulation.testers.planner import Planner
from harness.simulation.testers.protocol import Tester, has_shield
from harness.utils.seeding import tester_generator


def planner_in(tester: Tester | None) -> Planner | None:
    """The planner that this tester is, or that its shield wraps. None if there is none."""
    inner = tester.tester if has_shield(tester) else tester
    return inner if isinstance(inner, Planner) else None


def runs_per_start(tester: Tester | None) -> int:
    """The most runs that `tester` needs for one start, including a planner's rehearsals."""
    planner = planner_in(tester)
    return 1 + (planner.tries or 0) if planner else 1


def planned(
    task: Request,
    planner: Planner,
    batch: int,
    max_task: int,
    answer: Callable[[Request], Outcomes],
    seeds_are_starts: bool,
) -> tuple[Request, int]:
    """Plan for each start. Returns the task with those scripts, and the number of rehearsals.

    `batch` starts are planned at a time. `answer` makes the rehearsals, at most `max_task` in a
    call.
    """
    runs = 0

    def rehearse(rows: np.ndarray, plans: np.ndarray, seeds: np.ndarray) -> np.ndarray:
        nonlocal runs
        runs += len(rows)
        script = planner.action_range.shaped(plans)
        asked = Request(task.tester, part.starts[rows], seeds, script=script, keep_nearness=True)
        asked = replace(asked, shielded=task.shielded)
        if seeds_are_starts:
            asked = replace(asked, seeds=part.seeds[rows], noise_seeds=seeds)
        made = Outcomes.join(
            [answer(asked.part(i, i + max_task)) for i in range(0, len(rows), max_task)]
        )
        return np.where(made.failed, -np.inf, np.nan_to_num(made.margins, nan=np.inf))

    plans = []
    for first in range(0, len(task), batch):
        part = task.part(first, first + batch)
        plans.append(planner.plan(len(part), tester_generator(part.seeds), rehearse))
    return replace(task, script=planner.action_range.shaped(np.concatenate(plans))), runs
