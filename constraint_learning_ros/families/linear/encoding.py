"""Formulas as a big-M program (Problem 3), with M derived for each row (Theorem 1).

The program is a relaxation: every inequality is loosened a little, and strictness is only
rewarded. So "no solution" is a proof, and a solution is a proposal to be checked exactly.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.families.linear.formula import AllOf, Atom, Formula
from constraint_learning_ros.solvers import Program

# Both are fractions of how far an inequality's value can move within the bounds of θ.
_LOOSENING = 3e-6
_MARGIN = 1e-4


@dataclass
class _Node:
    """What holds when the binary `switch` is 1 (always, for None): atoms, and one of each fork."""

    switch: int | None
    atoms: list[Atom] = field(default_factory=list)
    forks: list[list["_Node"]] = field(default_factory=list)


class Encoding:
    """A growing program over `count` shapes, each with θ = middle + half·x and x in [−1, 1]."""

    def __init__(self, lower: Floats, upper: Floats, count: int, slack: int) -> None:
        self.program = Program(gap=0.5)
        self.middle, self.half = (lower + upper) / 2, (upper - lower) / 2
        self._x = [[self.program.variable(-1, 1) for _ in lower] for _ in range(count)]
        self._margin = self.program.variable(0, 1, cost=-1)
        self._root = _Node(None)
        self._slack = slack
        self._optional: list[_Node] = []
        self._counted = 0
        self._planes: dict[tuple[int, bytes], list[tuple[Atom, int | None]]] = {}
        for first, second in zip(self._x, self._x[1:], strict=False):
            # The shapes are interchangeable, so one order of them is enough.
            self.program.row([first[0], second[0]], [1, -1], _LOOSENING)

    def require(self, formula: Formula) -> None:
        """The formula must hold."""
        self._add(formula, self._root)

    def require_sample(self, formula: Formula) -> None:
        """The formula must hold, unless slack is spent on it."""
        if not self._slack:
            self.require(formula)
            return
        self._optional.append(node := _Node(self.program.binary()))
        self._add(formula, node)

    def finish(self) -> Program:
        """The program, with the slack limited over all samples so far."""
        if self._counted < len(self._optional) > self._slack:
            self._counted = len(self._optional)
            switches = [node.switch for node in self._optional if node.switch is not None]
            self.program.row(switches, [-1.0] * self._counted, self._slack - self._counted)
        return self.program

    def forbid(self, switches: set[int]) -> None:
        """These switches cannot all be on."""
        self.program.row(sorted(switches), [1.0] * len(switches), len(switches) - 1)

    def proposal(self, values: Floats) -> list[tuple[Atom, int | None]]:
        """The atoms that a solution relies on, each with the switch that turns it on."""

        def walk(node: _Node) -> Iterator[tuple[Atom, int | None]]:
            yield from ((atom, node.switch) for atom in node.atoms)
            for fork in node.forks:
                yield from walk(max(fork, key=lambda option: values[option.switch]))

        explained = [node for node in self._optional if values[node.switch] > 0.5]
        return [pair for node in [self._root, *explained] for pair in walk(node)]

    def scaled(self, atom: Atom) -> tuple[Floats, float]:
        """The atom as weights·x + constant, with Σ|weights| = 1 unless θ has no part in it."""
        weights = atom.row[:-1] * self.half
        constant = float(atom.row[:-1] @ self.middle + atom.row[-1])
        span = float(np.abs(weights).sum())
        if not span:
            fixed = atom.inequality.constant
            return weights, -2.0 if fixed < 0 or (
                fixed == 0 and not atom.inequality.strict
            ) else 2.0
        # Where the terms of the constant nearly cancel, rounding must not tighten the row.
        rounding = 1e-14 * float(np.abs(atom.row[:-1]) @ np.abs(self.middle) + abs(atom.row[-1]))
        return weights / span, (constant - rounding) / span

    def _add(self, formula: Formula, node: _Node) -> None:
        if isinstance(formula, Atom):
            self._add_atom(formula, node)
        elif isinstance(formula, AllOf):
            for part in formula.parts:
                self._add(part, node)
        else:
            self._add_fork([part for part in formula.parts if self._possible(part)], node)

    def _possible(self, formula: Formula) -> bool:
        if isinstance(formula, Atom):
            return self.scaled(formula)[1] - 1 <= _LOOSENING
        return (all if isinstance(formula, AllOf) else any)(map(self._possible, formula.parts))

    def _add_fork(self, parts: list[Formula], node: _Node) -> None:
        if len(parts) == 1:
            self._add(parts[0], node)
            return
        switches = [self.program.binary() for _ in parts]
        node.forks.append(fork := [_Node(switch) for switch in switches])
        for part, option in zip(parts, fork, strict=True):
            self._add(part, option)
        if node.switch is None:
            self.program.row(switches, [-1.0] * len(parts), -1)
        else:
            self.program.row([*switches, node.switch], [-1.0] * len(parts) + [1.0], 0)

    def _break_ties(self, atom: Atom, switch: int | None) -> None:
        """Rule out g < 0 with g ≥ 0 at once. Loosened, they would cost a solve each."""
        new = atom.inequality
        for other, its_switch in self._planes.get((atom.shape, (0.0 - atom.row).tobytes()), ()):
            old = other.inequality
            pairs = zip((*new.weights, new.constant), (*old.weights, old.constant), strict=True)
            if (new.strict or old.strict) and all(a == -b for a, b in pairs):
                self.forbid({each for each in (switch, its_switch) if each is not None})
        self._planes.setdefault((atom.shape, atom.row.tobytes()), []).append((atom, switch))

    def _add_atom(self, atom: Atom, node: _Node) -> None:
        weights, constant = self.scaled(atom)
        node.atoms.append(atom)
        self._break_ties(atom, node.switch)
        big_m = 1 + min(constant, 2.0) + _MARGIN  # The most that the left side can be.
        if big_m < 0:
            return
        used = np.flatnonzero(weights)
        columns, values = [self._x[atom.shape][i] for i in used], weights[used].tolist()
        limit = _LOOSENING - min(constant, 2.0)
        if atom.inequality.strict:
            columns, values = [*columns, self._margin], [*values, _MARGIN]
        if node.switch is not None:
            columns, values, limit = [*columns, node.switch], [*values, big_m], limit + big_m
        self.program.row(columns, values, limit)
