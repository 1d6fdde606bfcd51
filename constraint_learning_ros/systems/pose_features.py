"""The position and orientation of an end effector as features."""

import logging
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.demonstration import POSE_COLUMNS
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.geometry.rotations import pose_coordinates
from constraint_learning_ros.systems.base import EndEffectorSystem, System
from constraint_learning_ros.systems.features import FeatureMap, StateFeatures, padded
from constraint_learning_ros.systems.pose import Pose

POSE_FEATURES = ("x", "y", "z", "roll", "pitch", "yaw")
ANGLES = POSE_FEATURES[3:]
_WRAPPING = ("roll", "yaw")
_IDENTITY = np.array([0.0, 0.0, 0.0, 1.0])
_NEAR_GIMBAL_LOCK = np.radians(80)

logger = logging.getLogger(__name__)


class PoseFeatures(FeatureMap):
    """Any of x y z roll pitch yaw, and of an arm's joints. The angles are those of R·R_ref⁻¹."""

    system: EndEffectorSystem

    def __init__(
        self, system: EndEffectorSystem, names: Sequence[str], reference: Floats | None = None
    ) -> None:
        super().__init__(system, names)
        self.reference = reference
        self._reference = _IDENTITY if reference is None else reference
        self._columns = np.array([(POSE_FEATURES + system.state_names).index(n) for n in names])
        self._with_joints = not set(names) <= set(POSE_FEATURES)

    @cached_property
    def layouts(self) -> list[tuple[str, ...]]:
        poses = [] if self._with_joints else [POSE_COLUMNS]
        return list(dict.fromkeys([self.system.state_names, *poses, self.names]))

    def compute(self, states: Floats) -> Floats:
        table = self._coordinates(states)
        if self.names == POSE_FEATURES:
            return table
        return (np.hstack([table, states]) if self._with_joints else table).take(self._columns, 1)

    def enclose(self, start: Floats, end: Floats, first: Floats, last: Floats) -> Boxes:
        """With |ω| ≤ W, |ω'| ≤ A and cos(pitch) ≥ c, the Euler rate equations give

        |pitch''| ≤ A + W²/c;  |roll''|, |yaw''| ≤ A/c + 2W²/c²;  |roll'|, |yaw'| ≤ W/c.
        """
        acceleration, rate, spin = self.system.motion_bounds(start, end)
        a, b = self._coordinates(start), self._coordinates(end)
        middle = (a[:, 4] + b[:, 4]) / 2
        c = np.cos(np.minimum(np.abs(middle) + rate / 2, np.pi / 2))
        locked = c < 1e-6
        c = np.maximum(c, 1e-6)
        turning = spin / c + 2 * (rate / c) ** 2
        box = padded(
            a, b, np.column_stack([*[acceleration] * 3, turning, spin + rate**2 / c, turning])
        )
        lower, upper = box.lower, box.upper
        # The pitch changes no faster than W, which is the only bound left at gimbal lock.
        lower[locked, 4], upper[locked, 4] = -np.inf, np.inf
        lower[:, 4] = np.maximum(lower[:, 4], np.maximum(middle - rate / 2, -np.pi / 2))
        upper[:, 4] = np.minimum(upper[:, 4], np.minimum(middle + rate / 2, np.pi / 2))
        for k in (3, 5):
            wraps = (upper[:, k] > np.pi) | (lower[:, k] < -np.pi)
            wraps |= (np.abs(b[:, k] - a[:, k]) > np.pi) | (rate >= np.pi * c) | locked
            lower[wraps, k], upper[wraps, k] = -np.pi, np.pi
        if self._with_joints:
            lower, upper = np.hstack([lower, start]), np.hstack([upper, start])
        return Boxes(
            np.minimum(lower[:, self._columns], np.minimum(first, last)),
            np.maximum(upper[:, self._columns], np.maximum(first, last)),
        )

    def check_angles(self, states: Floats) -> None:
        """Refuse demonstrations that straddle ±π, and warn of those near gimbal lock."""
        table = self._coordinates(states)
        fix = "set constraint.reference_orientation to an orientation [x, y, z, w] among them"
        wrapping = [name for name in _WRAPPING if name in self.names]
        for name in wrapping:
            angles = np.sort(table[:, POSE_FEATURES.index(name)])
            gap = np.diff(angles).max(initial=0.0)
            if gap >= np.pi:
                raise ProblemError(
                    f"the demonstrated {name} lies on both sides of ±180°, so a box round it would "
                    f"call safe {np.degrees(gap):.0f}° that were never shown; {fix}, "
                    f"or drop {name} from constraint.features"
                )
        steepest = np.abs(table[:, 4]).max()
        if wrapping and steepest > _NEAR_GIMBAL_LOCK:
            logger.warning(
                "the demonstrations reach a pitch of %.0f°, near gimbal lock, where roll and yaw "
                "swing widely for a small turn; %s",
                np.degrees(steepest),
                fix,
            )

    def _coordinates(self, states: Floats) -> Floats:
        return pose_coordinates(np.ascontiguousarray(self.system.poses(states)), self._reference)

    def _reading(self, layout: tuple[str, ...]) -> FeatureMap:
        if layout == self.system.state_names:
            return self
        if layout == POSE_COLUMNS and not self._with_joints:
            return self._from_poses
        return self._from_features if layout == self.names else super()._reading(layout)

    @cached_property
    def _from_poses(self) -> FeatureMap:
        return PoseFeatures(Pose(), self.names, self.reference)

    @cached_property
    def _from_features(self) -> FeatureMap:
        return _GivenFeatures(self.names)


class _FeatureSpace(System):
    """Motion between rows that are features already. Roll and yaw take the short way round."""

    def __init__(self, names: tuple[str, ...]) -> None:
        self.state_names = names

    def unwrap(self, states: Floats) -> Floats:
        return np.where(np.isin(self.state_names, _WRAPPING), np.unwrap(states, axis=0), states)


class _GivenFeatures(StateFeatures):
    """The features as given, with roll and yaw brought into [-π, π]."""

    def __init__(self, names: tuple[str, ...]) -> None:
        super().__init__(_FeatureSpace(names), names)
        self._wrapping = np.isin(names, _WRAPPING)

    def compute(self, states: Floats) -> Floats:
        beyond = self._wrapping & (np.abs(states) > np.pi)
        if not beyond.any():
            return states.copy()
        return np.where(beyond, (states + np.pi) % (2 * np.pi) - np.pi, states)

    def enclose(self, start: Floats, end: Floats, first: Floats, last: Floats) -> Boxes:
        box = super().enclose(start, end, first, last)
        wraps = self._wrapping & (np.abs(last - first) >= np.pi)
        return Boxes(np.where(wraps, -np.pi, box.lower), np.where(wraps, np.pi, box.upper))
