"""The `sampling` section."""

from pydantic import Field

from constraint_learning_ros.problem.section import Section


class SamplingSpec(Section):
    """How many cheaper trajectories to draw."""

    samples_per_window: int = Field(default=10_000, ge=0)
    seed: int = Field(default=0, ge=0)
