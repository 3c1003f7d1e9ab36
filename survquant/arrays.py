"""The arrays' types, and the numbers that stored ones stand for."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_SAS_ZERO = 2.0**-260  # what pandas reads from a transport file


def as_meant(numbers: np.ndarray) -> Floats:
    """Return doubles: for a shorter float the decimal that it prints as, and 0 for SAS's zero."""
    values = np.asarray(numbers, dtype=np.float64)
    if numbers.dtype.kind != "f":
        return values
    if numbers.dtype.itemsize < 8:
        distinct, position = np.unique(numbers, return_inverse=True)
        return distinct.astype(str).astype(np.float64)[position].reshape(numbers.shape)
    zeros = np.abs(values) == _SAS_ZERO
    return np.where(zeros, 0.0, values) if zeros.any() else values
