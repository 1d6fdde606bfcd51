"""Learning a model, asking it questions, and storing it."""

from constraint_learning_ros.model.learning import fit, learn, selection_for
from constraint_learning_ros.model.model import Model

__all__ = ["Model", "fit", "learn", "selection_for"]
