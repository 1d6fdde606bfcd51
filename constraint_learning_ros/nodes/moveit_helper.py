"""Planning with moveit_py under what the learner has proven. Importing this needs moveit_msgs."""

import logging
from typing import Any

from constraint_learning_ros.errors import PlanningError
from constraint_learning_ros.nodes.client import LearnerClient
from constraint_learning_ros.nodes.moveit_messages import constraints_message, object_message
from constraint_learning_ros.planning.moveit import MoveItConstraints, to_moveit
from constraint_learning_ros.planning.moveit_fields import NAME
from constraint_learning_ros.verdict import Verdict

__all__ = ["apply_constraints", "plan_safely"]

_log = logging.getLogger(__name__)


def apply_constraints(moveit: Any, component: Any, constraints: MoveItConstraints) -> None:
    """Put the obstacles into a MoveItPy's scene, and the path constraints on a PlanningComponent.

    Plan with this very component: `get_planning_component` makes a new one each time.
    """
    monitor = moveit.get_planning_scene_monitor()
    with monitor.read_only() as scene:
        for name in (constraints.link, constraints.frame):
            if not scene.knows_frame_transform(name):
                raise PlanningError(f"MoveIt does not know '{name}', and would let every pose pass")
    # This takes the scene's lock itself.
    monitor.process_collision_object(object_message(constraints.collision_objects, NAME))
    component.set_path_constraints(constraints_message(constraints.path_constraints))
    for warning in constraints.warnings:
        _log.warning("%s", warning)


def plan_safely(
    moveit: Any,
    component: Any,
    learner: LearnerClient,
    link: str | None = None,
    frame: str | None = None,
) -> Any:
    """Plan to the component's goal, and return the RobotTrajectory only if it is proven safe.

    The learner must have learned from this arm's joints, or it cannot judge a joint trajectory.

    Raises:
        PlanningError: There is no plan, or it is not proven safe.
        NodeError: The learner did not answer.
    """
    apply_constraints(moveit, component, to_moveit(learner.learned_sets(), link, frame))
    plan = component.plan()
    if not plan:
        raise PlanningError("MoveIt found no plan within what is proven safe")
    # MoveIt tests constraints at intervals, and rounds the path's corners afterwards.
    reply = learner.query_path(plan.trajectory.get_robot_trajectory_msg().joint_trajectory)
    if reply.verdict != Verdict.SAFE:
        raise PlanningError(f"the plan is {reply.verdict} from waypoint {reply.not_safe[0]} on")
    return plan.trajectory
