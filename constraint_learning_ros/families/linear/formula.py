"""What the data demands of θ, as ands and ors of exact linear inequalities (Problem 2)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.families.linear.shape import Shape, at_most_zero
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.solvers.exact import Inequality, Rationals


@dataclass(frozen=True, eq=False)
class Atom:
    """An inequality on the parameters of shape number `shape`."""

    shape: int
    inequality: Inequality

    @cached_property
    def row(self) -> Floats:
        """The weights and the constant, rounded."""
        return np.array([*self.inequality.weights, self.inequality.constant], dtype=np.float64)

    def holds(self, thetas: Sequence[Rationals]) -> bool:
        """Whether these shapes satisfy it."""
        return self.inequality.holds(thetas[self.shape])


@dataclass(frozen=True, eq=False)
class AllOf:
    """Every part holds."""

    parts: tuple[Formula, ...]

    def holds(self, thetas: Sequence[Rationals]) -> bool:
        """Whether these shapes satisfy it."""
        return all(part.holds(thetas) for part in self.parts)


@dataclass(frozen=True, eq=False)
class AnyOf:
    """Some part holds."""

    parts: tuple[Formula, ...]

    def holds(self, thetas: Sequence[Rationals]) -> bool:
        """Whether these shapes satisfy it."""
        return any(part.holds(thetas) for part in self.parts)


Formula: TypeAlias = Atom | AllOf | AnyOf


def has_state(
    shape: Shape, inside: str, count: int, boxes: Boxes, side: str, blur: float = 0.0
) -> Formula:
    """One of the boxes has a state on this `side`, given what the shapes hold `inside`.

    For points this is exact. For boxes it is a consequence of the statement, which keeps the true
    constraint among those that fit. The safe set is closed, so only `unsafe` is strict.
    A box counts as meeting a shape if it comes within `blur` of it, measured in g.
    """
    strict = side == "unsafe"
    options = []
    for lower, upper in zip(boxes.lower, boxes.upper, strict=True):
        if side == inside:  # The box meets some shape: it reaches behind each of its faces.
            lowest = shape.lowest(lower, upper)
            for rows in lowest if blur else ():
                rows[:, -1] -= Fraction(blur)
            faces = [[at_most_zero(row, strict) for row in rows] for rows in lowest]
            for n in range(count):
                options.append(_all(_any(Atom(n, each) for each in face) for face in faces))
        else:  # No shape holds the whole box: it sticks out past a face of each.
            ways = [at_most_zero(-r, strict) for rows in shape.highest(lower, upper) for r in rows]
            options.append(_all(_any(Atom(n, way) for way in ways) for n in range(count)))
    return _any(options)


def _all(parts: Iterable[Formula]) -> Formula:
    found = tuple(parts)
    return found[0] if len(found) == 1 else AllOf(found)


def _any(parts: Iterable[Formula]) -> Formula:
    """The disjunction, flattened. Of parallel inequalities only the weakest is needed."""
    weakest: dict[tuple[int, bytes], Atom] = {}
    others: list[Formula] = []
    for part in parts:
        for each in part.parts if isinstance(part, AnyOf) else (part,):
            if not isinstance(each, Atom):
                others.append(each)
                continue
            rival = weakest.setdefault(key := (each.shape, each.row[:-1].tobytes()), each)
            if rival.inequality.weights != each.inequality.weights:
                others.append(each)
            elif each.inequality.constant < rival.inequality.constant:
                weakest[key] = each
    found = (*weakest.values(), *others)
    return found[0] if len(found) == 1 else AnyOf(found)
