"""A stored nowcast as the start of the news, when the files that it read are gone."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.periods import NAMES
from jaxnow.data.source import NOTHING, Values
from jaxnow.errors import InputError
from jaxnow.models import Cell
from jaxnow.runs.folder import RunFolder

_KEYS = ["model", "series", "period"]


class StoredNowcast:
    """The last nowcast in a run folder that is not after `until`, or the one that a path names."""

    def __init__(self, path: Path, dataset: Dataset, until: int) -> None:
        named = path.parent.name == "records"
        folder = RunFolder(path.parent.parent if named else path)
        self.records = [r for r in folder.manifest()["records"] if r["kind"] == "nowcast"]
        if not named:  # a folder may have been used for other data before
            self.records = [r for r in self.records if r["shown"]] or self.records
        self.record = _chosen(path, self.records, path.name if named else None, until)
        self.origin = calendar.to_day(self.record["last_origin"])
        self._dataset = dataset
        snapshot, self._forecasts, freshness = (
            _table(folder, self.record["id"], name)
            for name in ("snapshot", "forecasts", "freshness")
        )
        self._weights = folder.read_table(self.record["id"], "weights")
        self._rows = dict(iter(snapshot.groupby("series")))
        self.names = set(freshness["series"])  # absent series have no rows in the snapshot
        self._kept: dict[str, Observed] = {}

    def information_set(self, targets: Iterable[str]) -> InformationSet:
        """A stored nowcast in other units is not used: the stored levels give it in today's."""
        usable = [name for name in targets if not self.in_other_units(name)]
        rows = self._forecasts[self._forecasts["series"].isin(usable)].dropna(subset="mean")
        means = {
            (model, Cell(series, calendar.parse(period)[1])): mean
            for model, series, period, mean in rows[[*_KEYS, "mean"]].itertuples(index=False)
        }
        weights = {} if self._weights is None else weights_in(self._weights)
        return InformationSet(self.origin, self._as_of, means, weights)

    def in_other_units(self, name: str) -> bool:
        """Whether today's `transform`, `scale` or `cumulate` makes other values of the levels."""
        if (rows := self._rows.get(name)) is None:
            return False
        then, now = rows["value"].dropna().to_numpy(), self._series(name, self.origin).values
        return len(then) != len(now) or not np.allclose(then, now, rtol=1e-9, atol=0)

    def _as_of(self, day: int, names: Iterable[str]) -> Snapshot:
        return Snapshot(day, {name: self._series(name, day) for name in names})

    def _series(self, name: str, day: int) -> Observed:
        """Before the origin, as at a refit, the stored values are replayed through their lags."""
        series = self._dataset.series(name)
        seen = self._dataset.seen(name, day)
        if name not in self.names or (day < self.origin and series.real_time):
            return seen
        if name not in self._kept:
            self._kept[name] = self._restored(name)
        kept = self._kept[name]
        if day == self.origin:
            return kept
        visible = kept.levels.periods <= calendar.last_ended(seen.frequency, seen.through)
        return replace(kept, levels=kept.levels.where(visible), through=seen.through)

    def _restored(self, name: str) -> Observed:
        series = self._dataset.series(name)
        seen = series.at(self.origin)
        if (rows := self._rows.get(name)) is None:
            return replace(seen, levels=NOTHING)
        if (frequency := rows["frequency"].iloc[0]) != seen.frequency:
            raise InputError(
                f"'{name}' is {NAMES[seen.frequency]} now, but was {NAMES[frequency]} in the "
                "stored nowcast. Give --since a date, or restore the series' frequency."
            )
        periods = np.array([calendar.parse(label)[1] for label in rows["period"]], np.int64)
        levels = Values(periods, rows["level"].to_numpy(float))
        # It may have used values that came out sooner than their lag says.
        through = max(seen.through, int(calendar.last_day(frequency, periods[-1])))
        transform = series.transform or rows["transform"].iloc[0]
        return replace(seen, levels=levels, transform=transform, through=through)


def weights_in(table: pd.DataFrame) -> dict[tuple[str, Cell], dict[str, float]]:
    """A record's table of pools' weights at one origin, as an `InformationSet` holds them."""
    found: dict[tuple[str, Cell], dict[str, float]] = {}
    for model, series, period, member, weight in table[[*_KEYS, "member", "weight"]].to_numpy():
        found.setdefault((model, Cell(series, calendar.parse(period)[1])), {})[member] = weight
    return found


def _chosen(
    path: Path, records: list[dict[str, Any]], id_: str | None, until: int
) -> dict[str, Any]:
    records = [record for record in records if id_ in (None, record["id"])]
    if not records:
        raise InputError(
            f"{path} holds no nowcast. Name a folder that `nowcast` wrote, or give --since a date."
        )
    earlier = [record for record in records if calendar.to_day(record["last_origin"]) <= until]
    if not earlier:
        raise InputError(
            f"The nowcast in {path} is of {records[-1]['last_origin']}, which is after "
            f"{calendar.day_label(until)}. Set a later --as-of."
        )
    # Of equal origins, `max` takes the first, and the newest record is wanted.
    return max(reversed(earlier), key=lambda record: record["last_origin"])


def _table(folder: RunFolder, id_: str, name: str) -> pd.DataFrame:
    try:
        table = folder.read_table(id_, name)
    except (OSError, ValueError):
        table = None
    if table is None:
        raise InputError(
            f"{folder.record(id_) / name}.parquet is missing or damaged. Restore it, or give "
            "--since a date."
        )
    return table
