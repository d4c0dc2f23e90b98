"""Decides what happens to a run that broke: one that raised, hung or killed its worker.

Such a run is retried with the same start and seed, but a retry that passes never makes it count as
safe. A fault that comes and goes is part of how the system behaves, and dropping those runs would
understate the failure rate.
"""

from harness.execution.options import Faults
from harness.execution.request import Request
from harness.simulation.actions import NaNAction
from harness.storage.checkpoint import Stop
from harness.utils.errors import InputError, RunError, summarise
from harness.utils.notes import Note, assumption

_NUMERICAL = ArithmeticError, NaNAction


def stop_unless_counted(
    task: Request, faults: Faults, cause: BaseException | str, *, went_away: bool
) -> None:
    """Return if the broken `task` is to count as a failure, and otherwise raise to stop the job.

    It counts if the fault `went_away` on a retry, or if the user chose `on_fault="fail"`. Either
    way the task must be a single run, since a batch does not show which of its runs broke.
    """
    if len(task) == 1 and (went_away or faults.on_fault == "fail"):
        return
    where = "in" if len(task) == 1 else f"in one of the {len(task):,} runs that begin with"
    run = f"the run from {task.starts[0].tolist()} with seed {task.seeds[0]}"
    message = (
        f"{cause if isinstance(cause, str | NaNAction) else summarise(cause)} "
        f"({where} {run}, tester {task.tester!r}"
    )
    if went_away:
        option = "a time_limit" if isinstance(cause, str) else "on_fault='fail'"
        message += (
            "). It did not happen again on the same seeds, so it is a random event of the system. "
            f"Give {option}, so that runs are made one at a time and a run that breaks counts as "
            "a failure."
        )
    else:
        message += f", tried {faults.retries + 1} times)"
    error = (InputError if isinstance(cause, NaNAction) else RunError)(message)
    # A numerical error is not an outage. Without a retry, it may also have been a random event.
    is_random = went_away or (not faults.retries and isinstance(cause, _NUMERICAL))
    raise marked_as_stop(error, is_random=is_random) from None if isinstance(cause, str) else cause


def marked_as_stop(error: Exception, *, is_random: bool) -> Exception:
    """Mark `error` as coming from a broken run, so that the job's folder records the stop."""
    vars(error)["stop"] = Stop(str(error), is_random)
    return error


def stop_in(error: BaseException) -> Stop | None:
    """The record that `marked_as_stop` attached to this error, if there is one."""
    return vars(error).get("stop")


def notes_on_resuming(stops: list[Stop], where: str) -> list[Note]:
    """A note on the faults that stopped this job before. Raises if one of them was random.

    A run that broke by chance would probably pass when it is made again, and be counted as safe.
    """
    for stop in stops:
        if stop.is_random:
            raise RunError(
                f"the job in {where} stopped at a fault that resuming would hide: "
                f"{stop.message.rstrip('.')}. Begin again with overwrite, or in another folder, "
                "and give on_fault='fail' to count such runs as failures."
            )
    if not stops:
        return []
    text = (
        f"This job was resumed after {len(stops)} stop(s) at a broken run, the last being: "
        f"{stops[-1].message}. That was assumed to be an outage, and not counted as a failure."
    )
    return [
        assumption("resumed-after-fault", text, stops=len(stops)).with_warning(
            "the job was resumed after a broken run, which was not counted as a failure."
        )
    ]
