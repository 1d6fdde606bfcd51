"""Globally optimal motions of a point among boxes in the plane."""

import heapq
from collections.abc import Iterator
from itertools import count, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.sparse.csgraph import dijkstra

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.geometry.boxes import Boxes

_TOLERANCE = 1e-9


def shortest_path(start: ArrayLike, goal: ArrayLike, obstacles: Boxes) -> Floats:
    """The corners of the shortest curve that enters no obstacle, from the visibility graph."""
    corners = [
        corner
        for lower, upper in zip(obstacles.lower, obstacles.upper, strict=True)
        for corner in product(*zip(lower, upper, strict=True))
    ]
    nodes = np.array([start, goal, *corners], dtype=np.float64)
    if (nodes[0] == nodes[1]).all():
        return nodes[:2]
    origin, along = nodes[:, None, None], (nodes[None] - nodes[:, None])[:, :, None]
    along_or_tiny = np.where(along == 0, 1e-30, along)
    # The slab test against slightly smaller boxes, since running along a face is safe.
    times = [
        (face - origin) / along_or_tiny
        for face in (obstacles.lower + 1e-12, obstacles.upper - 1e-12)
    ]
    enters = np.minimum(*times).max(axis=3).clip(min=0)
    leaves = np.maximum(*times).min(axis=3).clip(max=1)
    lengths = np.linalg.norm(along[:, :, 0], axis=2) * ~(enters < leaves).any(axis=2)
    previous = dijkstra(lengths, indices=1, return_predecessors=True)[1]
    if previous[0] < 0:
        raise ProblemError(f"no safe path from {nodes[0].tolist()} to {nodes[1].tolist()}")
    route = [0]
    while route[-1] != 1:
        route.append(previous[route[-1]])
    return nodes[route]


class Band(NamedTuple):
    """The last obstacle is only that part of its box where |normal·x| < half_width."""

    normal: Floats
    half_width: float


class _Node(NamedTuple):
    """Each row lies in [lower, upper], and beyond the band where its side is 1 or -1."""

    lower: Floats
    upper: Floats
    sides: Floats


def depths(points: Floats, obstacles: Boxes, band: Band | None = None) -> Floats:
    """How far each point is inside each obstacle, shape (points, obstacles)."""
    inside = np.minimum(points[:, None] - obstacles.lower, obstacles.upper - points[:, None]).min(2)
    if band is not None:
        inside[:, -1] = np.minimum(inside[:, -1], band.half_width - np.abs(points @ band.normal))
    return inside


def optimal_rows(
    ends: Floats, steps: int, max_step: float, obstacles: Boxes, band: Band | None = None
) -> Floats:
    """The rows, shape (steps + 1, 2), that minimise Σ‖Δ‖² with none inside an obstacle.

    Branch and bound: a node confines each row to a convex region, and a row found inside an
    obstacle is sent to each of its sides in turn. Nodes are taken cheapest first, so the first
    whose optimum is safe holds the global optimum.
    """
    lower, upper = np.full((steps + 1, 2), -np.inf), np.full((steps + 1, 2), np.inf)
    lower[[0, -1]] = upper[[0, -1]] = ends
    reach = max_step * np.abs(np.subtract.outer(*[np.arange(steps + 1)] * 2))[:, :, None]
    order = count()
    queue: list[tuple[float, int, Floats, _Node]] = []

    def relax(node: _Node) -> None:
        """Queue a node at its cost without the step limit and the band, which is quick to find."""
        lower, upper = (node.lower - reach).max(axis=1), (node.upper + reach).min(axis=1)
        gaps = np.maximum(lower[:, None] - upper, lower - upper[:, None]).clip(min=0)
        if (np.linalg.norm(gaps, axis=2) <= reach[:, :, 0] + 1e-12).all():
            rows = np.column_stack(list(map(_taut, lower.T, upper.T)))
            heapq.heappush(queue, (_cost(rows), next(order), rows, _Node(lower, upper, node.sides)))

    relax(_Node(lower, upper, np.zeros(steps + 1)))
    while queue:
        _, _, rows, node = heapq.heappop(queue)
        inside = depths(rows, obstacles, band)
        if band is not None and inside[:, :-1].max() > 0:
            inside[:, -1] = 0  # Plain boxes first: their nodes are far quicker to bound.
        inside[node.sides != 0, -1] = 0  # Those rows are the concern of `_room`.
        if inside.max() > 0:
            row, box = np.unravel_index(np.argmax(inside), inside.shape)
            banded = band is not None and box == len(obstacles) - 1
            for child in _children(node, int(row), obstacles[int(box)], banded):
                relax(child)
        elif _room(rows, node, max_step, band)[0].min() > -_TOLERANCE:
            return rows
        elif (exact := _solve(rows, node, max_step, band)) is not None:
            heapq.heappush(queue, (_cost(exact), next(order), exact, node))
    raise ProblemError(f"no safe path of {steps} steps of at most {max_step}")


def _children(node: _Node, row: int, box: Boxes, banded: bool) -> Iterator[_Node]:
    """Regions for the row that do not overlap, and between them hold all but the obstacle."""
    for axis in (0, 1):
        near, far = box.lower[0, axis], box.upper[0, axis]
        yield _confined(node, row, axis, -np.inf, near)
        yield _confined(node, row, axis, far, np.inf)
        node = _confined(node, row, axis, near, far)
    for side in (-1, 1) if banded else ():
        yield node._replace(sides=np.where(np.arange(len(node.sides)) == row, side, node.sides))


def _confined(node: _Node, row: int, axis: int, low: float, high: float) -> _Node:
    lower, upper = node.lower.copy(), node.upper.copy()
    lower[row, axis], upper[row, axis] = max(low, lower[row, axis]), min(high, upper[row, axis])
    return _Node(lower, upper, node.sides)


def _cost(rows: Floats) -> float:
    return float((np.diff(rows, axis=0) ** 2).sum())


def _taut(lower: Floats, upper: Floats) -> Floats:
    """The least Σ Δ² within bounds: the string touches where the chord breaks them most."""
    low, high = lower.tolist(), upper.tolist()
    string, spans = list(low), [(0, len(low) - 1)]
    while spans:
        first, last = spans.pop()
        worst, pin = 0.0, None
        for i in range(first + 1, last):
            string[i] = string[first] + (string[last] - string[first]) * (i - first) / (
                last - first
            )
            if (breach := max(low[i] - string[i], string[i] - high[i])) > worst:
                worst, pin = breach, i
        if pin is not None:
            string[pin] = min(max(string[pin], low[pin]), high[pin])
            spans += [(first, pin), (pin, last)]
    return np.array(string)


def _room(rows: Floats, node: _Node, max_step: float, band: Band | None) -> tuple[Floats, Floats]:
    """The constraints that `_taut` ignores, as values that must be 0 or more, with slopes."""
    steps, picks = np.diff(rows, axis=0), np.eye(len(rows))
    values = [1 - (steps**2).sum(axis=1) / max_step**2]
    slopes = [-2 * np.diff(picks, axis=0)[:, :, None] * steps[:, None] / max_step**2]
    if band is not None:
        signed = (picks * node.sides)[node.sides != 0]
        values.append(signed @ rows @ band.normal - band.half_width - 2 * _TOLERANCE)
        slopes.append(signed[:, :, None] * band.normal)
    return np.concatenate(values), np.concatenate(slopes).reshape(-1, rows.size)


def _solve(rows: Floats, node: _Node, max_step: float, band: Band | None) -> Floats | None:
    """The node's exact optimum, or None if it has none."""
    difference = np.kron(np.diff(np.eye(len(rows)), axis=0), np.eye(2))
    result = minimize(
        lambda flat: (_cost(flat.reshape(-1, 2)), 2 * difference.T @ difference @ flat),
        rows.ravel(),
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([np.minimum(node.lower, node.upper).ravel(), node.upper.ravel()]),
        constraints={
            "type": "ineq",
            "fun": lambda flat: _room(flat.reshape(-1, 2), node, max_step, band)[0],
            "jac": lambda flat: _room(flat.reshape(-1, 2), node, max_step, band)[1],
        },
        options={"ftol": 1e-12, "maxiter": 500},
    )
    found = result.x.reshape(-1, 2).clip(node.lower, node.upper)
    return found if _room(found, node, max_step, band)[0].min() > -_TOLERANCE else None
