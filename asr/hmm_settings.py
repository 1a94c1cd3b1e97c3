"""Settings of the HMM recogniser: the `[hmm]` table of a job file."""

from pydantic import BaseModel, ConfigDict


class HmmSettings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
