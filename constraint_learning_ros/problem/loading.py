"""Reading a problem file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from constraint_learning_ros.errors import ProblemError
from constraint_learning_ros.problem.schema import Problem


def parse_problem(content: Mapping[str, Any]) -> Problem:
    """Validate the content of a problem file."""
    try:
        return Problem.model_validate(content)
    except ValidationError as error:
        raise ProblemError(str(error)) from error


def load_problem(path: str | os.PathLike[str]) -> Problem:
    """Read and validate a problem file."""
    return parse_problem(yaml.safe_load(Path(path).read_text()))
