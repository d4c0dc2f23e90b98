"""What a worst-case result records of its attackers."""

from dataclasses import dataclass
from typing import Any

from harness.stats.intervals import Rate
from harness.storage.codec import stored
from harness.utils.display import listed


@stored("attack")
@dataclass(frozen=True)
class Attack:
    pool: list[str]
    rounds: int
    settled: bool  # whether the set had stopped shrinking before the rounds ran out
    runs: dict[str, int]  # by purpose; they sum to the result's
    newcomers: dict[str, Rate]  # failure rates in the set, of attackers from outside the pool

    def sentence(self, epsilon: float) -> str:
        if not self.newcomers:
            return ""
        name, rate = max(self.newcomers.items(), key=lambda each: each[1].rate)
        above = " That is above the bound, so the pool is not the worst there is."
        return (
            f"Of the new attackers, which had no part in finding the set, {name} did best, and "
            f"made {rate} fail.{above * (rate.low > epsilon)}"
        )

    def figures(self) -> dict[str, str]:
        runs = [f"{count:,} {purpose}" for purpose, count in self.runs.items() if count]
        ending = "until little changed" if self.settled else "with the set still changing"
        return {
            "runs by purpose": listed(runs),
            "rounds of attack": f"{self.rounds}, {ending}",
            **{
                f"failed in the set, against {name}": str(rate)
                for name, rate in self.newcomers.items()
            },
        }

    def summary(self) -> dict[str, Any]:
        newcomers = {name: rate.summary() for name, rate in self.newcomers.items()}
        return {**vars(self), "newcomers": newcomers}
