"""The `system` section: what moves, and the limits known beforehand."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from constraint_learning_ros.problem.section import Section


class PointSpec(Section):
    """A point that moves freely in any number of named coordinates."""

    type: Literal["point"]
    state: tuple[str, ...] = Field(min_length=1)
    max_step: float | None = Field(default=None, gt=0)
    lower: tuple[float, ...] | None = None
    upper: tuple[float, ...] | None = None


class PoseSpec(Section):
    """A free end effector."""

    type: Literal["pose"]


class ArmSpec(Section):
    """A serial chain of a URDF."""

    type: Literal["arm"]
    urdf: str
    tip_link: str
    base_link: str | None = None


SystemSpec: TypeAlias = Annotated[PointSpec | PoseSpec | ArmSpec, Field(discriminator="type")]
