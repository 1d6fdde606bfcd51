"""A serial arm: states are joint values, and the end effector follows from the URDF."""

from dataclasses import replace

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.problem.system import ArmSpec
from constraint_learning_ros.systems.base import EndEffectorSystem, Limits
from constraint_learning_ros.systems.kinematics import tip_poses
from constraint_learning_ros.systems.urdf import describe_arm, read_urdf


class Arm(EndEffectorSystem):
    """q' = q + u, with straight-line distance in joint space. Poses are in the base frame."""

    def __init__(self, spec: ArmSpec, urdf: str | None = None) -> None:
        self._urdf = read_urdf(spec.urdf) if urdf is None else urdf
        description = describe_arm(self._urdf, spec.tip_link, spec.base_link)
        self.chain = description.chain
        self.state_names = description.joints
        self.frame = description.base_link
        self.tip_link = spec.tip_link
        try:
            spec.check(self.state_names, self.obstacle_names)
        except ValueError as error:
            raise ProblemError(f"system: {error}") from error
        self.limits = Limits.stated(spec)
        if spec.lower is None:
            self.limits = replace(self.limits, lower=description.lower, upper=description.upper)
        self._endless = description.endless & np.isinf(self.limits.lower)

    @property
    def resources(self) -> dict[str, str]:
        return {"urdf": self._urdf}

    def unwrap(self, states: Floats) -> Floats:
        """A continuous joint takes the short way round."""
        if not self._endless.any():
            return states
        return np.where(self._endless, np.unwrap(states, axis=0), states)

    def poses(self, states: Floats) -> Floats:
        return tip_poses(np.ascontiguousarray(states, dtype=np.float64), *self.chain)

    def motion_bounds(self, start: Floats, end: Floats) -> tuple[Floats, Floats, Floats]:
        """With joints i ≤ j, |∂²p/∂qᵢ∂qⱼ| is 0 if i slides, else at most the lever of j.

        The lever is 1 for a sliding joint, and for a turning one its distance from the tip.
        """
        links, slides, driver, gain, offset = self.chain
        first, last = (gain * states[:, driver] + offset for states in (start, end))
        change = np.abs(last - first)
        lengths = np.linalg.norm(links[1:, :3], axis=1)
        lengths = lengths + slides * np.maximum(np.abs(first), np.abs(last))
        lever = np.where(slides, 1.0, np.cumsum(lengths[:, ::-1], axis=1)[:, ::-1])
        turn = change * ~slides
        above = np.cumsum(turn, axis=1) - turn
        acceleration = (change * lever * (turn + 2 * above)).sum(axis=1)
        return acceleration, turn.sum(axis=1), (turn * above).sum(axis=1)
