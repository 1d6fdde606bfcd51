"""Globally optimal motions of a point among boxes in the plane."""

import heapq
from itertools import count, product

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.sparse.csgraph import dijkstra

from constraint_learning_ros.arrays import Floats
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.geometry.boxes import Boxes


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


def optimal_rows(
    start: ArrayLike, goal: ArrayLike, obstacles: Boxes, max_step: float, steps: int | None = None
) -> Floats:
    """The rows, shape (steps + 1, 2), that minimise Σ‖Δ‖² with none inside an obstacle.

    Branch and bound: a node confines each row to a rectangle, which makes the problem convex, and a
    row found inside an obstacle is sent to each of its four sides in turn. The first node taken
    whose optimum is safe is therefore the global optimum. By default the steps are as many as
    give a pace of two thirds of `max_step`.
    """
    route = shortest_path(start, goal, obstacles)
    if steps is None:
        length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
        steps = max(int(np.ceil(1.5 * length / max_step)), 2)
    lower, upper = np.full((steps + 1, 2), -np.inf), np.full((steps + 1, 2), np.inf)
    lower[[0, -1]] = upper[[0, -1]] = route[[0, -1]]
    order = count()
    nodes: list[tuple[float, int, Floats, Floats, Floats]] = []

    def push(rows: Floats, lower: Floats, upper: Floats) -> None:
        heapq.heappush(nodes, (_cost(rows), next(order), rows, lower, upper))

    def relax(lower: Floats, upper: Floats) -> None:
        reach = max_step * np.abs(np.subtract.outer(*[np.arange(len(lower))] * 2))[:, :, None]
        lower, upper = (lower - reach).max(axis=1), (upper + reach).min(axis=1)
        if (lower <= upper + 1e-12).all():
            push(np.column_stack(list(map(_taut, lower.T, upper.T))), lower, upper)

    relax(lower, upper)
    while nodes:
        _, _, rows, lower, upper = heapq.heappop(nodes)
        depths = np.minimum(rows[:, None] - obstacles.lower, obstacles.upper - rows[:, None]).min(2)
        if depths.max() > 0:
            row, box = np.unravel_index(np.argmax(depths), depths.shape)
            for axis in (0, 1):
                near, far = obstacles.lower[box, axis], obstacles.upper[box, axis]
                before, after = upper.copy(), lower.copy()
                before[row, axis], after[row, axis] = (
                    min(near, upper[row, axis]),
                    max(far, lower[row, axis]),
                )
                relax(lower, before)
                relax(after, upper)
                lower, upper = lower.copy(), upper.copy()
                lower[row, axis], upper[row, axis] = (
                    max(near, lower[row, axis]),
                    min(far, upper[row, axis]),
                )
        elif np.linalg.norm(np.diff(rows, axis=0), axis=1).max() <= max_step * (1 + 1e-9):
            return rows
        elif (limited := _with_step_limit(rows, lower, upper, max_step)) is not None:
            push(limited, lower, upper)
    raise ProblemError(f"no safe path of {steps} steps of at most {max_step}")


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


def _with_step_limit(rows: Floats, lower: Floats, upper: Floats, max_step: float) -> Floats | None:
    """The node's optimum with ‖Δ‖ ≤ max_step as well, or None if there is none."""
    difference = np.diff(np.eye(len(rows)), axis=0)

    def steps(flat: Floats) -> Floats:
        return difference @ flat.reshape(-1, 2)

    def room(flat: Floats) -> Floats:
        return max_step**2 - (steps(flat) ** 2).sum(axis=1)

    def slopes(flat: Floats) -> Floats:
        return -2 * (difference[:, :, None] * steps(flat)[:, None]).reshape(len(difference), -1)

    result = minimize(
        lambda flat: (-room(flat).sum(), -slopes(flat).sum(axis=0)),
        rows.ravel(),
        jac=True,
        method="SLSQP",
        bounds=np.column_stack([np.minimum(lower, upper).ravel(), upper.ravel()]),
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"ftol": 1e-12, "maxiter": 500},
    )
    found = result.x.reshape(-1, 2).clip(lower, upper)
    return found if room(found.ravel()).min() > -1e-9 * max_step**2 else None
