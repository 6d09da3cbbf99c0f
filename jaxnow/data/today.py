"""The files as they are on a day: what they hold is out, whatever a guessed lag says."""

from dataclasses import replace

from jaxnow.data import periods as calendar
from jaxnow.data.feeds import Feed
from jaxnow.data.release_dates import ReleaseDates
from jaxnow.data.source import Column


def as_it_stands(feed: Feed, today: int) -> Feed:
    """The feed with all its values out by `today`, but for periods that have not begun.

    Earlier days see what they saw, so the past still replays by the config's lags.
    """
    if feed.real_time:
        columns = {name: _downloaded(one, feed, today) for name, one in feed.columns.items()}
        same = all(columns[name] is one for name, one in feed.columns.items())
        return feed if same else replace(feed, columns=columns, _last_read={})
    early = {
        period: today
        for periods in (column.periods for column in feed.columns.values())
        for period in periods[feed.due(periods) > today].tolist()
        if calendar.first_day(feed.frequency, period) <= today
    }
    if not early:
        return feed
    listed = dict(zip(*(part.tolist() for part in feed.release_dates), strict=True))
    return replace(feed, release_dates=ReleaseDates.of(listed | early))


def _downloaded(column: Column, feed: Feed, today: int) -> Column:
    """A last vintage that is named only by this month would else count from the month's end."""
    if column.dated or feed.release_day is not None or not column.real_time:
        return column
    days = column.vintages.copy()
    if days[-1] <= today or calendar.month_of(days[-1]) > calendar.month_of(today):
        return column
    days[-1] = today
    return replace(column, vintages=days)
