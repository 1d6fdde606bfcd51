"""From the inequalities that the solver chose to parameters that satisfy them exactly."""

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.families.linear.domain import Domain
from constraint_learning_ros.families.linear.formula import Atom
from constraint_learning_ros.families.linear.shape import exact
from constraint_learning_ros.solvers import Deadline, Program, Solver
from constraint_learning_ros.solvers.exact import Conflict, Rationals, satisfy


def realise(
    proposal: list[tuple[Atom, int | None]], domain: Domain, solver: Solver, deadline: Deadline
) -> list[Rationals] | set[int]:
    """Exact parameters for each shape, or a set of switches that cannot all be on."""
    central = _centre([atom for atom, _ in proposal], domain, solver, deadline)
    guesses = np.clip(domain.middle + domain.half * central, domain.lower, domain.upper)
    thetas = []
    for shape, rows in enumerate(zip(guesses, domain.lower, domain.upper, strict=True)):
        guess, lower, upper = (tuple(exact(row)) for row in rows)
        own = [pair for pair in proposal if pair[0].shape == shape]
        system = [atom.inequality for atom, _ in own]
        fits = all(inequality.holds(guess) for inequality in system)
        theta = guess if fits else satisfy(system, lower, upper, deadline)
        if isinstance(theta, Conflict):
            return {switch for i in theta.members if (switch := own[i][1]) is not None}
        thetas.append(theta)
    return thetas


def _centre(atoms: list[Atom], domain: Domain, solver: Solver, deadline: Deadline) -> Floats:
    """The x of each shape that leaves its inequalities the most room.

    Such a point survives rounding, and is the likeliest to suit the rows not yet in the program.
    """
    program = Program()
    x = np.array([[program.variable(-1, 1) for _ in row] for row in domain.lower])
    room = [program.variable(-4, 1, cost=-1) for _ in x]
    for atom in atoms:
        weights, constant = domain.scaled(atom)
        used = np.flatnonzero(weights)
        program.row([*x[atom.shape, used], room[atom.shape]], [*weights[used], 1.0], -constant)
    solution = solver.solve(program, deadline)
    return np.zeros(x.shape) if solution is None else solution.values[x]
