"""Telling newer data from other data, so that a run folder never shows two studies as one.

A file's name does not tell: next month's file may have a new one, and another country's may take
the old one. So today's data is compared with what a record saw. Revisions are small beside a
series' own variation, and the gap to another series is not.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxnow.api.study import Study
from jaxnow.data import Observed
from jaxnow.data import periods as calendar
from jaxnow.data.periods import LATEST

Record = dict[str, Any]

# The median revision over the median deviation from the median; it is 1.4 for unrelated series.
_REVISION, _REVISION_IN_ANOTHER_FILE = 0.5, 0.2
_COMPARED = 240  # a series' newest values


def join_study(study: Study, record: Record, earlier: Sequence[Record]) -> None:
    """Give `record` the `study` of the earlier ones that saw the same data, or else a new one.

    Only the newest record of each study is looked at, so revisions may add up over the years.
    """
    same: dict[str, bool] = {}
    for one in reversed(earlier):
        name = str(one.setdefault("study", one["id"]))
        if name not in same:
            same[name] = one["data"] == record["data"] or _saw_this_data(study, one, record)
    record["study"] = next((name for name in same if same[name]), record["id"])
    for one in earlier:
        if same[one["study"]]:
            one["study"] = record["study"]


def _saw_this_data(study: Study, earlier: Record, record: Record) -> bool:
    """Whether each target, and at least half of each source's series, differ only by revisions."""
    stored = study.folder.read_table(earlier["id"], "snapshot")
    if stored is None:
        stored = study.folder.read_table(earlier["id"], "history")
    if stored is None:
        return False
    limit = _REVISION if _paths(earlier) == _paths(record) else _REVISION_IN_ANOTHER_FILE
    dataset, origin = study.plan.dataset, calendar.to_day(earlier["last_origin"])
    used, votes = {*study.plan.used}, defaultdict(list)
    before, now = (one["config"].get("series", {}) for one in (earlier, record))
    stored = stored.dropna(subset="value")
    periods, values = stored["period"].to_numpy(), stored["value"].to_numpy()
    for name, rows in stored.groupby("series").indices.items():
        if name not in used or _units(before.get(name, {})) != _units(now.get(name, {})):
            continue
        seen = dataset.series(name).at(origin)
        seen = seen if len(seen) else dataset.series(name).at(LATEST)
        group = name if name in study.config.target.series else seen.basis[:1]
        newest = rows[-_COMPARED:]
        then = dict(zip(periods[newest], values[newest], strict=True))
        votes[group].append(only_revised(then, seen, limit))
    return all(2 * sum(group) >= len(group) for group in votes.values())


def _paths(record: Record) -> list[str]:
    return [str(entry.get("path")) for entry in record["config"].get("data", ())]


def _units(settings: Mapping[str, Any]) -> list[Any]:
    return [settings.get(key) for key in ("transform", "scale")]


def only_revised(values: Mapping[str, float], seen: Observed, limit: float = _REVISION) -> bool:
    """Whether a series is an earlier one, revised. `values` are those, by their periods' labels."""
    first, last = (calendar.parse(label)[1] for label in (min(values), max(values)))
    common = (seen.periods >= first) & (seen.periods <= last)
    labels = [calendar.label(seen.frequency, period) for period in seen.periods[common].tolist()]
    old = np.array([values.get(label, np.nan) for label in labels])
    return _close(old, seen.values[common], limit)


def is_another_series(earlier: Observed, later: Observed) -> bool:
    """Whether two vintages, put on one base, differ by more than revisions."""
    if not len(earlier) or not len(later):
        return False
    span = later.first, later.last
    return not _close(earlier.like(later).window(*span), later.window(*span), _REVISION)


def _close(old: np.ndarray, new: np.ndarray, limit: float) -> bool:
    """Changes are compared as well as values, since any two trends look alike."""
    pairs = np.stack([old, new])[:, ~np.isnan(old + new)]
    return pairs.size > 0 and all(
        np.median(np.abs(now - then)) <= limit * np.median(np.abs(then - np.median(then))) + 1e-12
        for then, now in (pairs, np.diff(pairs))
        if len(then)
    )
