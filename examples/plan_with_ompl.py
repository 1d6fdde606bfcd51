"""Plan with OMPL (`pip install ompl`) through what a running learner has proven safe.

The learner's features must be the state of a point, as in the U shape:

constraint-learning demo u_shape --stay     # then, in the ROS domain that it names:
python examples/plan_with_ompl.py --start -3 0 --goal 0 0
"""

import argparse
import sys

import numpy as np
from ompl import base, geometric, util

from constraint_learning_ros import ConstraintLearningError, Verdict
from constraint_learning_ros.nodes.client import LearnerClient


class ClearOfBoxes(base.MotionValidator):
    """Tests whole straight motions. OMPL's own validator tests points, and so clips corners."""

    def __init__(self, space: base.SpaceInformation, lower: np.ndarray, upper: np.ndarray) -> None:
        super().__init__(space)
        self._lower, self._upper, self._size = lower, upper, space.getStateDimension()

    def clear(self, first: base.State, last: base.State) -> bool:
        start, end = np.array(first[0 : self._size]), np.array(last[0 : self._size])
        step = np.where(start == end, 1e-200, end - start)
        crossings = np.array([self._lower - start, self._upper - start]) / step
        enters = crossings.min(axis=0).max(axis=1, initial=0.0)
        leaves = crossings.max(axis=0).min(axis=1, initial=1.0)
        return bool((enters > leaves).all())

    def checkMotion(self, first: base.State, last: base.State) -> bool:
        return self.clear(first, last)


def plan(
    bounds: np.ndarray, lower: np.ndarray, upper: np.ndarray, start: list[float], goal: list[float]
) -> np.ndarray | None:
    """Waypoints within `bounds` (two rows) whose straight motions touch none of the boxes."""
    size = len(start)
    space, limits = base.RealVectorStateSpace(size), base.RealVectorBounds(size)
    for axis, (low, high) in enumerate(bounds.T):
        limits.setLow(axis, low)
        limits.setHigh(axis, high)
    space.setBounds(limits)
    setup = geometric.SimpleSetup(space)
    information = setup.getSpaceInformation()
    validator = ClearOfBoxes(information, lower, upper)
    information.setMotionValidator(validator)
    setup.setStateValidityChecker(lambda state: validator.clear(state, state))
    ends = [space.allocState(), space.allocState()]
    ends[0][0:size], ends[1][0:size] = list(start), list(goal)
    if not all(validator.clear(end, end) and space.satisfiesBounds(end) for end in ends):
        return None
    setup.setStartAndGoalStates(*ends)
    setup.setPlanner(geometric.RRTConnect(information))
    setup.solve(10.0)
    if not setup.haveExactSolutionPath():
        return None
    setup.getPathSimplifier().reduceVertices(setup.getSolutionPath())
    return np.array([state[0:size] for state in setup.getSolutionPath().getStates()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--start", type=float, nargs="+", required=True)
    parser.add_argument("--goal", type=float, nargs="+", required=True)
    given = parser.parse_args()
    util.setLogLevel(util.LOG_WARN)
    with LearnerClient() as learner:
        sets = learner.learned_sets(timeout=60.0)
        size = len(sets.features)
        if not len(given.start) == len(given.goal) == size:
            parser.error(f"the start and the goal each need {', '.join(sets.features)}")
        lower = np.reshape([box.lower for box in sets.possibly_unsafe], (-1, size))
        upper = np.reshape([box.upper for box in sets.possibly_unsafe], (-1, size))
        bounds = np.array([sets.bounds.lower, sets.bounds.upper])
        path = plan(bounds, lower, upper, given.start, given.goal)
        if path is None:
            sys.exit("no plan lies within what is proven safe")
        # The model may have changed since its sets were read.
        reply = learner.query_path(path)
        if reply.verdict != Verdict.SAFE:
            sys.exit(f"the plan is {reply.verdict}")
        print("safe" if reply.guaranteed else "safe, but not guaranteed", file=sys.stderr)
        np.savetxt(
            sys.stdout, path, fmt="%s", delimiter=",", header=",".join(sets.features), comments=""
        )


if __name__ == "__main__":
    try:
        main()
    except ConstraintLearningError as error:
        sys.exit(f"error: {error}")
