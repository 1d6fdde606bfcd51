"""From a file to rows or demonstrations."""

import json
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from constraint_learning_ros.demonstration import Demonstration
from constraint_learning_ros.errors import RecordingError
from constraint_learning_ros.recordings.options import ReadOptions
from constraint_learning_ros.recordings.stored import MARK

DEFAULTS = ReadOptions()


def read_rows(
    path: str | os.PathLike[str],
    *,
    wanted: Sequence[Sequence[str]] = (),
    options: ReadOptions = DEFAULTS,
) -> Demonstration:
    """Every row of a recording, in order."""
    try:
        lines = Path(path).read_text().splitlines()
        about = json.loads(lines.pop(0).removeprefix(MARK)) if lines[0].startswith(MARK) else {}
        names = lines[0].split(",")
        values = np.loadtxt(lines[1:], delimiter=",", ndmin=2)
    except (OSError, ValueError, IndexError) as error:
        raise RecordingError(f"cannot read {path}: {error}") from error
    timed = names[0] == "time"
    return Demonstration(
        values[:, timed:],
        names[timed:],
        time=values[:, 0] if timed else None,
        name=about.get("name", Path(path).name),
        frame=about.get("frame", ""),
    )


def read_demonstrations(
    path: str | os.PathLike[str],
    *,
    wanted: Sequence[Sequence[str]] = (),
    options: ReadOptions = DEFAULTS,
) -> list[Demonstration]:
    """The demonstrations in a recording."""
    return [read_rows(path, wanted=wanted, options=options)]


def read_demonstration(
    path: str | os.PathLike[str],
    *,
    wanted: Sequence[Sequence[str]] = (),
    options: ReadOptions = DEFAULTS,
) -> Demonstration:
    """The one demonstration in a recording."""
    return read_demonstrations(path, wanted=wanted, options=options)[0]
