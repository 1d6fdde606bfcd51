"""From the inequalities that the solver chose to parameters that satisfy them exactly."""

from collections.abc import Callable

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.families.linear.encoding import Encoding
from constraint_learning_ros.families.linear.formula import Atom
from constraint_learning_ros.families.linear.shape import exact
from constraint_learning_ros.solvers import Deadline, Program, Solver
from constraint_learning_ros.solvers.exact import Conflict, Rationals, satisfy


def realise(
    encoding: Encoding,
    values: Floats,
    bounds: tuple[Floats, Floats],
    count: int,
    solver: Solver,
    deadline: Deadline,
) -> list[Rationals] | set[int]:
    """Exact parameters for each shape, or a set of switches that cannot all be on."""
    proposal = encoding.proposal(values)
    atoms = [atom for atom, _ in proposal]
    central = _centre(atoms, encoding.scaled, (count, len(bounds[0])), solver, deadline)
    guesses = np.clip(encoding.middle + encoding.half * central, *bounds)
    thetas = []
    for shape, guess in enumerate(guesses):
        own = [pair for pair in proposal if pair[0].shape == shape]
        system = [atom.inequality for atom, _ in own]
        theta: Rationals | Conflict = tuple(exact(guess))
        if not all(inequality.holds(exact(guess).tolist()) for inequality in system):
            theta = satisfy(system, tuple(exact(bounds[0])), tuple(exact(bounds[1])), deadline)
        if isinstance(theta, Conflict):
            return {switch for i in theta.members if (switch := own[i][1]) is not None}
        thetas.append(theta)
    return thetas


def _centre(
    atoms: list[Atom],
    scaled: Callable[[Atom], tuple[Floats, float]],
    size: tuple[int, int],
    solver: Solver,
    deadline: Deadline,
) -> Floats:
    """The x of each shape that leaves its inequalities the most room.

    Such a point survives rounding, and is the likeliest to suit the rows not yet in the program.
    """
    program = Program()
    x = np.array([program.variable(-1, 1) for _ in range(size[0] * size[1])]).reshape(size)
    room = [program.variable(-4, 1, cost=-1) for _ in range(size[0])]
    for atom in atoms:
        weights, constant = scaled(atom)
        used = np.flatnonzero(weights)
        limit = -float(np.clip(constant, -2, 2))
        program.row([*x[atom.shape, used], room[atom.shape]], [*weights[used], 1.0], limit)
    solution = solver.solve(program, deadline)
    return np.zeros(size) if solution is None else solution.values[x]
