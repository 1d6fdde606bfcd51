"""A sparse mixed-integer linear program, apart from any solver."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.sparse import csr_matrix

from constraint_learning_ros.arrays import Floats


class Program:
    """Minimise cost·x subject to A·x ≤ limits and lower ≤ x ≤ upper, some x whole.

    Every variable is bounded, so a program is never unbounded.

    Attributes:
        gap: A solution whose cost is within this of the least is good enough.
        just_branch: A hint that cuts and heuristics cost more than they save, as on small big-M
            programs.
    """

    def __init__(self, gap: float = 0.0, just_branch: bool = False) -> None:
        self.gap = gap
        self.just_branch = just_branch
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.cost: list[float] = []
        self.whole: list[bool] = []
        self.limits: list[float] = []
        self._starts = [0]
        self._columns: list[int] = []
        self._values: list[float] = []

    def variable(self, lower: float, upper: float, cost: float = 0.0, whole: bool = False) -> int:
        """Add a variable, and return its index."""
        if not -inf < lower <= upper < inf:
            raise ValueError(f"bounds must be finite and in order, not {lower}, {upper}")
        self.lower.append(lower)
        self.upper.append(upper)
        self.cost.append(cost)
        self.whole.append(whole)
        return len(self.cost) - 1

    def binary(self, cost: float = 0.0) -> int:
        """Add a variable that is 0 or 1, and return its index."""
        return self.variable(0.0, 1.0, cost, whole=True)

    def row(self, columns: Iterable[int], values: Iterable[float], limit: float) -> None:
        """Add Σ values·x[columns] ≤ limit. A column may appear once."""
        self._columns.extend(columns)
        self._values.extend(values)
        self._starts.append(len(self._columns))
        self.limits.append(limit)

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and variables."""
        return len(self.limits), len(self.cost)

    @property
    def entries(self) -> int:
        """How many numbers A holds."""
        return len(self._values)

    def matrix(self) -> csr_matrix:
        """A."""
        values = np.array(self._values, dtype=np.float64)
        columns = np.array(self._columns, dtype=np.int32)
        return csr_matrix((values, columns, np.array(self._starts, dtype=np.int32)), self.shape)


@dataclass(frozen=True)
class Solution:
    """A feasible point. It is not `optimal` when time ran out before the proof."""

    values: Floats
    optimal: bool
