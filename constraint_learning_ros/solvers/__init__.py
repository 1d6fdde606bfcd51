"""One description of a mixed-integer linear program, and the solvers that take it."""

from constraint_learning_ros.solvers.choice import Solver
from constraint_learning_ros.solvers.deadline import Deadline
from constraint_learning_ros.solvers.program import Program, Solution

__all__ = ["Deadline", "Program", "Solution", "Solver"]
