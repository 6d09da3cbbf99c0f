"""Where `news` begins when it is given a run folder: at the last row of its published.csv."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.stored import StoredNowcast
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import warn
from jaxnow.api.records.definitions import definition
from jaxnow.api.records.judgement import Judgement, headline_of
from jaxnow.api.records.ledger import came_out
from jaxnow.api.records.starts import as_published, remade, starting_from
from jaxnow.api.records.studies import is_another_series
from jaxnow.data import periods as calendar
from jaxnow.errors import InputError
from jaxnow.files import code_digest
from jaxnow.models import Cell
from jaxnow.report.headline import came_out_sentence
from jaxnow.runs.folder import MANIFEST, RunFolder
from jaxnow.runs.published import as_given, read_published, record_of


class Beginning:
    """`path` is a run folder or one of its records. Without one it is the study's own folder, where
    today's nowcast, if it has been made already, is not its own start."""

    def __init__(self, occasion: Occasion, judgement: Judgement, path: Any) -> None:
        self._occasion, self._study = occasion, occasion.study
        self._path = self._study.folder.path if path is None else Path(path)
        self._judgement = judgement
        self._starts: dict[Path, tuple[StoredNowcast, InformationSet]] = {}
        self.headline: str | None = None  # the model that moves from the published figure
        if path is None and not (self._path / MANIFEST).exists():
            raise InputError(
                f"{self._path} holds no nowcast to start from. Give --since a date or a folder."
            )
        named = self._path.parent.name == "records"
        self._folder = RunFolder(self._path.parent.parent if named else self._path)
        rows = as_given(read_published(self._folder))
        self._given = rows[(rows["date"] <= occasion.date) & (not named)]
        last = self._given.drop_duplicates(["series", "period"], keep="last")
        own = [index for index, row in last.iterrows() if self._is_todays(row)]
        if path is None:
            self._given = self._given.drop(own)
        elif 0 < len(own) < len(self._given):
            warn("the last nowcast has seen this data. Without --since, `news` explains its move")

    def of(self, cells: Mapping[str, Cell]) -> InformationSet:
        """The start of these models' news."""
        rows = {cell: self._row(cell) for cell in dict.fromkeys(cells.values())}
        known = [row for row in rows.values() if row is not None] or [
            row for _, row in self._given.tail(1).iterrows()
        ]
        record = record_of(self._folder, known[0]) if known else None
        stored, start = self._start(self._folder.record(record["id"]) if record else self._path)
        for cell, row in rows.items():
            if row is None or row["date"] != stored.record["last_origin"]:
                continue
            model = self._judgement.models.get(cell.series) or headline_of(self._study, cell.series)
            free = self._study.config.evaluate.headline is None and not self._judgement.entries
            model = row["base"] if free and row["base"] in cells else model
            if model is not None and not stored.in_other_units(cell.series):
                start, self.headline = as_published(start, model, cell, row), self.headline or model
        return start

    def came_out(self) -> list[str]:
        """A sentence for each period that has been published since."""
        rows = came_out(self._study, self._folder, self._given, self._occasion.origin)
        return [came_out_sentence(row) for _, row in rows.iterrows()]

    def _row(self, cell: Cell) -> pd.Series | None:
        frequency, rows = self._study.plan.dataset.series(cell.series).frequency, self._given
        period = calendar.label(frequency, cell.period)
        rows = rows[(rows["series"] == cell.series) & (rows["period"] == period)]
        return rows.iloc[-1] if len(rows) else None

    def _is_todays(self, row: pd.Series) -> bool:
        """Whether a row is what `nowcast` would publish now."""
        study = self._study
        if row["date"] != self._occasion.date or not (record := record_of(self._folder, row)):
            return False
        now = {
            "data": study.plan.fingerprints,
            "dated": self._occasion.dated,
            "headline": study.config.evaluate.headline,
            "judgement": self._judgement.entries,
            "code": code_digest(),
        }
        return all(record.get(key) == value for key, value in now.items()) and all(
            name in study.plan.models and definition(study, name) == made
            for name, made in record["models"].items()
        )

    def _start(self, path: Path) -> tuple[StoredNowcast, InformationSet]:
        if path not in self._starts:
            stored = StoredNowcast(path, self._study.plan.dataset, self._occasion.origin)
            self._starts[path] = stored, self._checked(stored)
        return self._starts[path]

    def _checked(self, stored: StoredNowcast) -> InformationSet:
        study, targets = self._study, self._study.config.target.series
        for name, key in remade(study, stored).items():
            if name in targets:
                raise InputError(
                    f"[series.{name}]: `{key}` has changed since the stored nowcast, whose values "
                    "are therefore of something else. Give --since a date, or restore the key."
                )
        if converted := [name for name in targets if stored.in_other_units(name)]:
            warn(
                f"the units of {', '.join(converted)} have changed, so the earlier nowcast is "
                "worked out again in today's, from the levels that it saw"
            )
        start = starting_from(study, stored)
        if missing := sorted(set(study.picked_plan.used) - stored.names):
            warn(f"not in the stored nowcast, so replayed from today's files: {', '.join(missing)}")
        for name, then in start.as_of(start.origin, targets).items():
            if is_another_series(then, study.plan.dataset.series(name).at(start.origin)):
                raise InputError(
                    f"The stored nowcast of {stored.record['last_origin']} is of other data: its "
                    f"'{name}' is not today's, revised. Give --since a date, or this study's "
                    "folder."
                )
        return start
