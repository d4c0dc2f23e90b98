"""The adversary's shaped reward.

Failure alone is too rare a signal to learn from. So each step is rewarded by how much it lowers the
least margin of the run so far. A run's rewards then add up to how much nearer to failure it came
than its start was.
"""

import numpy as np

from harness.simulation.system import System

# Margins pass through arcsinh, which is linear below this fraction of a typical start's margin and
# logarithmic above it.
_FINE_SCALE = 0.25
# With no margin, the distance from the middle of the box is rewarded instead, with this weight.
_GUESS_WEIGHT = 0.3
_FAR = 1e9  # margins are clipped to this, to keep them finite


class Reward:
    """Tracks `count` runs. A requirement's robustness counts as one more margin."""

    def __init__(self, system: System, count: int) -> None:
        self._judge, self._requirements = system.judge, system.judge.requirements
        self._least, self._so_far = np.zeros((2, count))
        dims = self._requirements.dims if self._requirements else []
        self._signals = {dim: np.zeros((system.horizon + 1, count)) for dim in dims}
        typical = system.domain.sample(np.random.default_rng(0), 256)
        self._guide_scale = _scale(self._judge.attack_guide(typical))
        self._robustness_scale = _scale(self._robustness_at(typical))

    def begin(self, rows: np.ndarray, starts: np.ndarray) -> None:
        for dim, signal in self._signals.items():
            signal[0, rows] = starts[:, dim]
        self._least[rows] = self._scaled_margins(starts)
        self._so_far[rows] = self._margin(self._least[rows], self._robustness_at(starts))

    def step(
        self, states: np.ndarray, steps: np.ndarray, going: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each row's reward, and whether its run would violate a requirement if it ended now."""
        self._least = np.fmin(self._least, self._scaled_margins(states))
        robustness = np.full(len(states), np.inf)
        if self._requirements:
            for dim, signal in self._signals.items():
                signal[steps, np.arange(len(steps))] = states[:, dim]
            seen = {dim: signal[: steps.max() + 1] for dim, signal in self._signals.items()}
            robustness = self._requirements.robustness(seen, steps + 1).min(axis=0)
        before, self._so_far = self._so_far, self._margin(self._least, robustness)
        return np.where(going, np.nan_to_num(before - self._so_far), 0), robustness < 0

    def _scaled_margins(self, states: np.ndarray) -> np.ndarray:
        margins = self._judge.attack_guide(states).clip(-_FAR, _FAR)
        if self._judge.guide:
            return np.arcsinh(margins / self._guide_scale)
        return np.full(len(states), np.inf) if self._requirements else _GUESS_WEIGHT * margins

    def _robustness_at(self, starts: np.ndarray) -> np.ndarray:
        if not self._requirements:
            return np.full(len(starts), np.inf)
        signals = {dim: starts[None, :, dim] for dim in self._signals}
        return self._requirements.robustness(signals, np.ones(len(starts), dtype=int)).min(axis=0)

    def _margin(self, least: np.ndarray, robustness: np.ndarray) -> np.ndarray:
        if not self._requirements:
            return least.copy()
        # Robustness is infinite until a requirement's time window begins, so it is clipped.
        return np.fmin(least, np.arcsinh((robustness / self._robustness_scale).clip(-30, 30)))


def _scale(margins: np.ndarray) -> float:
    finite = np.abs(margins[np.isfinite(margins)])
    return (_FINE_SCALE * float(np.median(finite)) if len(finite) else 0) or 1.0
