"""The day of a nowcast, and the periods that it speaks of."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import pandas as pd

from jaxnow import clock
from jaxnow.api.messages import warn
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LATEST, MONTHS, DateLike
from jaxnow.data.timetable import Timetable
from jaxnow.errors import InputError
from jaxnow.report.wording import listing
from jaxnow.runs.published import nowcasts

Dated = Literal["today", "data", "replay"]
_OLD_DAYS = 61  # files are plainly old once their next value would have come this long ago


@dataclass(frozen=True, eq=False)
class Occasion:
    """A study on one day: `today` as its files are, by their old `data`, or in a `replay`."""

    study: Study
    origin: int
    dated: Dated

    @classmethod
    def of(cls, study: Study, as_of: DateLike | None, today: DateLike | None) -> "Occasion":
        study.check([])
        dataset, now = study.plan.dataset, clock.today()
        if as_of is not None and today is not None:
            raise InputError(
                "--as-of replays a past day, and --today takes the files as they are. Give one."
            )
        if as_of is not None:
            occasion = cls(study, calendar.to_day(as_of), "replay")
        elif today is None and now - (newest := dataset.latest_day()) > _patience(study):
            occasion = cls(study, newest, "data")
        else:
            day = now if today is None else calendar.to_day(today)
            if day > now + 1:  # it may be tomorrow in another time zone
                raise InputError(
                    f"--today {calendar.day_label(day)} lies in the future: it is "
                    f"{calendar.day_label(now)}. Correct it, or leave it out."
                )
            plan = replace(study.plan, dataset=dataset.on(day))
            occasion = cls(replace(study, plan=plan), day, "today")
        occasion._warn_of_hidden_values()
        return occasion

    @property
    def date(self) -> str:
        return calendar.day_label(self.origin)

    def open_periods(self, series: str) -> list[int]:
        """A target's periods that are forecast, from the oldest that is not yet published."""
        plan = self.study.plan
        for model in (plan.models[name] for name in self.study.picked):
            if series in (model.targets or ()):
                request = plan.request(model, plan.snapshot(model, self.origin))
                return sorted(request.periods(series))
        return []

    def leading_periods(self, series: str) -> list[int]:
        """The oldest unpublished period; if that one has ended, the next too."""
        now = int(calendar.period_of(self.study.plan.dataset.series(series).frequency, self.origin))
        periods = self.open_periods(series) or [now]
        return periods[: 1 + (periods[0] < now)]

    def leads(self, period: str | pd.Period | None) -> dict[str, str]:
        """The period to lead with, by target: `period` where it fits, and else the oldest."""
        dataset, offered = self.study.plan.dataset, {}
        for name in self.study.config.target.series:
            frequency = dataset.series(name).frequency
            offered[name] = [calendar.label(frequency, one) for one in self.open_periods(name)]
        wanted = None if period is None else calendar.label(*calendar.parse(str(period)))
        if wanted is not None and not any(wanted in labels for labels in offered.values()):
            choices = list(dict.fromkeys(one for labels in offered.values() for one in labels))
            raise InputError(
                f"--period {period} is not forecast on {self.date}. Choose from "
                f"{listing(choices)}, or widen [target]'s horizons."
            )
        return {
            name: wanted if wanted in labels else labels[0]
            for name, labels in offered.items()
            if labels
        }

    @cached_property
    def timetable(self) -> Timetable:
        """With what the folder has seen of the releases, unless the day is not a real one."""
        dataset, folder = self.study.plan.dataset, self.study.folder
        if self.dated != "today":
            return Timetable(dataset, self.origin)
        real = [one for one in nowcasts(folder) if one.get("dated") == "today"]
        tables = (
            folder.read_table(one["id"], "sightings")
            for one in reversed(real)
            if one["last_origin"] <= self.date
        )
        earlier = next((table for table in tables if table is not None), None)
        return Timetable.learnt(dataset, self.study.plan.used, self.origin, earlier)

    def _warn_of_hidden_values(self) -> None:
        """In a replay, only of files that end by its day: later files hide much, as they must."""
        dataset = self.study.plan.dataset
        early: list[str] = []
        ahead: list[str] = []
        month_end = calendar.last_day("M", calendar.month_of(self.origin))
        for name in self.study.picked_plan.used:
            series = dataset.series(name)
            if series.real_time or dataset.known_ahead(name):
                continue
            held = series.at(LATEST, lagged=False).levels.periods[-1:].tolist()
            if held > series.at(self.origin).levels.periods[-1:].tolist():
                # A monthly survey may be out within its month; a quarter's figure is not.
                end = calendar.last_day(series.frequency, held[0])
                out = end <= (month_end if series.frequency in MONTHS else self.origin)
                value = f"{name} {calendar.label(series.frequency, held[0])}"
                (early if out else ahead).append(value)
        if early and self.dated == "replay":
            warn(
                f"as of {self.date}, `lag_days` hides values that the files hold: "
                f"{listing(early, 30)}. If they were out by then, use --today in place of --as-of"
            )
        if ahead and self.dated != "replay":
            warn(
                f"the files run past {self.date}, and those values are not used: {listing(ahead)}."
                " If a series is a calendar, give it known_ahead = true"
            )


def _patience(study: Study) -> int:
    """The days after their last release for which the files may still be up to date."""
    frequencies = (study.plan.dataset.series(name).frequency for name in study.plan.used)
    return 31 * min(MONTHS.get(one, 1) for one in frequencies) + _OLD_DAYS
