"""What moves, what moving costs, and the features in which a rule is written."""

from constraint_learning_ros.systems.base import Limits, System
from constraint_learning_ros.systems.building import make_cost, make_features, make_system
from constraint_learning_ros.systems.costs import Cost
from constraint_learning_ros.systems.features import FeatureMap

__all__ = ["Cost", "FeatureMap", "Limits", "System", "make_cost", "make_features", "make_system"]
