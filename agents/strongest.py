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
from harness.storage.folder import TRAINED_FOLDER, make_folder, read_versioned, write_versioned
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
    **options: Any,
) -> Result:
    """Find and certify the set that survives the worst testers that can be found.

    A planner attacks first. Then an RL policy is trained at the edge of the set, joins the pool,
    and the set shrinks, until neither moves. Last, new attackers try the certified set.

    Args:
        system: A system with a bounded disturbance.
        testers: Your own, by name, to begin the pool with.
        epsilon: The bound on the probability that any member of the pool makes a start fail.
        beta: One minus the confidence.
        seed: Of everything, training included.
        **options: `rounds` (3), the most attackers to add; `steps` to train each, or 0 for planners
            only; the planners' `tries`; `shielded`, on the two robots; `max_runs`, for every
            simulated run; and `edge_share` and how to run, as for `harness.quantify`.

    Returns:
        A result like any other. Its `attack` has the pool, the runs and the newcomers' rates.

    Raises:
        InputError: There is no disturbance, or `max_runs` is too few.
        RunError: A run kept breaking.

    Example:
        >>> import agents, harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> result = agents.worst_case(system, epsilon=0.05, steps=0, tries=8)
        >>> result.certified, result.attack.pool[0]
        (True, 'a planner')
    """
    given = {"epsilon": epsilon, "beta": beta, "seed": seed, **options}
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
