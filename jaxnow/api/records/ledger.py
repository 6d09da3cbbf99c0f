"""Keeping published.csv: a nowcast's new rows, the outcomes of old ones, and what has come out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.api.records.studies import only_revised
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.data.outcomes import Outcomes
from jaxnow.data.periods import LATEST
from jaxnow.data.series import Series
from jaxnow.report.headline import Headline
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.published import KEYS, as_given, as_rows, joined, record_of, write_published

CAME_OUT = ["series", "period", "actual", "date", "mean", "own"]


def enter(
    study: Study, id_: str, published: pd.DataFrame, leads: Iterable[Headline]
) -> pd.DataFrame:
    """Add a record's headlines to the rows `published`, and return those that came before it.

    The same figures on the same day are one nowcast, however often they are computed. A run that
    leaves out the config's headline is a trial, and is not entered.
    """
    earlier, added, said = [], [], []
    named = study.config.evaluate.headline
    left_out = () if named is None or named in study.picked else study.plan.models[named].targets
    for lead in leads:
        own = published[(published["series"] == lead.series) & (published["date"] <= lead.origin)]
        if lead.series in (left_out or ()):
            earlier.append(own[own["model"] == lead.model])
            continue
        said.append(rows := _rows(lead))
        repeated = _same(own.tail(len(rows)), rows)
        earlier.append(own[: -len(rows)] if repeated else own)
        added += [] if repeated else [rows]
    study.folder.write_tables(id_, {"published": joined(*said)})
    settle(study, joined(published, *added))
    return as_given(joined(*earlier))


def _rows(lead: Headline) -> pd.DataFrame:
    judged, rows = {one.period for one in lead.judgement}, []
    for one in filter(None, (lead.following, lead)):
        rows += [one.unjudged, *[one.row] * (one.period in judged)]
    return as_rows(pd.DataFrame(rows).reset_index(drop=True), lead.origin)


def _same(old: pd.DataFrame, new: pd.DataFrame) -> bool:
    then, now = (rows[["mean", "q05", "q95"]].to_numpy(float) for rows in (old, new))
    return old[KEYS].to_numpy().tolist() == new[KEYS].to_numpy().tolist() and np.allclose(
        then, now, rtol=1e-9, atol=0, equal_nan=True
    )


def settle(study: Study, rows: pd.DataFrame) -> None:
    """Write these rows, with the outcomes that are now known and were not yet entered."""
    dataset, target, rows = study.plan.dataset, study.config.target, rows.copy()
    waiting = rows[rows["actual"].isna() & rows["series"].isin(target.series)]
    for (name, label), part in waiting.groupby(["series", "period"]):
        today, (frequency, period) = dataset.series(name), calendar.parse(label)
        value = dataset.outcomes(name).get(period, target.actual).value
        if frequency != today.frequency or np.isnan(value):
            continue
        for _, day in part.groupby("date"):
            series = _as_then(study, study.folder, day.iloc[-1])
            if series is today:
                rows.loc[day.index, "actual"] = value
            elif series is not None:
                rows.loc[day.index, "actual"] = Outcomes(series).get(period, target.actual).value
    if len(rows):
        write_published(rows, study.folder.path)


def _as_then(study: Study, folder: RunFolder, row: pd.Series) -> Series | None:
    """Today's target in a row's units; None if that row was of another series."""
    name, record = row["series"], record_of(folder, row)
    series = study.plan.dataset.series(name)
    history = _about(folder, record, "history", name)
    if record is None or history is None:
        return series
    day = calendar.to_day(record["last_origin"])
    if calendar.parse(history["period"].iloc[-1])[0] != series.frequency:
        return None
    if (units := _about(folder, record, "targets", name)) is not None:
        then = {key: units[key].iloc[0] for key in ("transform", "scale", "cumulate")}
        if any(getattr(series.at(LATEST), key) != value for key, value in then.items()):
            series = replace(series, **then)
    seen = series.at(day) if len(series.at(day)) else series.at(LATEST)
    values = dict(zip(history["period"], history["value"], strict=True))
    return series if only_revised(values, seen) else None


def last_row(
    study: Study, folder: RunFolder, given: pd.DataFrame, name: str, period: str
) -> pd.Series | None:
    """A period's last figure among rows of `as_given`, if today's can be compared with it."""
    rows = given[(given["series"] == name) & (given["period"] == period)]
    if rows.empty:
        return None
    series = _as_then(study, folder, rows.iloc[-1])
    return rows.iloc[-1] if series is study.plan.dataset.series(name) else None


def came_out(study: Study, folder: RunFolder, given: pd.DataFrame, origin: int) -> pd.DataFrame:
    """The nowcast periods that have been published since the last of the rows `given`."""
    found = []
    for name in set(study.config.target.series).intersection(given["series"]):
        rows, seen = given[given["series"] == name], study.plan.dataset.seen(name, origin)
        known = _about(folder, record_of(folder, rows.iloc[-1]), "history", name)
        awaited = () if known is None else rows["period"][rows["period"] > known["period"].max()]
        for label in set(awaited):
            period = calendar.parse(label)[1]
            if period in seen and (row := last_row(study, folder, rows, name, label)) is not None:
                found.append(row.to_dict() | {"actual": seen.window(period, period)[0]})
    return pd.DataFrame(found, columns=CAME_OUT).sort_values(["series", "period"])


def _about(
    folder: RunFolder, record: Mapping[str, Any] | None, table: str, name: str
) -> pd.DataFrame | None:
    rows = None if record is None else folder.read_table(record["id"], table)
    return None if rows is None or name not in set(rows["series"]) else rows[rows["series"] == name]
