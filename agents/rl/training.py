"""Training an adversary, and saving it with its evaluation."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import harness
from agents.array_policy import TRAINING_FILE
from agents.registry import make
from agents.rl import require_rl
from agents.rl.settings import TrainingSettings, defaults_for, why_untrainable
from harness.execution.options import Execution
from harness.execution.run_counter import RunCounter
from harness.execution.runner import Runner
from harness.jobs.estimate.estimate import count_failures
from harness.jobs.launch import require_system, set_up
from harness.safe_sets.safe_set import Sampler
from harness.stats.intervals import Rate
from harness.storage.folder import locked, make_folder, read_versioned, write_versioned
from harness.storage.job_folder import ADVICE
from harness.utils.display import Block, Displayed, Heading, Table
from harness.utils.plugins import package_versions
from harness.utils.seeding import stream

ENV_ID = "safegym:TwoRobotCBF-v0"


@dataclass(frozen=True, repr=False)
class Training(Displayed):
    """A trained adversary's files, and how it did on fresh starts like those it trained on."""

    folder: Path
    trained_by: str
    steps: int
    seconds: float
    collision_rates: dict[str, Rate]  # of "trained", and of the testers it is compared with
    runs: int | None = None  # that training took, where they are counted
    system: str = ""  # a digest of it

    @property
    def failure_rates(self) -> dict[str, Rate]:
        return self.collision_rates

    def __fspath__(self) -> str:
        """So that this is a tester, as its folder is."""
        return str(self.folder)

    def summary(self) -> dict[str, Any]:
        rates = {name: rate.summary() for name, rate in self.collision_rates.items()}
        return {**vars(self), "folder": str(self.folder), "collision_rates": rates}

    def statement(self) -> str:
        """How often the adversary causes a failure, and any simple tester that does better."""
        own = self.collision_rates["trained"]
        weaker = [
            f"It is weaker than '{name}', so do not certify against it alone."
            for name, rate in self.collision_rates.items()
            if rate.low > own.high
        ]
        found = f"The trained adversary made {own.count:,} of {own.runs:,} runs fail."
        return " ".join([found, *weaker])

    def blocks(self) -> list[Block]:
        rows = [[name, str(rate)] for name, rate in self.collision_rates.items()]
        runs = f" ({self.runs:,} runs)" if self.runs else ""
        return [
            Heading(f"Trained for {self.steps:,} steps{runs} in {self.seconds:.0f} s"),
            self.statement(),
            Table(["tester", "failed, from fresh starts"], rows),
            f"Use {self.folder / 'policy.npz'} as a tester; it needs no torch.",
        ]


def train(
    out: str | os.PathLike[str],
    *,
    system: harness.GymSystem | None = None,
    algorithm: Literal["ppo", "sac"] = "ppo",
    steps: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    progress: bool = False,
    **options: Any,
) -> Training:
    """Train an RL adversary, save it, and compare it with simple testers on fresh starts.

    Args:
        out: The folder for `policy.npz`, `model.zip`, `training.json` and checkpoints.
        system: Any system with a Box, Discrete or MultiDiscrete disturbance. By default, the two
            robots, shielded.
        algorithm: The algorithm of Stable-Baselines3. "sac" needs a Box disturbance.
        steps: The environment steps to train for. By default 2,000,000, or 500,000 for a `system`
            that does not run in batches. For a `system`, SAC gets a tenth of that.
        seed: The seed of the training and of the comparison after it.
        overwrite: Replace an adversary that is already in `out`.
        progress: Show a progress bar.
        **options: Those below.

    Other Parameters:
        starts: A safe set or a result's folder, to start episodes near the edge of that set. For
            the two robots, also "near-barrier". By default, the system's own starts.
        width: The units in each of the two hidden layers; by default 64.
        checkpoint_every: The steps between checkpoints.
        evaluation_runs: The runs that each tester gets in the comparison.
        shielded: For the two robots, whether the adversary acts through the shield.
        env_kwargs: For the two robots, the arguments of their environment.

    Returns:
        The folder, the steps and the `failure_rates`. It can be given wherever a tester is.

    Raises:
        InputError: The system has nothing to train, `out` is not empty, or the `rl` extra is
            missing.

    Example:
        >>> import agents, harness
        >>> system = harness.GymSystem("safegym:TwoRobotCBF-v0", horizon=10)
        >>> adversary = agents.train("adversary", system=system, steps=1000, evaluation_runs=100)
        >>> harness.estimate(system, adversary, runs=100).tester
        'adversary'
    """
    own_reward = system is None
    options |= {"algorithm": algorithm, "seed": seed} | ({} if steps is None else {"steps": steps})
    settings = read_settings(system, options)
    require_rl("training")
    from agents.rl.starts import training_starts  # these load numba and torch
    from agents.scripted import is_two_robots

    system = system or harness.GymSystem(ENV_ID, env_kwargs=settings.env_kwargs)
    starts = training_starts(settings.starts, system, own_reward)
    folder = make_folder(out)
    if any(path.name != ".lock" for path in folder.iterdir()) and not overwrite:
        raise harness.InputError(f"{folder} is not empty; choose another folder, or overwrite")
    from agents.rl.fitting import fit

    with locked(folder):
        for stale in [*folder.glob("checkpoints/step-*.zip"), *folder.glob(TRAINING_FILE)]:
            stale.unlink()
        fitted = fit(
            system, settings, starts, own_reward=own_reward, folder=folder, progress=progress
        )
        fitted.policy.save(folder / "policy.npz")

        rival = "predictive" if own_reward else "bang-bang"
        rival += "-unshielded" * (is_two_robots(system) and not settings.shielded)
        testers: dict[str, Any] = {"trained": make(folder / "policy.npz"), rival: make(rival)}
        testers |= {} if own_reward else {"none": None}
        rates = collision_rates(system, testers, starts, settings.evaluation_runs, settings.seed)
        facts = fitted.policy.trained_by, fitted.steps, fitted.seconds, rates, fitted.runs
        training = Training(folder, *facts, system.identity)
        document = {**training.summary(), "versions": package_versions()}
        write_versioned(folder / TRAINING_FILE, document, version=1)
    return training


def read_settings(system: Any, options: dict[str, Any]) -> TrainingSettings:
    if system is None:
        return TrainingSettings.parse(options)
    require_system(system)
    settings = TrainingSettings.parse(defaults_for(system, options.get("algorithm")) | options)
    if settings.env_kwargs:
        raise harness.InputError("with a system, give env_kwargs to its GymSystem")
    if obstacle := why_untrainable(system, settings.algorithm):
        raise harness.InputError(f"there is no adversary to train: {obstacle}")
    if settings.shielded:
        from agents.scripted import scenario_of

        scenario_of(system, "the shield")  # which refuses any other system
    return settings


def trained_once(
    folder: Path, system: harness.GymSystem, *, overwrite: bool, progress: bool, **options: Any
) -> Any:
    """The tester in a study's folder. It is trained unless it was, to the end and in this way."""
    wanted = read_settings(system, options).command(on_a_study=True), system.identity
    if overwrite or not (folder / TRAINING_FILE).exists():
        train(folder, system=system, overwrite=True, progress=progress, **options)
    done = read_versioned(folder / TRAINING_FILE)
    if (done.get("trained_by"), done.get("system")) != wanted:
        raise harness.InputError(f"{folder} was trained with other settings or system; {ADVICE}")
    return make(folder)


def collision_rates(
    system: harness.GymSystem, testers: dict[str, Any], starts: Sampler, runs: int, seed: int
) -> dict[str, Rate]:
    """Every tester meets the same starts and goals."""
    execution, rates = Execution(), {}
    simulator = set_up(system, testers, execution)
    with Runner(simulator, execution) as runner:
        for name in testers:
            counter = RunCounter(name, system.domain, stream(seed, "evaluation"))
            failures = runner.drive(count_failures(starts, runs, counter, "evaluating"))
            rates[name] = Rate.from_counts(failures, runs)
    return rates
