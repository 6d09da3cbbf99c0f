"""The config's [[data]] and [series.*] tables."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from jaxnow.data import periods as calendar
from jaxnow.data.aggregation import Aggregate
from jaxnow.data.periods import Frequency
from jaxnow.data.transforms import Transform


class Settings(BaseModel):
    """A table of the config: it is frozen, and an unknown key is an error."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else (value,)


def _checked_span(text: str) -> str:
    calendar.span(text)
    return text


def _nonzero(value: float) -> float:
    if value == 0:
        raise ValueError("0 is not allowed here")
    return value


OneOrMany = BeforeValidator(_listed)
Names = Annotated[tuple[str, ...], OneOrMany]
Span = Annotated[str, BeforeValidator(str), AfterValidator(_checked_span)]
"""A date, a period or a range of them, such as "2020-03..2020-09"."""


class SeriesDefaults(Settings):
    transform: Transform | None = None
    scale: Annotated[float, AfterValidator(_nonzero)] | None = None
    lag_days: Annotated[int, Field(ge=-366, le=3660)] | None = None
    release_day: Annotated[int, Field(ge=-31, le=62), AfterValidator(_nonzero)] | None = None


class ReadSettings(Settings):
    """What settles a file's reading where detection cannot."""

    sheet: Annotated[Names, Field(min_length=1)] | None = None
    encoding: str | None = None
    separator: Literal[",", ";", "\t", "|", " "] | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_column: str | None = None
    frequency: Frequency | None = None  # which to keep, where a series comes at several
    fiscal_year_ends: Annotated[int, Field(ge=1, le=12)] | None = None  # its last month


class SourceSettings(SeriesDefaults, ReadSettings):
    path: str | None = None
    name: str | None = None
    vintage: Span | None = None
    columns: Annotated[Names, Field(min_length=1)] | None = None  # keep only these


class SeriesSettings(SeriesDefaults):
    group: Annotated[str, Field(min_length=1)] | None = None  # its block in news and charts
    source: str | None = None
    column: Annotated[Names, Field(min_length=1)] | None = None
    divide_by: str | None = None
    frequency: Frequency | None = None
    aggregate: Aggregate | None = None
    adjust: Literal["seasonal"] | None = None
    cumulate: Annotated[int, Field(ge=1, le=366)] = 1
    drop: Annotated[tuple[Span, ...], OneOrMany] = ()

    @model_validator(mode="after")
    def _aggregate_needs_frequency(self) -> "SeriesSettings":
        if self.aggregate and not self.frequency:
            raise ValueError('`aggregate` needs a frequency to aggregate to. Add frequency = "M"')
        return self
