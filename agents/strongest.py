"""The worst case, with RL attackers in its pool where they can be trained."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from agents.array_policy import ArrayPolicy
from agents.registry import make
from agents.rl import require_rl
from agents.rl.settings import TrainingSettings, why_untrainable
from harness import GymSystem, InputError, Result
from harness.execution.options import Execution
from harness.jobs.launch import require_system
from harness.jobs.worst_case.worst_case import WorstCaseSettings, find_worst_case
from harness.methods.learned import LearnedSettings
from harness.safe_sets.safe_set import Sampler
from harness.simulation.testers.attackers import ActionRange
from harness.storage.folder import (
    TRAINED_FOLDER,
    Folder,
    make_folder,
    read_versioned,
    write_versioned,
)
from harness.utils.notes import caveat
from harness.utils.options import Natural, Options, split_options

_STEPS_WITH_BATCH, _STEPS_WITHOUT = 600_000, 150_000


class _Attackers(Options):
    shielded: bool = False
    steps: Natural | None = None


def worst_case(
    system: GymSystem,
    testers: Mapping[str, Any] | None = None,
    *,
    epsilon: float = 5e-3,
    beta: float = 0.1,
    seed: int = 0,
    max_runs: int | None = None,
    rounds: int = 3,
    steps: int | None = None,
    out: Folder | None = None,
    workers: int = 1,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Find and certify the set that is safe against the strongest attackers that can be found.

    A planner attacks first. Then an RL policy is trained at the edge of the set and joins the pool
    of attackers, and the set shrinks. That repeats until the set stops changing. Last, attackers
    that are not in the pool try the certified set.

    Args:
        system: A system whose disturbance is bounded.
        testers: Your own testers, as `{name: tester}`, to begin the pool with.
        epsilon: The probability to certify (ε), that any attacker in the pool makes a start fail.
        beta: The accepted chance that the certificate is wrong (β). 0.1 gives 90% confidence.
        seed: The same seed gives the same result, training included.
        max_runs: The most runs to simulate, those of training and planning included.
        rounds: The most attackers to add to the pool.
        steps: The steps for which each RL attacker is trained. 0 uses planners only. By default it
            is 600,000 for a system that runs in batches, and otherwise 150,000.
        out: A folder for checkpoints and the result. Calling again with it resumes the job.
        workers: The number of processes that make runs. It does not change the result.
        progress: Show a progress bar.
        **options: Those below. Also `edge_share`, `rule`, `counterexample_mb`, `overwrite`,
            `scheduler`, `retries`, `on_fault`, `time_limit` and `check`, as for `harness.quantify`.

    Other Parameters:
        tries: The sequences of actions that a planner tries from each start.
        shielded: On the two robots, whether the attackers act through the shield; by default False.

    Returns:
        A result like that of `quantify`. Its `attack` has the pool, the runs that were spent, and
        how often the attackers from outside the pool caused a failure.

    Raises:
        InputError: The system has no disturbance, or `max_runs` is too small.
        RunError: A run kept raising an error, hanging or producing NaN.

    Example:
        >>> import agents, harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = agents.worst_case(system, epsilon=0.05, steps=0, tries=8)
        >>> result.certified, result.attack.pool[0]
        (True, 'a planner')
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, **options}
    given |= {"max_runs": max_runs, "rounds": rounds, "steps": steps}
    given |= {"out": out, "workers": workers, "progress": progress}
    kinds = _Attackers, LearnedSettings, WorstCaseSettings, Execution
    attackers, learning, attacking, execution = split_options(given, *kinds)
    require_system(system)
    ActionRange.of(system, "a worst case")
    if not isinstance(testers or {}, Mapping):
        raise InputError("testers must be given as {name: tester}")
    steps = attackers.steps or (_STEPS_WITH_BATCH if system.has_cheap_runs else _STEPS_WITHOUT)
    train = None
    if not (obstacle := "steps is 0" if attackers.steps == 0 else _why_no_rl(system)):
        settings = TrainingSettings(steps=steps, shielded=attackers.shielded)
        train = partial(_attacker, system, settings, execution)
    without_rl = f"The pool has planners and no RL policy, because {obstacle}."
    return find_worst_case(
        system,
        testers or {},
        partial(make, shielded=True) if attackers.shielded else None,
        train,
        (learning, attacking, execution),
        {"training steps": train and steps},
        [caveat("no RL attacker", without_rl)] if obstacle else [],
    )


def _why_no_rl(system: GymSystem) -> str | None:
    try:
        require_rl("training")
    except InputError as missing:
        return str(missing)
    return why_untrainable(system)


def _attacker(
    system: GymSystem,
    settings: TrainingSettings,
    execution: Execution,
    name: str,
    starts: Sampler,
    seed: int,
    max_runs: float,
) -> tuple[ArrayPolicy, int]:
    """With a folder, it is trained once and read back, so that a resumed job has the same one."""
    from agents.rl.fitting import fit

    settings = settings.model_copy(update={"seed": seed})
    train = partial(fit, system, settings, starts, progress=execution.progress, max_runs=max_runs)
    if execution.out is None:
        fitted = train()
        return fitted.policy.for_system(system), fitted.runs or 0
    file = make_folder(Path(execution.out, TRAINED_FOLDER)) / f"attacker-{name}.npz"
    record = file.with_suffix(".json")
    if not record.exists():
        fitted = train()
        fitted.policy.save(file)
        write_versioned(record, {"steps": fitted.steps, "runs": fitted.runs}, version=1)
    return ArrayPolicy.load(file).for_system(system), read_versioned(record)["runs"]
