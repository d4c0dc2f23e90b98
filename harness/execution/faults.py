"""What becomes of runs that broke. A retry hides nothing."""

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
    """Return if the broken `task` is to count as a failure, and otherwise stop the job.

    A fault that goes away on the same seed is a random event of the system, so it counts. That
    needs the one run to blame, which several runs made together do not give.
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
        cure = "a time_limit" if isinstance(cause, str) else "on_fault='fail'"
        message += (
            "). It did not happen again on the same seeds, so it is a random event of the system; "
            f"with {cure}, runs are made singly and such a one counts as a failure"
        )
    else:
        message += f", tried {faults.retries + 1} times)"
    error = (InputError if isinstance(cause, NaNAction) else RunError)(message)
    # With no retry, nothing shows that a NaN is not luck, and it is no outage.
    is_random = went_away or (not faults.retries and isinstance(cause, _NUMERICAL))
    raise stopping(error, is_random=is_random) from None if isinstance(cause, str) else cause


def stopping(error: Exception, *, is_random: bool) -> Exception:
    """Mark `error` as that of a broken run, so that the job's folder records it."""
    vars(error)["stop"] = Stop(str(error), is_random)
    return error


def stop_in(error: BaseException) -> Stop | None:
    """The broken run that raised this, if one did."""
    return vars(error).get("stop")


def notes_on_resuming(stops: list[Stop], where: str) -> list[Note]:
    """A run that breaks by chance passes when it is resumed, and would be counted as safe."""
    for stop in stops:
        if stop.is_random:
            raise RunError(
                f"the job in {where} stopped at a fault that resuming would hide: {stop.message}. "
                "Begin again with overwrite, or in another folder, and with on_fault='fail' to "
                "count such runs"
            )
    if not stops:
        return []
    text = (
        f"This job was resumed after {len(stops)} stop(s) at a broken run, the last being: "
        f"{stops[-1].message}. That was taken for an outage, and not counted as a failure."
    )
    return [assumption("resumed-after-fault", text, stops=len(stops))]
