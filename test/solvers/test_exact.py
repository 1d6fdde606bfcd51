from fractions import Fraction

import numpy as np
import pytest

from constraint_learning_ros.solvers import Deadline
from constraint_learning_ros.solvers.exact import Conflict, Inequality, satisfy

z3 = pytest.importorskip("z3")


def solvable(system):
    x = z3.Reals("a b c")
    solver = z3.Solver()
    solver.add([z3.And(v >= -2, v <= 2) for v in x])
    for each in system:
        value = z3.Sum([int(w) * v for w, v in zip(each.weights, x, strict=True)]) + int(
            each.constant
        )
        solver.add(value < 0 if each.strict else value <= 0)
    return solver.check() == z3.sat


def test_degenerate_systems_get_a_solution_or_a_small_true_conflict():
    random, conflicts = np.random.default_rng(0), 0
    for _ in range(200):
        rows = random.integers(-1, 2, (random.integers(1, 10), 5)).tolist()
        system = [Inequality(tuple(map(Fraction, r[:3])), Fraction(r[3]), r[4] > 0) for r in rows]
        outcome = satisfy(system, (Fraction(-2),) * 3, (Fraction(2),) * 3, Deadline(60))
        if isinstance(outcome, Conflict):
            conflicts += 1
            assert len(outcome.members) <= 5
            assert not solvable([system[index] for index in outcome.members])
        else:
            assert all(each.holds(outcome) for each in system)
            assert max(map(abs, outcome)) <= 2
    assert 20 < conflicts < 180
