"""Tables and bags in, demonstrations out."""

from constraint_learning_ros.recordings.glitches import set_aside_glitches
from constraint_learning_ros.recordings.options import ReadOptions
from constraint_learning_ros.recordings.reading import (
    read_demonstration,
    read_demonstrations,
    read_rows,
)
from constraint_learning_ros.recordings.stored import write_demonstration

__all__ = [
    "ReadOptions",
    "read_demonstration",
    "read_demonstrations",
    "read_rows",
    "set_aside_glitches",
    "write_demonstration",
]
