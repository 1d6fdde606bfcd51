"""The rows of Problem 3, added to a program only once some proposed shapes break them."""

import numpy as np

from constraint_learning_ros.arrays import Bools, Floats
from constraint_learning_ros.families.base import Allowance
from constraint_learning_ros.families.linear.constraint import ShapeConstraint
from constraint_learning_ros.families.linear.domain import Domain
from constraint_learning_ros.families.linear.encoding import Encoding
from constraint_learning_ros.families.linear.formula import Atom, Formula, has_state
from constraint_learning_ros.families.linear.shape import Shape
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.samples import Samples
from constraint_learning_ros.solvers.exact import Inequality

_ROWS_A_ROUND = 2


class Rows:
    """The data of one model, and which of it earlier programs needed."""

    def __init__(self, shape: Shape, inside: str, safe_points: Floats, samples: Samples) -> None:
        self.shape, self.inside = shape, inside
        self.safe, self.samples = Boxes.points(safe_points), samples
        self.rules = list(shape.rules)
        self.extents = samples.extents()
        # By side, index and count; the latest come last.
        self.needed: dict[tuple[str, int, int], Formula] = {}

    def formula(self, boxes: Boxes, side: str, count: int) -> Formula:
        """One of the boxes has a state on this side."""
        return has_state(self.shape, self.inside, count, boxes, side)

    def need(self, side: str, index: int, count: int) -> Formula:
        """The formula of one safe point or one sample, noted as the latest needed."""
        formula = self.needed.pop(key := (side, index, count), None)
        if formula is None:
            boxes = self.safe[index] if side == "safe" else self.samples.pieces_of(index)
            formula = self.formula(boxes, side, count)
        self.needed[key] = formula
        return formula


class LazyProgram:
    """One program that grows until its solution fits all the data.

    Rows that earlier programs needed fill it to about `room` rows and variables from the start.
    """

    def __init__(
        self, rows: Rows, domain: Domain, allowance: Allowance, required: Bools, room: int
    ) -> None:
        self.encoding = Encoding(domain, allowance.slack)
        self._rows, self._required, self._absent = rows, required, required.copy()
        self._count, self._slack = allowance.count, allowance.slack
        self._require_rules(rows.rules)
        room += max(self.encoding.program.shape)
        for (side, index, count), formula in reversed(rows.needed.items()):
            if not self._slack and max(self.encoding.program.shape) > room:
                break
            if count == self._count and (side == "safe" or self._absent[index]):
                self._require(side, index, formula)

    def mend(self, found: ShapeConstraint, also_safe: Boxes | None = None) -> bool:
        """Add rows that these shapes break, and say whether there were any."""
        rows, count = self._rows, self._count
        rules = [rule for rule in map(rows.shape.broken_rule, found.parameters) if rule]
        rows.rules += rules
        self._require_rules(rules)
        broken = [("safe", i) for i in _worst(found.clearance(rows.safe, "safe"), _ROWS_A_ROUND)]
        clearance = found.sample_clearance(rows.samples)
        excess = int((self._required & (clearance <= 0)).sum()) - self._slack
        if excess > 0:
            many = max(_ROWS_A_ROUND, min(excess, self._slack))
            broken += [
                ("unsafe", i)
                for i in _worst(np.where(self._absent, clearance, 1.0) / rows.extents, many)
            ]
        for side, index in broken:
            self._require(side, index, rows.need(side, index, count))
        asked = []
        if also_safe is not None:
            asked = [
                also_safe[i] for i in _worst(found.clearance(also_safe, "safe"), _ROWS_A_ROUND)
            ]
        for box in asked:
            self.encoding.require(rows.formula(box, "safe", count))
        return bool(rules or broken or asked) or excess > 0

    def _require(self, side: str, index: int, formula: Formula) -> None:
        if side == "safe":
            self.encoding.require(formula)
        else:
            self.encoding.require_sample(formula)
            self._absent[index] = False

    def _require_rules(self, rules: list[Inequality]) -> None:
        for shape in range(self._count):
            for rule in rules:
                self.encoding.require(Atom(shape, rule))


def _worst(clearance: Floats, many: int) -> list[int]:
    """The row that is broken most, and others spread over the broken ones, which differ from it."""
    broken = np.flatnonzero(clearance <= 0)
    ranked = broken[np.argsort(clearance[broken], kind="stable")]
    return ranked[:: max(1, len(ranked) // many)][:many].tolist()
