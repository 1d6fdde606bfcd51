"""Finding shapes that fit, with a row added only once the current shapes break it."""

import numpy as np

from constraint_learning_ros.arrays import Bools, Floats
from constraint_learning_ros.families.base import Allowance, Question
from constraint_learning_ros.families.linear.constraint import ShapeConstraint
from constraint_learning_ros.families.linear.encoding import Encoding
from constraint_learning_ros.families.linear.formula import Atom, Formula, has_state
from constraint_learning_ros.families.linear.realise import realise
from constraint_learning_ros.families.linear.shape import Shape
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.samples import Samples
from constraint_learning_ros.solvers import Deadline, Solver
from constraint_learning_ros.solvers.exact import Inequality

_ROWS_A_ROUND = 2
_WARM_START_SIZE = 500
"""Rows from earlier questions fill a program to this size, well within Gurobi's free licence."""


class LazySearch:
    """Solves Problem 3 for one shape type and one set of data, question after question."""

    def __init__(
        self, shape: Shape, inside: str, safe_points: Floats, samples: Samples, solver: Solver
    ) -> None:
        self.shape = shape
        self.inside = inside
        self._safe = Boxes.points(safe_points)
        self._samples = samples
        self._solver = solver
        self.reach = _around([self._safe, samples.pieces])
        self._rules = list(shape.rules)
        # The rows that were needed so far, by side, index and count; the latest come last.
        self._needed: dict[tuple[str, int, int], Formula] = {}

    def find(
        self, question: Question, allowance: Allowance, required: Bools, deadline: Deadline
    ) -> ShapeConstraint | None:
        """Shapes that fit and meet the question, or None if there are none."""
        count, slack = allowance.count, allowance.slack
        if self.inside == "unsafe" and question.unsafe is None and required.sum() <= slack:
            return ShapeConstraint(self.shape, self.inside, [])  # "At most count" admits none.
        asked = [boxes for boxes in (question.safe, question.unsafe) if boxes is not None]
        bounds = self.shape.bounds(_around([self.reach, *asked]))
        encoding = Encoding(*bounds, count, slack)
        _require_rules(encoding, self._rules, count)
        if question.unsafe is not None:
            encoding.require(self._formula(question.unsafe, "unsafe", count))
        if question.safe is not None and len(question.safe):
            encoding.require(self._formula(question.safe[0], "safe", count))
        absent = required.copy()
        for side, index, shapes in list(reversed(self._needed)):
            if not slack and max(encoding.program.shape) > _WARM_START_SIZE:
                break
            if shapes == count and (side == "safe" or absent[index]):
                self._add(encoding, absent, (side, index, count))

        while (solution := self._solver.solve(encoding.finish(), deadline)) is not None:
            thetas = realise(encoding, solution.values, bounds, count, self._solver, deadline)
            if isinstance(thetas, set):
                if not thetas:
                    return None
                encoding.forbid(thetas)
                continue
            found = ShapeConstraint(self.shape, self.inside, thetas)
            before = encoding.program.shape, int(absent.sum())
            broken = self._mend_rules(encoding, found) + self._mend_safe(encoding, found, question)
            clearance = found.sample_clearance(self._samples)
            excess = int((required & (clearance <= 0)).sum()) - slack
            if excess > 0:
                many = max(_ROWS_A_ROUND, min(excess, slack))
                for index in _worst(np.where(absent, clearance, 1.0), many):
                    self._add(encoding, absent, ("unsafe", index, count), latest=True)
            elif not broken:
                return found
            assert before != (encoding.program.shape, int(absent.sum())), "no row was added"
        return None

    def _mend_rules(self, encoding: Encoding, found: ShapeConstraint) -> int:
        broken = [rule for rule in map(self.shape.broken_rule, found.parameters) if rule]
        self._rules += broken
        _require_rules(encoding, broken, len(found.thetas))
        return len(broken)

    def _mend_safe(self, encoding: Encoding, found: ShapeConstraint, question: Question) -> int:
        count = len(found.thetas)
        broken = _worst(found.clearance(self._safe, "safe"), _ROWS_A_ROUND)
        for index in broken:
            encoding.require(self._row(("safe", index, count), latest=True))
        if question.safe is not None:
            for index in _worst(found.clearance(question.safe, "safe"), _ROWS_A_ROUND):
                encoding.require(self._formula(question.safe[index], "safe", count))
                broken.append(index)
        return len(broken)

    def _add(
        self, encoding: Encoding, absent: Bools, key: tuple[str, int, int], latest: bool = False
    ) -> None:
        if key[0] == "safe":
            encoding.require(self._row(key, latest))
        else:
            encoding.require_sample(self._row(key, latest))
            absent[key[1]] = False

    def _row(self, key: tuple[str, int, int], latest: bool) -> Formula:
        side, index, count = key
        if key not in self._needed:
            boxes = self._safe[index] if side == "safe" else self._samples.pieces_of(index)
            self._needed[key] = self._formula(boxes, side, count)
        elif latest:
            self._needed[key] = self._needed.pop(key)
        return self._needed[key]

    def _formula(self, boxes: Boxes, side: str, count: int) -> Formula:
        return has_state(self.shape, self.inside, count, boxes, side)


def _require_rules(encoding: Encoding, rules: list[Inequality], count: int) -> None:
    for shape in range(count):
        for rule in rules:
            encoding.require(Atom(shape, rule))


def _worst(clearance: Floats, many: int) -> list[int]:
    """The row that is broken most, and others spread over the broken ones, which differ from it."""
    broken = np.flatnonzero(clearance <= 0)
    ranked = broken[np.argsort(clearance[broken], kind="stable")]
    return ranked[:: max(1, len(ranked) // many)][:many].tolist()


def _around(parts: list[Boxes]) -> Boxes:
    joined = Boxes.join(parts)
    return Boxes(joined.lower.min(axis=0), joined.upper.max(axis=0))
