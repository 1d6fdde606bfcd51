"""What the systems share that cannot move freely, and are steered by controls."""

import numpy as np

from constraint_learning_ros.arrays import Floats, Ints
from constraint_learning_ros.demonstration import Demonstration
from constraint_learning_ros.systems.base import System


class ControlledSystem(System):
    """x' = f(x, u), with n state coordinates and m controls.

    Attributes:
        control_lower: Shape (m,).
        control_upper: Shape (m,).
        goal: The state coordinates in which a sample must end as the demonstration does.
        goal_tolerance: How far from there it may end, in each of them.
        costed: The state coordinates that `distance` measures.
        knots: At how many moments of a window the sampler varies the controls independently.
        probe: The change of a control, as a share of its range, that measures its effect.
        rough: Whether a small change of the controls may have an erratic effect, as with contacts.
        simulated: Whether rollouts are slow, and so worth their own processes and saving.
        samples_per_task: How many samples make a few seconds of work.
    """

    control_lower: Floats
    control_upper: Floats
    goal: Ints
    goal_tolerance: float
    costed: Ints
    knots: int
    probe: float
    rough: bool
    simulated: bool
    samples_per_task: int

    def rollouts(self, start: Floats, controls: Floats) -> Floats:
        """The states, shape (count, steps + 1, n), under controls of shape (count, steps, m)."""
        raise NotImplementedError

    def controls(self, demonstration: Demonstration) -> Floats:
        """The controls that led from each row to the next, shape (rows - 1, m).

        Raises:
            RecordingError: This system cannot have moved so.
        """
        raise NotImplementedError

    def distance(self, start: Floats, end: Floats) -> Floats:
        return super().distance(start[..., self.costed], end[..., self.costed])

    def clearances(self, paths: Floats, continuous: bool) -> Floats:
        """How far paths (..., rows, n) stay from each known obstacle; negative where they may not.

        The shape is (..., rows, obstacles). In continuous time it has one row less: a step is
        clear if one face of the obstacle has both its ends outside.
        """
        boxes = self.limits.obstacles
        if boxes is None:
            return np.empty((*paths.shape[:-1], 0))
        places = paths[..., None, [self.state_names.index(name) for name in self.obstacle_names]]
        outside = np.concatenate([boxes.lower - places, places - boxes.upper], axis=-1)
        if continuous:
            outside = np.minimum(outside[..., :-1, :, :], outside[..., 1:, :, :])
        return outside.max(axis=-1)
