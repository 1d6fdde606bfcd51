import numpy as np
import pytest

from constraint_learning_ros import Demonstration, learn, parse_problem


@pytest.fixture(scope="session")
def planar():
    """Learns in the plane from given safe points and unsafe trajectories, with no sampling."""

    def make(family, safe, unsafe=(), time="discrete", solver="auto", **keys):
        constraint = {"family": family, "features": ["x", "y"], "lower": [0, 0], "upper": [10, 10]}
        problem = {
            "system": {"type": "point", "state": ["x", "y"]},
            "time": time,
            "constraint": {k: v for k, v in {**constraint, **keys}.items() if v is not None},
            "sampling": {"samples_per_window": 0},
        }
        failures = [
            Demonstration(np.reshape(rows, (-1, 2)), "xy", name=f"failure{index}")
            for index, rows in enumerate(unsafe)
        ]
        shown = [Demonstration(safe, "xy", name="shown")]
        return learn(parse_problem(problem), shown, unsafe=failures, solver=solver)

    return make


@pytest.fixture(scope="session")
def walled(planar):
    """One box that holds [4, 6]² and lies within [2, 8]²."""

    def make(time="discrete", **keys):
        safe = [[2, 5], [8, 5], [5, 2], [5, 8]]
        return planar("unsafe_boxes", safe, [[4, 4], [6, 6]], time, count=1, **keys)

    return make
