"""Trajectories that are cheaper than a demonstration, and so must break the unknown rule."""

from constraint_learning_ros.sampling.sampler import (
    sample_demonstration,
    sample_demonstrations,
    sampling_assumptions,
)

__all__ = ["sample_demonstration", "sample_demonstrations", "sampling_assumptions"]
