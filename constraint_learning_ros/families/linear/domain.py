"""A box that holds the parameters of every fitting constraint, and what it settles by itself."""

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.families.linear.formula import AllOf, AnyOf, Atom, Formula
from constraint_learning_ros.families.linear.shape import at_most_zero, exact

TRUE, FALSE = AllOf(()), AnyOf(())
_ROUNDING = 1e-13
_BRANCHES = 5
_MOST_COMPARED = 400
_MOST_CACHED = 20_000


class Domain:
    """θ = middle + half·x for each shape, with x in [−1, 1]. Arrays are (shapes, parameters)."""

    def __init__(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper
        self.middle, self.half = (lower + upper) / 2, (upper - lower) / 2
        self._simplified: dict[Formula, Formula] = {}
        self._scaled: dict[Atom, tuple[Floats, float]] = {}

    def scaled(self, atom: Atom) -> tuple[Floats, float]:
        """The atom as weights·x + constant, with Σ|weights| = 1 unless θ has no part in it."""
        if atom not in self._scaled:
            if len(self._scaled) > _MOST_CACHED:
                self._scaled.clear()
            weights, constant, rounding = (part[0] for part in self._in_x([atom]))
            span, fixed = float(np.abs(weights).sum()), atom.inequality.constant
            if span:  # Rounding may loosen the row, but must not tighten it.
                self._scaled[atom] = (
                    weights / span,
                    float(np.clip((constant - rounding) / span, -2, 2)),
                )
            else:
                holds = fixed < 0 or (fixed == 0 and not atom.inequality.strict)
                self._scaled[atom] = weights, -2.0 if holds else 2.0
        return self._scaled[atom]

    def simplify(self, formula: Formula) -> Formula:
        """A formula that says the same within this box, without the parts that the box settles."""
        if formula not in self._simplified:
            if len(self._simplified) > _MOST_CACHED:
                self._simplified.clear()
            self._simplified[formula] = self._simplify(formula)
        return self._simplified[formula]

    def _simplify(self, formula: Formula) -> Formula:
        if isinstance(formula, Atom):
            return self._simplify(AnyOf((formula,)))
        if isinstance(formula, AllOf):
            parts = [part for part in map(self._simplify, formula.parts) if part is not TRUE]
            if FALSE in parts or not parts:
                return FALSE if parts else TRUE
            return parts[0] if len(parts) == 1 else AllOf(tuple(parts))
        atoms = [part for part in formula.parts if isinstance(part, Atom)]
        parts = [self._simplify(part) for part in formula.parts if not isinstance(part, Atom)]
        for shape in sorted({atom.shape for atom in atoms}):
            parts.append(self._one_of([atom for atom in atoms if atom.shape == shape]))
        parts = [part for part in parts if part is not FALSE]
        if TRUE in parts or not parts:
            return TRUE if parts else FALSE
        return parts[0] if len(parts) == 1 else AnyOf(tuple(parts))

    def _one_of(self, options: list[Atom]) -> Formula:
        """Of alternatives on one shape, those that can hold and do not imply another."""
        weights, constants, rounding = self._in_x(options)
        spans = np.abs(weights).sum(axis=1)
        if (constants + spans + rounding < 0).any():
            return TRUE
        kept = np.flatnonzero(constants - spans - rounding <= 0)
        if 1 < len(kept) <= _MOST_COMPARED:
            apart = np.abs(weights[kept, None] - weights[kept]).sum(axis=2)
            beaten = (constants - rounding)[kept, None] > (constants + rounding)[kept] + apart
            kept = kept[~beaten.any(axis=1)]
        return self._tree([options[index] for index in kept]) if len(kept) else FALSE

    def _tree(self, options: list[Atom]) -> Formula:
        """The alternatives in nested runs, each with one inequality that all of its members imply.

        Neighbouring pieces give nearly parallel inequalities. Big-M rows hide that from the
        solver, which would try them one by one; the shared inequality lets it rule out a whole run.
        """
        if len(options) == 1:
            return options[0]
        size = -(-len(options) // _BRANCHES)
        runs = AnyOf(tuple(self._tree(options[i : i + size]) for i in range(0, len(options), size)))
        shape, rows = options[0].shape, np.array([atom.row[:-1] for atom in options])
        shared = (rows.min(axis=0) + rows.max(axis=0)) / 2
        weights, constants, rounding = self._in_x(options)
        least = constants - np.abs(weights - shared * self.half[shape]).sum(axis=1)
        constant = least.min() - 4 * rounding.max()
        if constant + np.abs(shared) @ self.half[shape] <= 0:  # It would say nothing.
            return AnyOf(tuple(options))
        row = exact(np.append(shared, constant - shared @ self.middle[shape]))
        return AllOf((Atom(shape, at_most_zero(row)), runs))

    def _in_x(self, atoms: list[Atom]) -> tuple[Floats, Floats, Floats]:
        """Weights and constants of atoms on one shape, and a bound on the rounding in each."""
        rows = np.array([atom.row for atom in atoms])
        middle, half = self.middle[atoms[0].shape], self.half[atoms[0].shape]
        rounding = _ROUNDING * (np.abs(rows) @ np.append(np.abs(middle) + half, 1.0))
        return rows[:, :-1] * half, rows @ np.append(middle, 1.0), rounding
