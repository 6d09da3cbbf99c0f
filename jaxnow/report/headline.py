"""The answer that the screen, the page and the workbook lead with, from a run folder alone."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import wording
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.run import TEXT, Run

SET_ASIDE = "set aside"
NEWS_TEXT = (*TEXT, "group", "released", "due", "target", "target_period", "since", "as_of")
_LEAST_PERIODS = 8  # of outcomes, before a track record picks the headline


class Move(NamedTuple):
    before: float
    since: str
    replayed: bool


@dataclass(frozen=True, eq=False)
class Headline:
    """One target's leading model, and the period that is nowcast."""

    run: Run
    series: str
    model: str
    period: str
    why: str  # how the model came to lead, where the config does not say

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The model's latest, of every period."""
        return self.own(self.run.latest).dropna(subset="mean").sort_values("period")

    @cached_property
    def row(self) -> pd.Series:
        return self.forecasts[self.forecasts["period"] == self.period].iloc[0]

    @property
    def origin(self) -> str:
        return f"{self.row['origin']:%Y-%m-%d}"

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The stored forecasts of the period, up to the latest."""
        rows = self.own(self.run.forecasts).dropna(subset="mean")
        rows = rows[(rows["period"] == self.period) & (rows["origin"] <= self.row["origin"])]
        return rows.sort_values("origin")

    @cached_property
    def views(self) -> pd.DataFrame:
        return self._table("views")

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """Rows of news, from each date on which the period was nowcast or replayed to the next."""
        return self._table("timeline")

    @cached_property
    def ahead(self) -> pd.DataFrame:
        """The releases of the coming month."""
        return self._table("ahead")

    @cached_property
    def move(self) -> Move | None:
        """Since the last stored nowcast of the period, or else the last date of its replay."""
        last = self.timeline.iloc[-1] if len(self.timeline) else None
        if last is not None and last["as_of"] == self.origin and not last["replayed"]:
            return Move(last["before"], last["since"], False)
        if len(self.earlier) > 1:
            row = self.earlier.iloc[-2]
            return Move(row["mean"], f"{row['origin']:%Y-%m-%d}", False)
        return None if last is None else Move(last["before"], last["since"], last["replayed"])

    @cached_property
    def units(self) -> str:
        return units_of(self.run, self.series, self.period)

    @property
    def sentence(self) -> str:
        row = self.row
        decimals = wording.decimals(row[["mean", "q05", "q95"]].astype(float))
        mean, low, high = (f"{row[name]:z.{decimals}f}" for name in ("mean", "q05", "q95"))
        units = self.units if self.units[:1] in "%" else f" ({self.units})"
        text = f"The {kind(row['horizon'])} of {self.series} for {self.period} is {mean}{units}"
        if row["sd"] > 0:
            text += f", with a 90% band of {low} to {high}"
        if self.move is None:
            return f"{text}; there is no earlier one to compare."
        change = round(row["mean"] - self.move.before, decimals)
        way = f"{'up' if change > 0 else 'down'} {abs(change):.{decimals}f}"
        mark = " (replayed)" if self.move.replayed else ""
        return f"{text}, {way if change else 'unchanged'} since {self.move.since}{mark}."

    def own(self, table: pd.DataFrame | None) -> pd.DataFrame:
        """A table's rows about this model and target; of news, about this period too."""
        if table is None or table.empty:
            return pd.DataFrame()
        wanted = {"target": self.series, "target_period": self.period}
        wanted = (wanted if "target" in table else {"series": self.series}) | {"model": self.model}
        return table[np.all([table[key].to_numpy() == value for key, value in wanted.items()], 0)]

    def _table(self, name: str) -> pd.DataFrame:
        records = [one for one in _latest_records(self.run) if self.model in one["shown"]]
        folder = RunFolder(self.run.path)
        return self.own(folder.read_table(records[-1]["id"], name) if records else None)


def headlines(run: Run) -> Iterator[Headline]:
    """For each target that has a forecast at the latest origin, in the config's order."""
    made = run.latest.dropna(subset="mean")
    for series in in_order(run, made["series"]):
        rows = made[made["series"] == series]
        period = rows.loc[(rows["horizon"] - 0.1).abs().idxmin(), "period"]
        model, why = _chosen(run, series, rows[rows["period"] == period])
        yield Headline(run, series, model, period, why)


def _chosen(run: Run, series: str, rows: pd.DataFrame) -> tuple[str, str]:
    """The model, and why. A doubtful forecast leads only for want of another."""
    if run.evaluate.headline in set(rows["model"]):
        return str(run.evaluate.headline), ""
    sound = list(rows["model"][rows["status"] == "ok"]) or list(rows["model"])
    scored = run.evaluated.dropna(subset=["mean", "actual"])
    scored = scored[scored["series"] == series]
    horizon = min(scored["horizon"], key=lambda one: (abs(one), -one), default=0)
    if len(rows) > 1 and scored["period"][scored["horizon"] == horizon].nunique() >= _LEAST_PERIODS:
        from jaxnow.evaluate.compare import compare

        loss, past = run.evaluate.loss, compare(run, scored["model"].iloc[0])
        scores = past.select(series=series, horizon=horizon).scores(loss, ()).dropna(subset="score")
        ranking = list(scores.sort_values("score", ascending=loss != "log_score")["model"])
        for model in (name for name in ranking if name in sound):
            among = "" if model == ranking[0] else " of those with a sound forecast"
            return model, f", which had the best {wording.LOSSES[loss]}{among} in the league table"
    return sound[-1], ""


def leading(models: Iterable[str], headline: str | None) -> str:
    """The headline if it is among the models, and else the last of them."""
    names = list(models)
    return headline if headline is not None and headline in names else names[-1]


def in_order(run: Run | None, series: pd.Series) -> list[str]:
    """The distinct series, with the targets first, as the config lists them."""
    found = series.unique().tolist()
    return [name for name in dict.fromkeys([*targets_of(run), *found]) if name in found]


def targets_of(run: Run | None) -> list[str]:
    targets = run.config.get("target", {}).get("series", []) if run else []
    return [targets] if isinstance(targets, str) else list(targets)


def kind(horizon: int) -> str:
    return "backcast" if horizon < 0 else "forecast" if horizon else "nowcast"


def nowcast_records(run: Run) -> list[dict[str, Any]]:
    """The nowcasts that the folder shows, in the order in which they were made."""
    return [one for one in run.info.get("records", []) if one["kind"] == "nowcast" and one["shown"]]


def _latest_records(run: Run) -> list[dict[str, Any]]:
    records = nowcast_records(run)
    return [one for one in records if one["last_origin"] == records[-1]["last_origin"]]


def latest_table(run: Run, name: str) -> pd.DataFrame:
    """A stored table's rows of the latest forecasts' origin. A nowcast's is read alone."""
    if records := nowcast_records(run):
        table = RunFolder(run.path).read_table(records[-1]["id"], name)
        return pd.DataFrame() if table is None else table
    table = run.table(name)
    if table.empty or not run.has("forecasts") or run.latest.empty:
        return table
    return table[table["origin"] == f"{run.latest['origin'].iloc[0]:%Y-%m-%d}"]


def set_aside(run: Run) -> list[str]:
    """A sentence for each value that the latest forecasts did not believe."""
    notes = latest_table(run, "left_out")
    if notes.empty:
        return []
    notes = notes[notes["reason"].str.startswith(SET_ASIDE)].drop_duplicates(["series", "reason"])
    return [f"{name} is {why}" for name, why in zip(notes["series"], notes["reason"], strict=True)]


def units_of(run: Run, series: str, period: str) -> str:
    """What a target's values measure."""
    settings = run.config.get("series", {}).get(series, {})
    if len(stored := latest_table(run, "targets")) and series in set(stored["series"]):
        settings = stored[stored["series"] == series].iloc[0].to_dict()
    return wording.units(settings, calendar.parse(period)[0])


def briefing_tables(run: Run) -> dict[str, pd.DataFrame]:
    """The tables behind the page's first screen, for the workbook."""
    tables: dict[str, pd.DataFrame] = {}
    if run.has("forecasts") and (leads := list(headlines(run))):
        tables["nowcast"] = pd.concat(lead.forecasts for lead in leads)
        for name in ("views", "timeline", "ahead"):
            tables[name] = pd.concat(getattr(lead, name) for lead in leads)
        tables["set aside"] = pd.DataFrame({"value": set_aside(run)})
    for name in ("news", "contributions", "scenarios", "ahead"):
        if run.has(name):
            table, own = run.csv(name, (*NEWS_TEXT, "component")), tables.get(name, ())
            if not (len(own) and (table["as_of"] < own["as_of"].iloc[0]).all()):
                tables[name] = table
    return {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}
