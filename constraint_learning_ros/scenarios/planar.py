"""A point in the plane, and an obstacle whose number of boxes is unknown."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.demonstration import Demonstration
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.scenarios.base import Scenario
from constraint_learning_ros.scenarios.planar_demonstrator import optimal_rows

_STATE = ("x", "y")


class PlanarScenario(Scenario):
    """Discrete time and squared steps, with globally optimal demonstrations between `tasks`."""

    max_step: float
    count: int | str
    min_size = 0.0
    count_unknown = True

    def tasks(self) -> Floats:
        """The start and goal of each demonstration, shape (demonstrations, 2, 2)."""
        raise NotImplementedError

    def settings(self) -> dict[str, Any]:
        return {
            "system": {"type": "point", "state": _STATE, "max_step": self.max_step},
            "time": "discrete",
            "cost": "squared_steps",
            "constraint": {
                "family": "unsafe_boxes",
                "features": _STATE,
                "lower": [-5, -3],
                "upper": [8, 3],
                "count": self.count,
                "min_size": self.min_size,
            },
            "sampling": {"max_windows": 12} if self.quick else {},
        }

    def demonstrate(
        self, start: ArrayLike, goal: ArrayLike, name: str = "demonstration"
    ) -> Demonstration:
        """The optimal demonstration between any two safe states."""
        rows = optimal_rows(start, goal, self.true_boxes, self.max_step)
        return Demonstration(rows, _STATE, name=name)

    def demonstrations(self) -> list[Demonstration]:
        return list(self._demonstrations)

    @cached_property
    def _demonstrations(self) -> list[Demonstration]:
        numbered = enumerate(self.tasks(), start=1)
        return [self.demonstrate(start, goal, f"{self.name}_{i}") for i, (start, goal) in numbered]


class UShape(PlanarScenario):
    """Two arms and a floor, each 0.8 thick, so that no step can cross one."""

    name = "u_shape"
    summary = "a U of three boxes in the plane, from 6 chosen demonstrations"
    max_step = 0.5
    count = 3
    true_boxes = Boxes(
        np.array([[-1.5, -1.2], [0.7, -1.2], [-1.5, -1.2]]),
        np.array([[-0.7, 1.2], [1.5, 1.2], [1.5, -0.4]]),
    )

    def tasks(self) -> Floats:
        return np.array(
            [
                [[-1.6, 0.2], [-0.6, -0.3]],
                [[1.6, 0.2], [0.6, -0.3]],
                [[-1.6, 0.8], [0.3, -1.3]],
                [[1.6, 0.8], [-0.3, -1.3]],
                [[-1.6, -0.6], [1.6, -0.6]],
                [[-0.1, -0.35], [1.8, -0.8]],
            ]
        )


class RandomUShape(UShape):
    """The same U, with starts and goals drawn uniformly from the safe part of [-2, 2]²."""

    name = "u_shape_random"
    summary = "the same U, from 35 demonstrations between random states"

    def tasks(self) -> Floats:
        points = np.random.default_rng(0).uniform(-2, 2, (400, 2))
        tasks = points[~self.truly_unsafe(points)][:70].reshape(35, 2, 2)
        return tasks[:8] if self.quick else tasks


class DiagonalI(PlanarScenario):
    """A bar of 5 by 1.8 at 45°, which no finite number of upright boxes can match.

    `true_boxes` is in the bar's own axes.
    """

    name = "diagonal_i"
    summary = "a slanted bar that boxes can only approximate, from 4 demonstrations"
    max_step = 1.0
    count = "auto"
    min_size = 1.25
    true_boxes = Boxes(np.array([[-2.5, -0.9]]), np.array([[2.5, 0.9]]))
    axes = np.sqrt(0.5) * np.array([[1.0, 1.0], [-1.0, 1.0]])

    def tasks(self) -> Floats:
        return (
            np.array(
                [
                    [[0.2, 1.0], [0.8, -1.0]],
                    [[-0.2, -1.0], [-0.8, 1.0]],
                    [[-2.7, 0.3], [2.7, 0.1]],
                    [[-2.7, -0.1], [2.7, -0.3]],
                ]
            )
            @ self.axes
        )

    def demonstrate(
        self, start: ArrayLike, goal: ArrayLike, name: str = "demonstration"
    ) -> Demonstration:
        # The slightly larger bar keeps rows safe through the rounding of the turn.
        bar = Boxes(self.true_boxes.lower - 1e-12, self.true_boxes.upper + 1e-12)
        rows = optimal_rows(self.axes @ start, self.axes @ goal, bar, self.max_step)
        return Demonstration(rows @ self.axes, _STATE, name=name)
