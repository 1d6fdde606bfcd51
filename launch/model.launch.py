"""Answer from a saved model."""

from launch import LaunchDescription

from constraint_learning_ros.nodes.graph import NodeSpec
from constraint_learning_ros.nodes.launching import Values, describe, existing


def graph(values: Values) -> list[NodeSpec]:
    model = {"model": str(existing(values, "model"))}
    return [NodeSpec("constraint_learner", existing(values, "params_file"), model)]


def generate_launch_description() -> LaunchDescription:
    return describe({"model": (None, "A file written by `learn` or by the learner.")}, graph)
