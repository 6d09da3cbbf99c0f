"""Earlier records' forecasts, scored against today's data."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.api.records.tabulate import FORECASTS, OUTCOMES, outcome_fields
from jaxnow.api.study import Study
from jaxnow.data import periods as calendar
from jaxnow.evaluate.scoring import SCORES, summarise


def rescored(study: Study, record: Mapping[str, Any]) -> pd.DataFrame:
    """A record's forecasts. Where an outcome has come, changed or gone, the record is updated."""
    folder, dataset, target = study.folder, study.plan.dataset, study.config.target
    rows, densities = (folder.read_table(record["id"], name) for name in ("forecasts", "densities"))
    if rows is None or densities is None:
        return pd.DataFrame(columns=FORECASTS)

    @cache
    def fields(origin: str, series: str, period: str) -> tuple[Any, ...]:
        day = calendar.to_day(origin)
        seen = dataset.series(series).at(day) if target.common_base else None
        return outcome_fields(dataset, target, series, calendar.parse(period)[1], day, seen)

    # Rows that are not shown may be in other units.
    shown = np.flatnonzero(rows["model"].isin(record["shown"]))
    keys = (rows[key].to_numpy()[shown] for key in ("origin", "series", "period"))
    today = pd.DataFrame(map(fields, *keys), shown, ["actual", "note", *OUTCOMES])
    now, then = (table[OUTCOMES].to_numpy(float) for table in (today, densities.iloc[shown]))
    moved = ~np.isclose(now, then, rtol=0, atol=0, equal_nan=True).all(1)
    moved |= today["note"].to_numpy() != rows["note"].to_numpy()[shown]
    if "p_negative" not in rows:
        rows["p_negative"] = summarise(densities, np.full(len(rows), np.nan))["p_negative"]
    elif not moved.any():
        return rows
    today = today[moved]
    scores = summarise(densities.loc[today.index], today["actual"].to_numpy(float))[SCORES]
    for name, column in (*today.items(), *scores.items()):
        (densities if name in OUTCOMES else rows).loc[today.index, name] = column
    # The densities go last: if this is cut short, their old outcomes have it done again.
    folder.write_tables(record["id"], {"forecasts": rows, "densities": densities})
    return rows
