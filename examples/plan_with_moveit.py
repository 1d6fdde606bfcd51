"""Plan with moveit_py under the learned constraint, and have the learner check the result.

It needs MoveIt 2 with your robot's configuration package, its joint states, and a running learner
that has learned from this arm. It moves the robot only with --execute.

python examples/plan_with_moveit.py --robot panda --package moveit_resources_panda_moveit_config \\
    --group panda_arm --position 0.4 0.1 0.4 --angles 0 0 0.3
"""

import argparse
import sys

from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from tf_transformations import quaternion_from_euler, quaternion_multiply

from constraint_learning_ros import ConstraintLearningError, Verdict
from constraint_learning_ros.msg import LearnedSets
from constraint_learning_ros.nodes.client import LearnerClient
from constraint_learning_ros.nodes.moveit_helper import plan_safely


def goal_pose(sets: LearnedSets, position: list[float], angles: list[float]) -> PoseStamped:
    """The pose with these features. Its angles are measured from the reference orientation."""
    turn = sets.reference_orientation
    turned = quaternion_multiply(quaternion_from_euler(*angles), [turn.x, turn.y, turn.z, turn.w])
    pose = Pose(
        position=Point(**dict(zip("xyz", position, strict=True))),
        orientation=Quaternion(**dict(zip("xyzw", map(float, turned), strict=True))),
    )
    goal = PoseStamped(pose=pose)
    goal.header.frame_id = sets.header.frame_id
    return goal


def start_moveit(robot: str, package: str) -> object:
    from moveit.planning import MoveItPy
    from moveit_configs_utils import MoveItConfigsBuilder

    builder = MoveItConfigsBuilder(robot, package_name=package)
    config = builder.planning_pipelines(pipelines=["ompl"]).to_moveit_configs().to_dict()
    config["planning_pipelines"] = {"pipeline_names": ["ompl"]}
    config["plan_request_params"] = {
        "planning_pipeline": "ompl",
        "planning_time": 10.0,
        "planning_attempts": 1,
        "max_velocity_scaling_factor": 0.1,
        "max_acceleration_scaling_factor": 0.1,
    }
    return MoveItPy(node_name="plan_with_moveit", config_dict=config)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--robot", required=True, help="its name in the MoveIt configuration")
    parser.add_argument("--package", required=True, help="the MoveIt configuration package")
    parser.add_argument("--group", required=True, help="the planning group")
    parser.add_argument("--position", type=float, nargs=3, required=True, help="x y z")
    parser.add_argument("--angles", type=float, nargs=3, default=[0.0] * 3, help="roll pitch yaw")
    parser.add_argument("--execute", action="store_true", help="move the robot")
    given = parser.parse_args()

    with LearnerClient() as learner:
        sets = learner.learned_sets(timeout=60.0)
        goal = goal_pose(sets, given.position, given.angles)
        verdict = learner.query_pose(goal).verdict
        if verdict != Verdict.SAFE:
            sys.exit(f"the goal is {verdict}")
        print("the goal is safe")

        moveit = start_moveit(given.robot, given.package)
        try:
            arm = moveit.get_planning_component(given.group)
            arm.set_start_state_to_current_state()
            arm.set_goal_state(pose_stamped_msg=goal, pose_link=sets.tip_link)
            trajectory = plan_safely(moveit, arm, learner)
            print(f"the plan's {len(trajectory)} waypoints are safe")
            if given.execute:
                moveit.execute(trajectory, controllers=[])
        finally:
            moveit.shutdown()


if __name__ == "__main__":
    try:
        main()
    except ConstraintLearningError as error:
        sys.exit(f"error: {error}")
