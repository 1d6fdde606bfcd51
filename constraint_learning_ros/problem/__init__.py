"""The problem file: what the robot is, what it minimises, and what kind of rule it obeys."""

from constraint_learning_ros.problem.loading import load_problem, parse_problem
from constraint_learning_ros.problem.schema import Problem

__all__ = ["Problem", "load_problem", "parse_problem"]
