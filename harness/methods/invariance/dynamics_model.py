"""A model of one step of the system, fitted to real runs. It makes long runs cheap.

It only guides the search. No run of it is evidence for a certificate.
"""

import numpy as np
from scipy.special import expit

from harness.domain.domain import Domain
from harness.methods.invariance.paths import (
    Paths,
    Transitions,
    may_be_held,
    steps_to_keep,
)
from harness.methods.learning.optimisers import Soap
from harness.safe_sets.risk_network import embed
from harness.utils.threads import one_blas_thread

_BATCH, _BLOCK = 256, 1024
_LEARNING_RATE = 0.01
_LEAST_NOISE = 1e-3  # of a typical step's size
_JUMP = 5  # spreads from the mean step
_LEAST_CHANCE = 0.001  # of stopping at a step; less is the fit's error, and would add up
_RESIDUALS = 20_000


class DynamicsModel:
    """A perceptron gives the mean and the spread of a step, and the odds that the run stops there.

    Noise is drawn from the fit's own scaled errors, which keeps their shape and their correlation.
    """

    def __init__(self, domain: Domain, rng: np.random.Generator) -> None:
        self._domain, self._rng, size = domain, rng, domain.dimensions
        inputs, width = size + len(domain.periodic) + 1, int(np.clip(12 * size, 24, 64))
        shapes = (width, inputs), (width, width + inputs), (2 * size + 2, width + inputs)
        self._weights = [
            np.float32(gain / np.sqrt(shape[1])) * rng.standard_normal(shape, dtype=np.float32)
            for shape, gain in zip(shapes, (2, 1, 0.1), strict=True)
        ]
        self._optimisers = [Soap(each[None]) for each in self._weights]
        self._unit: np.ndarray | None = None  # (d, 1) the size of a typical step

    @one_blas_thread()
    def fit(self, seen: Transitions, updates: int) -> None:
        """It goes on from the last fit."""
        domain, rng, size = self._domain, self._rng, self._domain.dimensions
        inputs, moves = self._inputs(seen.before).T.copy(), seen.after - seen.before
        periods = domain.width[domain.periodic]
        moves[:, domain.periodic] = (
            moves[:, domain.periodic] + periods / 2
        ) % periods - periods / 2
        moves = moves.clip(-2 * domain.scale, 2 * domain.scale)
        if self._unit is None:
            self._unit = np.sqrt(np.mean(moves**2, axis=0))[:, None]
        moves = (moves / np.where(self._unit, self._unit, 1).T).astype(np.float32)
        stops = np.column_stack([seen.failed, seen.ended, ~may_be_held(domain, seen.after)])
        for done in (np.arange(updates) + 0.5) / updates:
            rows = rng.integers(len(seen), size=_BATCH)
            gradients = self._gradients(inputs[rows].T, moves[rows].T, stops[rows].T)
            rate = np.float32(_LEARNING_RATE * min(20 * done, 1 - done))
            for weights, optimiser, gradient in zip(
                self._weights, self._optimisers, gradients, strict=True
            ):
                weights -= rate * optimiser.direction(gradient[None])[0]
        rows = rng.permutation(len(seen))[:_RESIDUALS]
        outputs = self._layers(inputs[rows].T)[-1]
        residuals = (moves[rows].T - outputs[:size]) / _spread(outputs[size:-2])
        jumped = _jumped_out(residuals, stops[rows, 2])
        self._residuals = residuals if jumped.all() else residuals[:, ~jumped]
        self._can_stop = np.array([[seen.failed.any() or jumped.any()], [seen.ended.any()]])

    @one_blas_thread()
    def simulate(self, starts: np.ndarray, horizon: int, steps: int) -> tuple[Paths, np.ndarray]:
        """Runs of `steps` steps, and the step at which each was lost, or 0."""
        kept = steps_to_keep(np.full(len(starts), horizon), self._rng)
        later, lost_at = Paths.all_lost(starts).later, np.zeros(len(starts), dtype=int)
        runs, states = np.arange(len(starts)), starts
        for step in range(1, steps + 1):
            states, (failed, ended) = self._step(states)
            failed |= ~may_be_held(self._domain, states)
            lost_at[runs[failed]] = step
            if step <= horizon:
                rows, columns = np.nonzero((kept[runs] == step) & ~failed[:, None])
                later[runs[rows], columns] = states[rows]
            if (stopped := failed | ended).any():
                runs, states = runs[~stopped], states[~stopped]
            if not len(runs):
                break
        return Paths(starts, later, lost_at > 0), lost_at

    def _step(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next states (n, d), and whether each run fails there and whether it ends: (2, n)."""
        domain, rng, size = self._domain, self._rng, self._domain.dimensions
        inputs = self._inputs(states)
        blocks = (inputs[:, first : first + _BLOCK] for first in range(0, len(states), _BLOCK))
        outputs = np.hstack([self._layers(block)[-1] for block in blocks])
        noise = self._residuals.take(rng.integers(self._residuals.shape[1], size=len(states)), 1)
        moves = (outputs[:size] + noise * _spread(outputs[size:-2])) * self._unit
        states, stops = domain.wrap(states + moves.T), np.zeros((2, len(states)), dtype=bool)
        if self._can_stop.any():
            chances = expit(outputs[-2:]) * self._can_stop
            stops = (chances > _LEAST_CHANCE) & (rng.random(chances.shape) < chances)
        return states.clip(domain.low, domain.high) if domain.outside == "clip" else states, stops

    def _inputs(self, states: np.ndarray) -> np.ndarray:
        """(inputs, n), whose last row is ones."""
        inputs = np.ones((self._weights[0].shape[1], len(states)), dtype=np.float32)
        inputs[:-1] = 2 * embed(self._domain, states).T
        return inputs

    def _layers(self, inputs: np.ndarray) -> list[np.ndarray]:
        """Both hidden layers, each followed by the inputs, and then the outputs."""
        layers = [inputs]
        for weights in self._weights[:2]:
            layers.append(np.concatenate([np.tanh(weights @ layers[-1]), inputs]))
        return [*layers[1:], self._weights[2] @ layers[-1]]

    def _gradients(
        self, inputs: np.ndarray, moves: np.ndarray, stops: np.ndarray
    ) -> list[np.ndarray]:
        """Of a Huber loss on errors in units of the spread, which is fitted to their mean size.

        The rows of `stops` say whether a run failed, ended, and went where no set may reach.
        """
        (first, second, outputs), size, width = (
            self._layers(inputs),
            len(moves),
            len(self._weights[0]),
        )
        spread = _spread(outputs[size:-2])
        errors = (outputs[:size] - moves) / spread
        # The exact gradient divides by each state's spread, so it nearly ignores states that are
        # hard to fit. The geometric mean of that and the mean spread gives them more weight.
        by_mean = errors.clip(-3, 3) / np.sqrt(spread * spread.mean(axis=1, keepdims=True))
        by_spread = (1 - np.abs(errors)).clip(-5, 1) * (1 - _LEAST_NOISE / spread)
        jumped = _jumped_out(errors, stops[2])
        by_stops = expit(outputs[-2:]) - np.stack([stops[0] | jumped, stops[1]])
        by_output = np.concatenate([by_mean * ~jumped, by_spread * ~jumped, by_stops])
        by_second = self._weights[2][:, :width].T @ by_output * (1 - second[:width] ** 2)
        by_first = self._weights[1][:, :width].T @ by_second * (1 - first[:width] ** 2)
        return [by_first @ inputs.T, by_second @ first.T, by_output @ second.T]


def _jumped_out(errors: np.ndarray, is_out: np.ndarray) -> np.ndarray:
    """Such steps are learned as failures. Drawn as noise, they would happen in every state."""
    return is_out & (np.abs(errors).max(axis=0) > _JUMP)


def _spread(outputs: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(outputs, 2)) + np.float32(_LEAST_NOISE)
