"""The learner for sharp boundaries of any shape. It fits every run, and so overfits noise."""

import numpy as np

from harness.domain.domain import Domain
from harness.methods.learning.examples import Examples
from harness.methods.learning.optimisers import Soap
from harness.methods.learning.trainer import Trainer

_MEMBERS = 3
_SPARSITY = 5e-4  # an L1 penalty on the first layer


class DetailedTrainer(Trainer):
    """A wide network with little regularisation. Each fit continues from the last one's weights."""

    learning_rate, final_effort = 0.012, 3.0
    band_weights = np.array([1.5, 0.5, 0.7, 1, 1, 1, 1, 1, 1, 0.8, 0.7])

    def __init__(self, domain: Domain, examples: Examples, rng: np.random.Generator) -> None:
        super().__init__(domain, examples, rng)
        self._begin(_MEMBERS, int(np.clip(12 * len(self._blank.centre), 24, 64)), Soap)

    def _targets(self, margins: np.ndarray) -> np.ndarray:
        """About 0 where runs begin to fail, and 1 at the median of the starts that pass."""
        if not self._examples.has_margins:
            return super()._targets(margins)
        starts = self._examples.starts
        passing = starts.margins[~starts.failed & np.isfinite(starts.margins)]
        low = np.quantile(passing, 0.002)
        unit = (np.median(passing) - low) or np.ptp(passing)
        return ((margins - low) / unit).clip(-1, 2).astype(np.float32)

    def _penalise(self, gradients: list[np.ndarray]) -> None:
        gradients[0][..., :-1] += np.float32(_SPARSITY) * np.sign(self._weights[0][..., :-1])
