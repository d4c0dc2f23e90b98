"""Where theory, such as a barrier function, says that the system is safe.

It is sampled on a grid, so that it can be stored and drawn beside the certified set.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from harness.domain.domain import Domain
from harness.storage.codec import stored

_DEFAULT_NODES = 40_000


@stored("theory")
@dataclass(frozen=True, eq=False)
class Theory:
    """A function that is ≥ 0 where theory says safe, on a lattice that spans the state box."""

    values: np.ndarray

    @classmethod
    def from_function(
        cls,
        function: Callable[[np.ndarray], np.ndarray],
        domain: Domain,
        nodes: Sequence[int] | None = None,
    ) -> Self | None:
        """None if there are so many dimensions that the grid would draw a misleading boundary."""
        if nodes is None:
            if (per_axis := min(int(_DEFAULT_NODES ** (1 / domain.dimensions)), 1000)) < 8:
                return None
            nodes = [per_axis] * domain.dimensions
        axes = _axes(domain, nodes)
        slabs = [np.meshgrid([first], *axes[1:], indexing="ij") for first in axes[0]]
        values = [function(np.stack(slab, -1).reshape(-1, domain.dimensions)) for slab in slabs]
        bounded = np.nan_to_num(np.concatenate(values), nan=-1).clip(-6e4, 6e4)
        return cls(bounded.astype(np.float16).reshape(nodes))

    def at(self, domain: Domain, states: np.ndarray) -> np.ndarray:
        """Linear interpolation at states (n, d)."""
        from scipy.interpolate import interpn

        return interpn(_axes(domain, self.values.shape), self.values.astype(float), states)


def _axes(domain: Domain, nodes: Sequence[int]) -> list[np.ndarray]:
    return [np.linspace(*axis) for axis in zip(domain.low, domain.high, nodes, strict=True)]
