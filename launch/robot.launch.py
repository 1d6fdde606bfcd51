"""Record your own robot, and learn from it."""

from pathlib import Path

from launch import LaunchDescription

from constraint_learning_ros.nodes.graph import NodeSpec, default_storage, robot_graph
from constraint_learning_ros.nodes.launching import Values, describe, existing, given

ARGUMENTS = {
    "problem": (None, "The problem file."),
    "topic": ("", "The topic to record. Empty means that of params_file, or joint_states."),
    "message_type": ("", "joint_state or pose_stamped. Empty decides by the problem file."),
    "storage": (str(default_storage()), "The folder to keep files in."),
}


def graph(values: Values) -> list[NodeSpec]:
    storage = Path(values["storage"]).expanduser().absolute()
    specs = robot_graph(existing(values, "problem"), storage, existing(values, "params_file"))
    specs[0].parameters.update(given(values, "topic", "message_type"))
    return specs


def generate_launch_description() -> LaunchDescription:
    return describe(ARGUMENTS, graph)
