"""Choosing between Gurobi and HiGHS."""

import logging
from collections import Counter

from constraint_learning_ros.errors import SolverError, unknown
from constraint_learning_ros.solvers import gurobi, highs
from constraint_learning_ros.solvers.deadline import Deadline
from constraint_learning_ros.solvers.program import Program, Solution

CHOICES = ("auto", "gurobi", "highs")
_log = logging.getLogger(__name__)
_said: set[type] = set()


class Solver:
    """Solves programs. `auto` is Gurobi while its licence admits the program, else HiGHS.

    Attributes:
        solves: How many programs each solver has been given.
        largest: The most rows, and the most variables, of any of them.
    """

    def __init__(self, choice: str = "auto") -> None:
        if choice not in CHOICES:
            raise SolverError(unknown("solver", choice, CHOICES))
        if choice == "gurobi":
            gurobi.environment()
        self._choice = choice
        self.solves: Counter[str] = Counter()
        self.largest = (0, 0)

    def solve(self, program: Program, deadline: Deadline) -> Solution | None:
        """A solution, or None if there provably is none. Raises `TimeLimitError` otherwise."""
        rows, variables = program.shape
        self.largest = (max(self.largest[0], rows), max(self.largest[1], variables))
        if self._choice != "highs":
            try:
                solution = gurobi.solve(program, deadline.remaining())
            except (gurobi.UnavailableError, gurobi.TooLargeError) as error:
                self._fall_back(error)
            else:
                self.solves["gurobi"] += 1
                return solution
        self.solves["highs"] += 1
        return highs.solve(program, deadline.remaining())

    def _fall_back(self, error: SolverError) -> None:
        if self._choice == "gurobi":
            raise SolverError(f"{error}; choose the solver auto or highs") from error
        if type(error) not in _said:
            _said.add(type(error))
            _log.warning("Using HiGHS: %s.", error)
        if isinstance(error, gurobi.UnavailableError):
            self._choice = "highs"
