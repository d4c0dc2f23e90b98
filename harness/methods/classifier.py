"""The examples of method `learned`, and the network that is fitted to them."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from harness.runs.request import Outcomes
from harness.space.domain import Domain
from harness.space.learned_set import Network, embed

_UNITS_PER_DIMENSION, _MAX_UNITS = 12, 48  # in each of two hidden layers
_WEIGHT_DECAY = 1.0
_ITERATIONS = 150
_PRODUCTS, _MAX_INPUTS_WITH_PRODUCTS = 0.3, 24
_MAX_EXAMPLES = 150_000


class Classifier:
    """Each fit goes on from the last, so the inputs' scale is fixed by the first."""

    def __init__(self, domain: Domain, rng: np.random.Generator) -> None:
        self._domain, self._rng = domain, rng
        self._model: Any = None
        self.states = np.empty((0, domain.dimensions))
        self.unsafe = np.empty(0, dtype=bool)

    def add(self, outcomes: Outcomes) -> None:
        """Every start, and a state of each failing run. More of those would be near duplicates."""
        traces, passed = outcomes.traces, self.states[:0]
        if len(traces):
            passed = traces.states[traces.ends - 1 - self._rng.integers(traces.steps)]
            passed = passed[self._domain.admits(passed)]
        self.states = np.concatenate([self.states, outcomes.starts, passed])
        self.unsafe = np.concatenate([self.unsafe, outcomes.failed, np.ones(len(passed), bool)])

    def fit(self) -> Network:
        if self._model is None:
            self._begin()
        kept = self._rng.permutation(len(self.states))[:_MAX_EXAMPLES]
        # One thread, so that the weights do not depend on the machine's size.
        with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
            self._model.fit(self._blank.inputs(self._domain, self.states[kept]), self.unsafe[kept])
        return replace(
            self._blank,
            weights=[weight.astype(np.float32) for weight in self._model.coefs_],
            biases=[bias.astype(np.float32) for bias in self._model.intercepts_],
        )

    def _begin(self) -> None:
        from sklearn.neural_network import MLPClassifier

        # Zoom in on the failures, which may fill a tiny part of the box.
        points = embed(self._domain, self.states[self.unsafe])
        products = _PRODUCTS if points.shape[1] <= _MAX_INPUTS_WITH_PRODUCTS else 0.0
        self._blank = Network(points.mean(axis=0), points.std(axis=0).clip(0.1), products, [], [])
        self._model = MLPClassifier(
            [min(_UNITS_PER_DIMENSION * points.shape[1], _MAX_UNITS)] * 2,
            solver="lbfgs",
            alpha=_WEIGHT_DECAY,
            max_iter=_ITERATIONS,
            warm_start=True,
            random_state=int(self._rng.integers(2**31)),
        )
