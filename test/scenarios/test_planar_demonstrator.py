import numpy as np
import pytest

from constraint_learning_ros import scenarios
from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.geometry.boxes import Boxes
from constraint_learning_ros.scenarios.planar_demonstrator import shortest_path


def best_on_a_grid(scenario, rows, spacing):
    """The least cost over safe grid points, by dynamic programming: never below the optimum."""
    low, high = scenario.extent.lower[0] - 0.5, scenario.extent.upper[0] + 0.5
    ticks = [np.round(np.arange(a, b, spacing), 9) for a, b in zip(low, high, strict=True)]
    grid = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    grid = np.vstack([rows[[0, -1]], grid[~scenario.truly_unsafe(grid)]])
    squares = ((grid[:, None] - grid) ** 2).sum(axis=2)
    squares[squares > scenario.max_step**2] = np.inf
    costs = squares[0]
    for _ in rows[2:]:
        costs = (costs[:, None] + squares).min(axis=0)
    return costs[1]


@pytest.mark.parametrize(
    ("name", "task"), [("u_shape", 2), ("u_shape_random", 0), ("u_shape", 5), ("diagonal_i", 0)]
)
def test_no_path_on_a_grid_is_cheaper(name, task):
    scenario = scenarios.get(name)
    rows = scenario.demonstrate(*scenario.tasks()[task]).values
    steps = np.linalg.norm(np.diff(rows, axis=0), axis=1)
    assert not scenario.truly_unsafe(rows).any()
    assert steps.max() <= scenario.max_step * (1 + 1e-9)
    on_grid = best_on_a_grid(scenario, rows, 0.1 if name != "diagonal_i" else 0.125)
    assert 0.95 * on_grid < (steps**2).sum() <= on_grid + 1e-9


def test_the_shortest_curve_runs_along_a_face():
    route = shortest_path([-1, 0.5], [2, 0.5], Boxes(np.array([0, -3]), np.array([1, 1])))
    assert route.tolist() == [[-1, 0.5], [0, 1], [1, 1], [2, 0.5]]


def test_an_unsafe_end_is_refused():
    with pytest.raises(ProblemError, match="an end is unsafe"):
        scenarios.get("u_shape").demonstrate([-1, 0], [3, 0])
