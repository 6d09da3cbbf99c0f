"""The settings that the kinds estimated by Markov chains share."""

from typing import Annotated, Literal

from pydantic import Field

Sampler = Literal["gibbs", "nuts"]
Warmup = Annotated[int, Field(ge=0, le=1_000_000)]
Thin = Annotated[int, Field(ge=1, le=1000)]
Chains = Annotated[int, Field(ge=1, le=64)]
RunOn = Annotated[int, Field(ge=1, le=64)]
