"""What a demonstrator tries to keep small: a sum over the steps of a trajectory."""

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.systems.base import System


class Cost:
    """A cost that adds up over steps. A plug-in derives from it and defines `of_steps`.

    In continuous time a plug-in's cost must not change when a step is cut in two.
    """

    def __init__(self, system: System) -> None:
        self.system = system

    def of_steps(self, start: Floats, end: Floats) -> Floats:
        """The cost of each step, 0 or more: shape (steps,) for states of shape (steps, n)."""
        raise NotImplementedError("a Cost must define of_steps(start, end)")

    def along(self, paths: Floats) -> Floats:
        """The cost of each step, shape (..., rows - 1), of paths of shape (..., rows, n)."""
        start, end = paths[..., :-1, :], paths[..., 1:, :]
        width, owner = paths.shape[-1], f"cost {type(self).__name__}"
        try:
            costs = np.asarray(self.of_steps(start.reshape(-1, width), end.reshape(-1, width)))
            costs = costs.astype(np.float64, copy=False).reshape(start.shape[:-1])
        except Exception as error:  # A user's code may raise anything.
            raise ProblemError(f"{owner} failed to give one number a step: {error!r}") from error
        if not (costs >= 0).all():
            raise ProblemError(f"{owner} gave {costs.min()} for a step; it must be 0 or more")
        return costs

    def of_paths(self, paths: Floats) -> Floats:
        """The cost of each path, shape (...)."""
        return self.along(paths).sum(axis=-1)


class PathLength(Cost):
    """Σ ‖x' − x‖."""

    def of_steps(self, start: Floats, end: Floats) -> Floats:
        return self.system.distance(start, end)


class SquaredSteps(Cost):
    """Σ ‖x' − x‖²."""

    def of_steps(self, start: Floats, end: Floats) -> Floats:
        return self.system.distance(start, end) ** 2
