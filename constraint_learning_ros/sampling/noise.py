"""How far the rows of a recording may lie from the motion, and the motion without that noise."""

import numpy as np

from constraint_learning_ros.arrays import Floats, Ints
from constraint_learning_ros.systems import System

# A zigzag wider than this share of the whole motion is a manoeuvre, by stride in rows.
_WIDEST_JITTER = {1: 0.05, 2: 0.02, 4: 0.01, 8: 0.01}
_SOLVER_TOLERANCE = 2e-7
_MAX_SPLITS = 40


def rounding_error(system: System, states: Floats) -> float:
    """How far a row may be off through the decimals it was saved with, or a solver's error."""
    extent = float(system.distance(states, states[:1]).max())
    error = _SOLVER_TOLERANCE * extent
    for decimals in range(10):
        scaled = states * 10.0**decimals
        if np.abs(scaled - np.round(scaled)).max() < 1e-4:
            # Few decimals on a small range were typed, and are exact.
            unit = 10.0**-decimals
            if decimals < 6 and unit > extent / 500:
                unit = min(1e-6, 1e-5 * extent)
            nudged = states[0] + np.eye(states.shape[1]) * unit / 2
            return error + float(np.linalg.norm(system.distance(states[:1], nudged)))
    return error


def estimate_jitter(points: Floats) -> float:
    """A bound on the noise in a motion of shape (rows, n); 0 for a clean one at any pace.

    Noise shows as three rows running that bend left, right, left. A corner or a curve bends one
    way, and a change of pace does not bend at all.
    """
    moved = np.concatenate([[True], (points[1:] != points[:-1]).any(axis=1)])
    points = points[moved]
    extent = np.linalg.norm(np.ptp(points, axis=0))
    worst = 0.0
    for stride, share in _WIDEST_JITTER.items():
        if len(points) <= 4 * stride:
            break
        bends = _offsets(points[stride:-stride], points[: -2 * stride], points[2 * stride :])
        sizes = np.linalg.norm(bends, axis=1)
        turns = np.einsum("ij,ij->i", bends[stride:], bends[:-stride]) < 0
        least = np.minimum(sizes[stride:], sizes[:-stride])
        zigzags = np.minimum(least[stride:], least[:-stride])[turns[stride:] & turns[:-stride]]
        worst = max(worst, zigzags[zigzags < share * extent].max(initial=0.0))
    return 2 * float(worst)


def thin(points: Floats, tolerance: float) -> Ints:
    """The rows of a polyline that stays within `tolerance` of the motion (Douglas and Peucker).

    All segments split at once, a bounded number of times, so the time is linear in the rows.
    Stopping early only shortens the polyline, which is the cautious side.
    """
    kept = np.unique([0, len(points) - 1])
    rows: Ints = np.arange(1, len(points) - 1)
    for _ in range(_MAX_SPLITS):
        if not len(rows):
            break
        segment = np.searchsorted(kept, rows)
        offsets = _offsets(points[rows], points[kept[segment - 1]], points[kept[segment]])
        gaps = np.linalg.norm(offsets, axis=1)
        starts = np.flatnonzero(np.diff(segment, prepend=0))
        widest = np.repeat(np.maximum.reduceat(gaps, starts), np.diff(starts, append=len(rows)))
        split = np.flatnonzero((gaps == widest) & (widest > tolerance))
        split = split[np.diff(segment[split], prepend=0) > 0]
        kept = np.union1d(kept, rows[split])
        undecided = widest > tolerance
        undecided[split] = False
        rows = rows[undecided]
    return kept.astype(np.int64)


def turning(vertices: Floats) -> Floats:
    """At each vertex, how much the polyline's length can change per unit that the vertex moves."""
    steps = np.diff(vertices, axis=0)
    headings = steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-300)
    return np.concatenate([[0.0], np.linalg.norm(np.diff(headings, axis=0), axis=1), [0.0]])


def _offsets(points: Floats, start: Floats, end: Floats) -> Floats:
    """From the nearest point of each segment to the point of the same row."""
    along, relative = end - start, points - start
    squares = np.maximum(np.einsum("ij,ij->i", along, along), 1e-300)
    share = np.clip(np.einsum("ij,ij->i", relative, along) / squares, 0, 1)
    return relative - share[:, None] * along
