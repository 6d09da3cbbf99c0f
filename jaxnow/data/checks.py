"""Faults in the data that are refused before any model runs."""

import numpy as np

from jaxnow.data import periods as calendar
from jaxnow.data import transforms
from jaxnow.data.observed import Observed
from jaxnow.data.series import Series
from jaxnow.errors import InputError


def always_positive(series: Series) -> bool:
    """Whether every transform can take every value, so that no origin needs checking."""
    columns = (column for feed in series.feeds for column in feed.columns.values())
    plain = not any(part and part.computed for part in (series.feed, series.divisor))
    plain = plain and not series.year_starts
    return plain and not any((column.changes <= 0).any() for column in columns)


def check_transform(seen: Observed) -> None:
    """Refuse a level in the sample that the transform cannot take."""
    periods, levels = seen.levels
    before = calendar.last_ended(seen.frequency, seen.since - 1)
    start = int(np.searchsorted(periods, before, "right"))
    start = max(start - transforms.reach(seen.transform, seen.frequency) - seen.cumulate + 1, 0)
    bad = start + np.flatnonzero(transforms.unfit(seen.transform, levels[start:]))
    if len(bad):
        when = calendar.label(seen.frequency, int(periods[bad[0]]))
        need = "positive" if seen.transform in transforms.NEEDS_POSITIVE else "non-zero"
        others = f" (and in {len(bad) - 1} later periods)" if len(bad) > 1 else ""
        raise InputError(
            f"[series.{seen.name}]: '{seen.transform}' needs {need} values, but {seen.basis[1]} is "
            f"{levels[bad[0]]:g} in {when}{others}. "
            f'Use transform = "diff", or leave that value out with drop = ["{when}"].'
        )


def check_target(series: Series) -> None:
    """A target needs calendar periods, and one meaning in all its vintages."""
    if series.frequency not in calendar.MONTHS:
        raise InputError(
            f"The target '{series.name}' is {calendar.NAMES[series.frequency]}, but targets are "
            f'monthly, quarterly or annual. Under [series.{series.name}], add frequency = "M" '
            'and aggregate = "mean".'
        )
    if series.transform is None and len(series.codes - {0}) > 1:
        raise InputError(
            f"The transform code of the target '{series.name}' changes between vintages. "
            f"Set `transform` under [series.{series.name}]."
        )
