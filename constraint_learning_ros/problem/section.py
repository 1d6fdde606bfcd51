"""What all sections of a problem file share."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """An immutable part of a problem file that refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
