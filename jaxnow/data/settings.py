"""The config's [[data]] and [series.*] tables."""

import zoneinfo
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    field_serializer,
    model_validator,
)

from jaxnow.data import periods as calendar
from jaxnow.data.aggregation import Aggregate
from jaxnow.data.periods import Frequency
from jaxnow.data.roles import Role
from jaxnow.data.transforms import Transform
from jaxnow.data.workdays import checked_country
from jaxnow.errors import suggest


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
    release_dates: str | None = None  # a file of periods and the days of their first releases
    replay_lag_days: Annotated[int, Field(ge=0, le=3660)] | None = None
    believe: StrictBool | Annotated[tuple[Span, ...], OneOrMany] | None = None  # never set aside


def _checked_zone(name: str) -> str:
    if name not in (known := zoneinfo.available_timezones()):
        raise ValueError(f"there is no time zone '{name}'. {suggest(name, known)}")
    return name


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
    fiscal_year_named: Literal["start", "end"] | None = None  # which of its years FY2019 names
    time_zone: Annotated[str, AfterValidator(_checked_zone)] | None = None
    periods_back: Annotated[int, Field(ge=0, le=12)] | None = None  # from dates of release


class SourceSettings(SeriesDefaults, ReadSettings):
    path: str | None = None
    name: str | None = None
    vintage: Span | None = None
    columns: Annotated[Names, Field(min_length=1)] | None = None  # keep only these


class SeriesSettings(SeriesDefaults):
    label: Annotated[str, Field(min_length=1)] | None = None  # its name for readers
    group: Annotated[str, Field(min_length=1)] | None = None  # its block in news and charts
    role: Role = "other"  # what kind of indicator it is, for a learnt prior
    formula: Annotated[Names, Field(min_length=1)] | None = None
    source: Annotated[Names, Field(min_length=1)] | None = None
    column: Annotated[Names, Field(min_length=1)] | None = None
    divide_by: str | None = None
    frequency: Frequency | None = None
    aggregate: Aggregate | None = None
    adjust: Literal["seasonal"] | None = None
    calendar: Annotated[str, AfterValidator(checked_country)] | None = None
    known_ahead: StrictBool = False  # its future values are known, as a calendar's are
    # Its values cumulate within each calendar year, or each year that starts in this month.
    year_to_date: StrictBool | Annotated[int, Field(ge=1, le=12)] | None = None
    cumulate: Annotated[int, Field(ge=1, le=366)] = 1
    drop: Annotated[tuple[Span, ...], OneOrMany] = ()

    @field_serializer("source", "formula")
    def _as_written(self, source: tuple[str, ...] | None) -> tuple[str, ...] | str | None:
        """Stored runs know a model by its settings, in which a lone source is a plain name."""
        return source[0] if source and len(source) == 1 else source

    @model_validator(mode="after")
    def _keys_agree(self) -> "SeriesSettings":
        if self.aggregate and not self.frequency:
            raise ValueError('`aggregate` needs a frequency to aggregate to. Add frequency = "M"')
        if self.calendar and not self.adjust:
            raise ValueError('`calendar` is part of the adjustment. Add adjust = "seasonal"')
        if self.formula is not None and (self.column or self.divide_by):
            raise ValueError("a `formula` takes the place of `column` and `divide_by`. Remove them")
        return self
