"""The array types used throughout, and the one check that they all need."""

from sys import float_info
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Codes: TypeAlias = NDArray[np.uint8]

_FEW = 32


def all_within(values: Floats, limit: float = float_info.max) -> bool:
    """Whether no value is NaN or larger in size than the limit.

    For the one pose of a service call, plain Python is several times quicker than NumPy.
    """
    if values.size <= _FEW and sum(map(abs, values.ravel().tolist())) <= limit:
        return True
    return bool(-limit <= values.min(initial=0.0) and values.max(initial=0.0) <= limit)
