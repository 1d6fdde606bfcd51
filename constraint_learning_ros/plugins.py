"""Loading a user's class from its name in a problem file, `package.module:Class`."""

from importlib import import_module
from typing import Any

from constraint_learning_ros.errors import ProblemError

PLUGIN_PATTERN = r"^[A-Za-z_][\w.]*:[A-Za-z_]\w*$"


def load_plugin(name: str, base: type) -> Any:
    """Import the class `name`. It must derive from `base`, so a file cannot call just anything."""
    module, _, attribute = name.partition(":")
    try:
        found = getattr(import_module(module), attribute)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise ProblemError(f"cannot load '{name}': {error}. Is it on PYTHONPATH?") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ProblemError(f"'{name}' must be a subclass of {base.__module__}.{base.__name__}")
    return found
