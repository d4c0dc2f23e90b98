"""The settings of training, and their defaults."""

from typing import Annotated, Any, Literal

from gymnasium import spaces
from pydantic import Field

from harness import GymSystem
from harness.simulation.testers.attackers import why_unattackable
from harness.utils.options import Count, Options
from harness.utils.shell import quoted


class TrainingSettings(Options):
    algorithm: Literal["ppo", "sac"] = "ppo"
    steps: Count = 2_000_000
    shielded: bool = True
    starts: Any = "uniform"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    width: Count = 64
    env_kwargs: dict[str, Any] = Field(default_factory=dict)
    checkpoint_every: Count = 500_000
    evaluation_runs: Count = 50_000

    def command(self, on_a_study: bool) -> str:
        """The command line that trains the same policy."""
        starts = self.starts if isinstance(self.starts, str) else "FOLDER"
        return " ".join(
            [
                "safegym train" + " STUDY.toml" * on_a_study,
                f"--algorithm {self.algorithm} --steps {self.steps}",
                f"--{'shielded' if self.shielded else 'unshielded'} --starts {quoted(starts)}",
                f"--width {self.width} --seed {self.seed}",
                *(f"--set {quoted(f'{key}={value}')}" for key, value in self.env_kwargs.items()),
            ]
        )


def defaults_for(system: GymSystem, algorithm: Any = "ppo") -> dict[str, Any]:
    """The default steps are fewer for a system that cannot run in batches, and for SAC."""
    steps = (2_000_000 if system.has_cheap_runs else 500_000) // (10 if algorithm == "sac" else 1)
    runs = 20_000 if system.has_cheap_runs else 500
    return {
        "shielded": False,
        "steps": steps,
        "checkpoint_every": steps // 4,
        "evaluation_runs": runs,
    }


def why_untrainable(system: GymSystem, algorithm: str = "ppo") -> str | None:
    space = system.action_space
    if obstacle := why_unattackable(system):
        return obstacle
    if isinstance(space, spaces.MultiBinary):
        return f"its disturbance is {space}; make it a MultiDiscrete"
    if algorithm == "sac" and not isinstance(space, spaces.Box):
        return f"SAC needs a Box, and its disturbance is {space}; use PPO"
    if not system.observation_space.is_np_flattenable:
        return f"its observations, {system.observation_space}, are not a fixed row of numbers"
    return None
