"""Ask a running learner about a pose, a batch and a path.

constraint-learning demo arm --stay     # then, in the ROS domain that it names:
python examples/ask_the_learner.py
"""

import sys

import numpy as np

from constraint_learning_ros.nodes.client import LearnerClient, NodeError

POSE = ("x", "y", "z", "qx", "qy", "qz", "qw")
TOOL_DOWN = (0.0, 1.0, 0.0, 0.0)


def main() -> None:
    with LearnerClient("/constraint_learner", timeout=5.0) as learner:
        sets = learner.learned_sets(timeout=60.0)
        print(f"revision {sets.revision}, in {sets.header.frame_id}, guaranteed: {sets.guaranteed}")

        print("pose:", learner.query_pose([0.4, 0.0, 0.3, *TOOL_DOWN]).verdict)

        rising = [[0.4, 0.0, z, *TOOL_DOWN] for z in np.linspace(0.3, 1.2, 4)]
        print("batch:", *learner.query_batch(rising, POSE).verdicts)

        reply = learner.query_path(rising, POSE)
        print(f"path: {reply.verdict}, not safe at {reply.not_safe}")


if __name__ == "__main__":
    try:
        main()
    except NodeError as error:  # No answer is no permission.
        sys.exit(f"error: {error}")
