"""Optimisers for one stack of matrices, (members, out, in).

Those that libraries offer need torch or JAX, which the core does without.
"""

import numpy as np

_MOMENTUM, _MEMORY = 0.9, 0.98
_STEPS_BETWEEN_BASES = 50


class Adam:
    def __init__(self, weights: np.ndarray) -> None:
        self._mean, self._square = np.zeros_like(weights), np.zeros_like(weights)
        self._steps = 0

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        """What to subtract from the weights, times the learning rate."""
        self._remember(gradient)
        return self._normalised(self._mean, gradient)

    def _remember(self, gradient: np.ndarray) -> None:
        self._steps += 1
        self._mean += np.float32(1 - _MOMENTUM) * (gradient - self._mean)

    def _normalised(self, mean: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        self._square += np.float32(1 - _MEMORY) * (gradient * gradient - self._square)
        spread = np.sqrt(self._square / np.float32(1 - _MEMORY**self._steps)) + np.float32(1e-8)
        return (mean / spread / np.float32(1 - _MOMENTUM**self._steps)).clip(-1, 1)


class Soap(Adam):
    """Adam in the eigenbasis of Shampoo's preconditioner (Vyas et al., arXiv 2409.11321).

    On networks this small a step costs little more than Adam's, and fits boundaries far more
    finely. It mixes the weights, so a penalty cannot hold single ones at zero.
    """

    def __init__(self, weights: np.ndarray) -> None:
        super().__init__(weights)
        members, rows, columns = weights.shape
        self._covariances = [np.zeros((members, n, n), dtype=np.float32) for n in (rows, columns)]

    def direction(self, gradient: np.ndarray) -> np.ndarray:
        self._remember(gradient)
        if self._steps % 3 == 1 or self._steps < 12:
            outers = gradient @ gradient.mT, gradient.mT @ gradient
            for covariance, outer in zip(self._covariances, outers, strict=True):
                covariance += np.float32(1 - _MEMORY) * (outer - covariance)
        if self._steps in (1, 4, 12) or self._steps % _STEPS_BETWEEN_BASES == 0:
            self._left, self._right = (np.linalg.eigh(each)[1] for each in self._covariances)
        left, right = self._left, self._right
        step = self._normalised(left.mT @ self._mean @ right, left.mT @ gradient @ right)
        return left @ step @ right.mT
