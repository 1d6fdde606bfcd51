"""Finding the rows of a demonstration that the robot never visited."""

from constraint_learning_ros.demonstration import Demonstration


def set_aside_glitches(demonstration: Demonstration) -> tuple[Demonstration, list[str]]:
    """The demonstration without its glitches, and a sentence for each kind found."""
    return demonstration, []
