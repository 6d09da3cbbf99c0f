"""What readers call a run's series, and the units of their values."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

from jaxnow.data import periods as calendar
from jaxnow.report import wording
from jaxnow.report.headline import as_adjusted, headlines, latest_table
from jaxnow.runs.run import Run


class Names:
    def __init__(self, run: Run | None) -> None:
        self.run = run
        self._config = run.config.get("series", {}) if run else {}

    @cached_property
    def _stored(self) -> dict[str, dict[str, Any]]:
        """The settings in force, which may come from a source's defaults or a file's codes."""
        rows = latest_table(self.run, "targets").to_dict("records") if self.run else []
        return {row["series"]: row for row in rows}

    def label(self, series: str) -> str:
        return wording.shortened(self._config.get(series, {}).get("label") or series, 200)

    def units(self, series: str, period: str) -> str:
        return as_adjusted(self._measure(series, period), self.run, series, period)

    def _measure(self, series: str, period: str) -> str:
        settings = self._stored.get(series) or self._config.get(series, {})
        frequency = calendar.parse(period)[0] if period else "M"
        units = wording.units({"scale": 1} | settings, frequency)
        return "level" if units == "in the file's units" else units

    def short_units(self, series: str, period: str) -> str:
        return self._measure(series, period).replace("% growth", "%").removesuffix(" before")

    def points(self, series: str, period: str) -> str:
        """The unit of a difference between two of its values."""
        return "percentage points" if self.units(series, period)[:1] == "%" else "units"

    def decimals(self, series: str, period: str, figures: Iterable[float]) -> int:
        """Those of the headline, if the folder has one of this period, or else of the figures."""
        if self.run and self.run.has("forecasts"):
            for lead in headlines(self.run):
                if lead.series == series and period in set(lead.forecasts["period"]):
                    return lead.decimals
        return wording.decimals(figures)

    def worded(self, figure: str, series: str, period: str) -> str:
        units = self.short_units(series, period)
        return figure + (units if units[:1] in "%" else f" ({units})")
