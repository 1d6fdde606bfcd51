"""With a box to spare, a cover can leave a safe seam through almost any state."""

import numpy as np

from constraint_learning_ros.arrays import Bools, Floats
from constraint_learning_ros.geometry.boxes import Boxes


class Seams:
    """A cover with `spare` boxes left over.

    Cutting an open box in two along a plane loses only the pieces that lie flat in that plane. Each
    such cut spends one spare box.
    """

    def __init__(self, cover: Boxes, spare: int, pieces: Boxes, min_sizes: Floats) -> None:
        self._cover, self._spare, self._min_sizes = cover, spare, min_sizes
        sides = zip(pieces.lower.T, pieces.upper.T, strict=True)
        self._planes = [np.append(np.unique(low[low == high]), np.inf) for low, high in sides]

    def avoid(self, points: Floats) -> Bools:
        """Which points can be made safe by cutting each box that holds them."""
        axes = zip(self._planes, points.T, strict=True)
        free = np.column_stack([planes[planes.searchsorted(at)] != at for planes, at in axes])
        cuts = np.zeros(len(points))
        for lower, upper in zip(self._cover.lower, self._cover.upper, strict=True):
            room = np.minimum(points - lower, upper - points)
            possible = (free & (room >= self._min_sizes)).any(axis=1)
            cuts += np.where((room > 0).all(axis=1), np.where(possible, 1, np.inf), 0)
        return cuts <= self._spare
