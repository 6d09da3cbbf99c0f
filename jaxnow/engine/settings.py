"""The config's [engine] table: how forecasts are computed, never what they are."""

from typing import Annotated, Literal

from pydantic import Field, model_validator

from jaxnow.data.settings import Settings

Precision = Literal["float64", "float32"]


class EngineSettings(Settings):
    precision: Precision = "float64"
    device: Literal["auto", "cpu", "gpu", "tpu"] = "auto"
    wide: bool | None = None  # default: on an accelerator, or on several devices
    threads: Annotated[int, Field(ge=1, le=1024)] | None = None  # default: one for each core
    batch_size: Annotated[int, Field(ge=1, le=65536)] | None = None  # default: sized to the work
    memory_gb: Annotated[float, Field(gt=0)] | None = None  # for one task; default: up to 4
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None  # in a Dask cluster started here
    scheduler: str | None = None  # the address of a Dask cluster that exists

    @model_validator(mode="after")
    def _one_cluster(self) -> "EngineSettings":
        if self.workers and self.scheduler:
            raise ValueError("`workers` starts a cluster and `scheduler` joins one. Give only one")
        return self
