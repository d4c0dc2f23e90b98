"""Checks arrays with a row for each run, and transposes them for the compiled kernels."""

import numpy as np
from numpy.typing import ArrayLike


def columns(rows: ArrayLike, width: int, name: str) -> np.ndarray:
    """Check rows (n, width) and lay them out as the kernels want: (width, n), contiguous."""
    array = np.asarray(rows, dtype=float)
    if array.ndim != 2 or array.shape[1] != width:
        raise ValueError(f"each {name} must have {width} values; got shape {array.shape[1:]}")
    laid_out = np.ascontiguousarray(array.T)
    return laid_out if laid_out.flags.writeable else laid_out.copy()  # or numba compiles twice


def finite_columns(rows: ArrayLike, width: int, name: str) -> np.ndarray:
    """As `columns`, for values that a clip would otherwise turn from NaN into a number."""
    array = columns(rows, width, name)
    if not np.isfinite(array).all():
        raise ValueError(f"the {name} is NaN or infinite")
    return array
