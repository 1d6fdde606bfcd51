"""The CSV form in which demonstrations are stored: one line about the file, then a plain table."""

import csv
import io
import json
import os

import numpy as np

from constraint_learning_ros.demonstration import Demonstration
from constraint_learning_ros.storage import replacing

MARK = "# constraint_learning_ros demonstration "
VERSION = 1


def write_demonstration(path: str | os.PathLike[str], demonstration: Demonstration) -> None:
    """Save a demonstration so that reading it gives the same bits, name and frame."""
    timed = demonstration.time is not None
    about = {
        "version": VERSION,
        "name": demonstration.name,
        "frame": demonstration.frame,
        "rows": len(demonstration),
        "timed": timed,
    }
    table = demonstration.values
    if demonstration.time is not None:
        table = np.column_stack([demonstration.time, table])
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        text.write(f"{MARK}{json.dumps(about)}\n")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(["time"] * timed + list(demonstration.columns))
        writer.writerows(row.tolist() for row in table)
        text.detach()
