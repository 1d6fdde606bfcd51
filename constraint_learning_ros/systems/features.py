"""From states to the features in which the unknown rule is written."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from constraint_learning_ros.arrays import Floats, Ints, all_within
from constraint_learning_ros.demonstration import POSE_COLUMNS, Demonstration
from constraint_learning_ros.errors import ProblemError, QueryError
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.systems.base import System
from constraint_learning_ros.systems.pose import bad_quaternion


class FeatureMap:
    """k = φ(x). A plug-in derives from it and defines `compute`, and for continuous time `bend`.

    Attributes:
        system: Whose states it takes.
        names: The d features.
        reference: The quaternion from which angles are measured; None without angle features.
    """

    reference: Floats | None = None

    def __init__(self, system: System, names: Sequence[str]) -> None:
        self.system = system
        self.names = tuple(names)

    def compute(self, states: Floats) -> Floats:
        """The features, shape (rows, d), of states of shape (rows, n)."""
        raise NotImplementedError("a FeatureMap must define compute(states)")

    def bend(self, start: Floats, end: Floats) -> Floats | float:
        """An upper bound on |d²φ/dt²| while each step is taken in unit time, shape (steps, d)."""
        raise NotImplementedError("the motion between rows needs bend(start, end)")

    @cached_property
    def layouts(self) -> list[tuple[str, ...]]:
        """The sets of columns that a question may use, best first."""
        return list(dict.fromkeys([self.system.state_names, self.names]))

    def of_states(self, states: Floats) -> Floats:
        """The features, shape (..., d), of states of shape (..., n)."""
        flat = states.reshape(-1, states.shape[-1])
        owner = f"feature map {type(self).__name__}"
        try:
            points = np.ascontiguousarray(self.compute(flat), dtype=np.float64)
        except Exception as error:  # A user's code may raise anything.
            raise ProblemError(f"{owner} failed: {error!r}") from error
        expected = (len(flat), len(self.names))
        if points.shape != expected:
            raise ProblemError(f"{owner} gave shape {points.shape}, expected {expected}")
        if not all_within(points):
            state = flat[np.argmin(np.isfinite(points).all(axis=1))]
            raise ProblemError(f"{owner} gave no finite value for the state {state.tolist()}")
        return points.reshape(*states.shape[:-1], len(self.names))

    def of_demonstration(self, demonstration: Demonstration) -> Floats:
        """The features of each row, shape (rows, d)."""
        return self.of_states(self.system.states(demonstration))

    def of_rows(self, rows: ArrayLike, layout: Sequence[str]) -> Floats:
        """The features, shape (rows, d), of rows whose columns are one of the `layouts`."""
        return self._reading(tuple(layout)).of_states(_checked(rows, tuple(layout)))

    def enclose(self, start: Floats, end: Floats, first: Floats, last: Floats) -> Boxes:
        """A box round the features on each step from `start` to `end`, given those of its ends."""
        try:
            bend = np.broadcast_to(np.asarray(self.bend(start, end), np.float64), first.shape)
            if not ((bend >= 0) & np.isfinite(bend)).all():
                raise ValueError("bend must be finite, and 0 or more")
        except Exception as error:  # A user's code may raise anything.
            raise ProblemError(f"feature map {type(self).__name__}: {error}") from error
        return padded(first, last, bend)

    def pieces(self, paths: Floats, points: Floats) -> tuple[Floats, Floats]:
        """Corners, shape (..., rows - 1, d), of a box round each step; `points` is φ(paths)."""
        ends = [
            part.reshape(-1, whole.shape[-1])
            for whole in (paths, points)
            for part in (whole[..., :-1, :], whole[..., 1:, :])
        ]
        boxes, shape = self.enclose(*ends), points[..., 1:, :].shape
        return boxes.lower.reshape(shape), boxes.upper.reshape(shape)

    def sweep(
        self, rows: ArrayLike, layout: Sequence[str], pieces_per_step: int = 1
    ) -> tuple[Floats, Boxes, Ints]:
        """The motion through the rows, cut into k pieces.

        Returns:
            The k + 1 features at the cuts, k boxes that hold all between them, and for each box
            the row at which its step begins.
        """
        reading, table = self._reading(tuple(layout)), _checked(rows, tuple(layout))
        if not len(table):
            raise QueryError("a path needs at least one row")
        path = reading.system.subdivide(reading.system.unwrap(table), pieces_per_step)
        points = reading.of_states(path)
        points[::pieces_per_step] = reading.of_states(table)  # Unwrapping changes the last bits.
        steps = np.repeat(np.arange(len(table) - 1), pieces_per_step)
        return points, Boxes(*reading.pieces(path, points)), steps

    def _reading(self, layout: tuple[str, ...]) -> FeatureMap:
        """The map that takes rows of this layout as its states."""
        if layout == self.system.state_names:
            return self
        if layout == self.names:
            bare = System()
            bare.state_names = layout
            return StateFeatures(bare, layout)
        valid = "; or ".join(" ".join(columns) for columns in self.layouts)
        raise QueryError(f"cannot answer from the columns {' '.join(layout)}; give {valid}")


class StateFeatures(FeatureMap):
    """Some of the state's own coordinates."""

    def __init__(self, system: System, names: Sequence[str]) -> None:
        super().__init__(system, names)
        self._columns = np.array([system.state_names.index(name) for name in names])

    def compute(self, states: Floats) -> Floats:
        return states.take(self._columns, axis=1)

    def enclose(self, start: Floats, end: Floats, first: Floats, last: Floats) -> Boxes:
        return Boxes(np.minimum(first, last), np.maximum(first, last))


def padded(first: Floats, last: Floats, bend: Floats) -> Boxes:
    """The range of any f on [0, 1] with these end values and |f''| ≤ bend.

    f stays within bend·t(1−t)/2 of its chord. That passes the higher end by
    (bend/2 − |Δ|)²/(2·bend), and not at all where the chord climbs faster than bend/2.
    """
    spare = np.maximum(bend / 2 - np.abs(last - first), 0.0)
    pad = spare * spare / np.maximum(2 * bend, 1e-300)
    return Boxes(np.minimum(first, last) - pad, np.maximum(first, last) + pad)


def _checked(rows: ArrayLike, layout: tuple[str, ...]) -> Floats:
    try:
        table = np.ascontiguousarray(rows, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise QueryError(f"the rows are not a table of numbers ({error})") from error
    if table.ndim == 1:
        table = table[None] if table.size else table.reshape(0, len(layout))
    if table.ndim != 2 or table.shape[1] != len(layout):
        raise QueryError(f"expected rows of {' '.join(layout)}, got shape {table.shape}")
    if not all_within(table):
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise QueryError(f"row {row + 1}: {layout[column]} is {table[row, column]}")
    if layout == POSE_COLUMNS and (fault := bad_quaternion(table)):
        raise QueryError(fault)
    return table
