"""The answer that the screen, the page and the workbook lead with, from a run folder alone."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import wording
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.published import JUDGED, as_given, track_record
from jaxnow.runs.run import TEXT, Run

NEWS_TEXT = (*TEXT, "group", "released", "due", "target", "target_period", "since", "as_of")
_OVERDUE_IN_FULL = 3
_LEAST_PERIODS = 8  # of outcomes, before a track record picks the headline


class Move(NamedTuple):
    before: float
    since: str
    replayed: bool


class Judgement(NamedTuple):
    period: str
    add: float
    why: str


@dataclass(frozen=True, eq=False)
class Headline:
    """One target's leading model, and the period that is nowcast."""

    run: Run
    series: str
    model: str  # `judged`, if judgement has moved any of the target's periods
    period: str
    why: str  # how the model came to lead, where the config does not say

    @property
    def label(self) -> str:
        return label_of(self.run, self.series)

    @cached_property
    def record(self) -> dict[str, Any]:
        """The entry in run.json of the nowcast that gave it. Empty for a backtest's last row."""
        records = [one for one in _latest_records(self.run) if self.model in one["shown"]]
        return records[-1] if records else {}

    @property
    def base(self) -> str:
        """The model whose figure it is, before any judgement."""
        return self.record.get("judged", {}).get(self.series, self.model)

    @property
    def unjudged(self) -> pd.Series:
        """That model's own row."""
        return replace(self, model=self.base).row

    @property
    def judgement(self) -> list[Judgement]:
        """The entries that move any of the target's periods."""
        entries = self.record.get("judgement", ())
        return [
            Judgement(one["period"], one["add"], one["why"])
            for one in entries
            if one["series"] == self.series
        ]

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """The model's latest, of every period."""
        return self.own(self.run.latest).dropna(subset="mean").sort_values("period")

    @cached_property
    def row(self) -> pd.Series:
        return self.forecasts[self.forecasts["period"] == self.period].iloc[0]

    @cached_property
    def following(self) -> "Headline | None":
        """The same for the next period that is forecast."""
        later = self.forecasts["period"][self.forecasts["period"] > self.period]
        return replace(self, period=later.iloc[0]) if len(later) else None

    @property
    def origin(self) -> str:
        return f"{self.row['origin']:%Y-%m-%d}"

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The period's figures as they were published, each with its `origin`, up to this one."""
        rows = as_given(self.run.published)
        rows = rows[(rows["series"] == self.series) & (rows["period"] == self.period)]
        return rows.assign(origin=pd.to_datetime(rows["date"]))[rows["date"] <= self.origin]

    @cached_property
    def _all_views(self) -> pd.DataFrame:
        return self.own(self._table("views"))

    @cached_property
    def views(self) -> pd.DataFrame:
        """The views of its growth."""
        rows = self._all_views
        return rows[rows["view"] != "target"] if len(rows) else rows

    @cached_property
    def unadjusted(self) -> pd.Series | None:
        """For a target that jaxnow adjusts: the figure that will be published, in its units."""
        if "adjusted" not in (rows := self._all_views):
            return None
        rows = rows[(rows["view"] == "target") & (rows["period"] == self.period)]
        return next((row for _, row in rows.iterrows() if not row["adjusted"]), None)

    @cached_property
    def monthly(self) -> pd.DataFrame:
        return self.own(self._table("monthly"))

    @cached_property
    def timeline(self) -> pd.DataFrame:
        """Rows of news, from each date on which the period was published or replayed to the next.

        Every `step` has at least one row, and the last step is the `move`.
        """
        return self.own(self._table("timeline"))

    @cached_property
    def ahead(self) -> pd.DataFrame:
        """The releases of the coming month."""
        return self.own(self._table("ahead"))

    @cached_property
    def came_out(self) -> pd.DataFrame:
        """The `period` that has come out since the last nowcast, its `actual`, and that `mean`."""
        rows = self._table("came_out")
        return pd.DataFrame() if rows is None else rows[rows["series"] == self.series]

    @cached_property
    def move(self) -> Move | None:
        """Since the period's last published figure, or else the last date of its replay."""
        if self.record and "leads" not in self.record and len(self.earlier) > 1:
            return Move(self.earlier["mean"].iloc[-2], self.earlier["date"].iloc[-2], False)
        if self.timeline.empty:
            return None
        last = self.timeline.iloc[-1]
        return Move(last["before"], last["since"], last["replayed"])

    @cached_property
    def units(self) -> str:
        return units_of(self.run, self.series, self.period)

    @cached_property
    def decimals(self) -> int:
        return wording.decimals(self.row[["mean", "q05", "q95"]].astype(float))

    @property
    def sentence(self) -> str:
        row = self.row
        units = self.units if self.units[:1] in "%" else f" ({self.units})"
        text = (
            f"The {kind(row['horizon'])} of {self.label} for {self.period} is "
            f"{self._figure(row['mean'])}{units}{self._band}"
        )
        text += (
            "; there is no earlier one to compare."
            if self.move is None
            else f"{self._move_clause}."
        )
        if (raw := self.unadjusted) is None:
            return text
        mean, low, high = (self._figure(raw[name]) for name in ("mean", "q05", "q95"))
        band = f" ({low} to {high})" if row["sd"] > 0 else ""
        sign = "%" * self.units.startswith("%")
        return f"{text} Unadjusted, as it will be published, it is {mean}{sign}{band}."

    @property
    def remarks(self) -> list[str]:
        """The sentences after the first: the next period, what has come out, and judgement."""
        said = []
        if (then := self.following) is not None:
            figure = self._figure(then.row["mean"])
            said.append(f"For {then.period} it is {figure}{then._band}{then._move_clause}.")
        said += [came_out_sentence(row) for _, row in self.came_out.iterrows()]
        for period in dict.fromkeys(one.period for one in self.judgement):
            parts = " and ".join(
                f"{one.add:+.{max(self.decimals, wording.decimals([10 * one.add]))}f} ({one.why})"
                for one in self.judgement
                if one.period == period
            )
            own = self._figure(replace(self, period=period).unjudged["mean"])
            said.append(f"{period} includes a judgement of {parts}; the model alone says {own}.")
        return said

    def _figure(self, value: float) -> str:
        return f"{value:z.{self.decimals}f}"

    @property
    def _band(self) -> str:
        low, high = (self._figure(self.row[name]) for name in ("q05", "q95"))
        return f", with a 90% band of {low} to {high}" if self.row["sd"] > 0 else ""

    @property
    def moved(self) -> str:
        """As "down 0.02 since 2019-08-12"."""
        if self.move is None:
            return ""
        change = round(self.row["mean"] - self.move.before, self.decimals)
        way = f"{'up' if change > 0 else 'down'} {self._figure(abs(change))}"
        return f"{way if change else 'unchanged'} since {self.move.since}"

    @property
    def _move_clause(self) -> str:
        if self.move is None:
            return ""
        return f", {self.moved}" + (" (replayed)" if self.move.replayed else "")

    def own(self, table: pd.DataFrame | None) -> pd.DataFrame:
        """A table's rows about this model and target; of news, about this period too."""
        if table is None or table.empty:
            return pd.DataFrame()
        wanted = {"target": self.series, "target_period": self.period}
        wanted = (wanted if "target" in table else {"series": self.series}) | {"model": self.model}
        return table[np.all([table[key].to_numpy() == value for key, value in wanted.items()], 0)]

    def _table(self, name: str) -> pd.DataFrame | None:
        return RunFolder(self.run.path).read_table(self.record["id"], name) if self.record else None


def came_out_sentence(row: Mapping[str, Any]) -> str:
    places = wording.decimals([row["actual"], row["mean"]])
    actual, mean, own = (f"{row[name]:z.{places}f}" for name in ("actual", "mean", "own"))
    alone = f" (without judgement, {own})" if row["own"] != row["mean"] else ""
    return f"{row['period']} came out at {actual}; the last nowcast was {mean}{alone}."


def headlines(run: Run) -> Iterator[Headline]:
    """For each target that has a forecast at the latest origin, in the config's order.

    Each leads with the period that its nowcast chose: by default the oldest that is not yet out.
    """
    made, records = run.latest.dropna(subset="mean"), _latest_records(run)
    for series in in_order(run, made["series"]):
        rows = made[made["series"] == series]
        period = records[-1].get("leads", {}).get(series) if records else rows["period"].min()
        if period not in set(rows["period"]):
            period = rows.loc[(rows["horizon"] - 0.1).abs().idxmin(), "period"]
        rows = rows[rows["period"] == period]
        if any(JUDGED in one["shown"] and series in one.get("judged", ()) for one in records):
            yield Headline(run, series, JUDGED, period, "")
        else:
            model, why = _chosen(run, series, rows)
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
    """Of these models: the result of judgement, else the headline, else the last."""
    names = list(models)
    return next((name for name in (JUDGED, headline) if name and name in names), names[-1])


def by_period(table: pd.DataFrame) -> list[pd.DataFrame]:
    """The headline's rows in a table from `news` or `ahead`, for each period in turn."""
    if table.empty:
        return []
    target = table["target"][table["model"] == leading(table["model"], table.attrs["headline"])]
    periods = table[table["target"] == target.iloc[0]].groupby("target_period")
    return [
        rows[rows["model"] == leading(rows["model"], table.attrs["headline"])]
        for _, rows in periods
    ]


def in_order(run: Run | None, series: pd.Series) -> list[str]:
    """The distinct series, with the targets first, as the config lists them."""
    found = series.unique().tolist()
    return [name for name in dict.fromkeys([*targets_of(run), *found]) if name in found]


def targets_of(run: Run | None) -> list[str]:
    targets = run.config.get("target", {}).get("series", []) if run else []
    return [targets] if isinstance(targets, str) else list(targets)


def label_of(run: Run, series: str) -> str:
    return run.config.get("series", {}).get(series, {}).get("label") or series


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
    notes = notes[notes["kind"] == "set aside"].drop_duplicates(["series", "reason"])
    return [f"{name} is {why}" for name, why in zip(notes["series"], notes["reason"], strict=True)]


def notices(run: Run) -> list[str]:
    """What a reader of the latest nowcast must know of its data: that it is old, or overdue."""
    if not (records := nowcast_records(run)):
        return []
    record, said = records[-1], []
    if record.get("dated") == "data":
        said.append(f"The files are old, so this is dated by their data: {record['last_origin']}.")
    late = [
        f"{label_of(run, one['series'])} is overdue: it ends in {one['last']}, and its next value "
        f"was due on {one['due']}."
        for one in record.get("overdue", ())
    ]
    rest = [label_of(run, one["series"]) for one in record.get("overdue", ())[_OVERDUE_IN_FULL:]]
    more = [f"Also overdue: {wording.listing(rest)}."] if rest else []
    return [*said, *late[:_OVERDUE_IN_FULL], *more]


def advice(run: Run) -> list[str]:
    """For the desk alone: lags that the releases belie, and how its judgement has done."""
    records = nowcast_records(run)
    lags = records[-1].get("better_lags", {}) if records else {}
    changes = [f"{name} {seen} (now {lag})" for name, (lag, seen) in lags.items()]
    text = "The releases seen here belie some lags. For a truer backtest, set lag_days: "
    said = [f"{text}{wording.listing(changes, 30)}."] if lags else []
    past = track_record(run.published)
    for name, rows in past[past["model"] != past["base"]].groupby("series"):
        errors = (rows[["error", "own_error"]] ** 2).mean() ** 0.5
        judged, own = (f"{error:.{wording.decimals(errors)}f}" for error in errors)
        said.append(
            f"Over {wording.counted(len(rows), 'period')} with judgement, the RMSE of "
            f"{label_of(run, name)} was {judged}. The model alone had {own}."
        )
    return said


def units_of(run: Run, series: str, period: str) -> str:
    """What a target's values measure."""
    settings = run.config.get("series", {}).get(series, {})
    if len(stored := latest_table(run, "targets")) and series in set(stored["series"]):
        settings = stored[stored["series"] == series].iloc[0].to_dict()
    return as_adjusted(wording.units(settings, calendar.parse(period)[0]), run, series, period)


def as_adjusted(units: str, run: Run | None, series: str, period: str) -> str:
    """With the words "seasonally adjusted", if jaxnow has adjusted the series."""
    settings = run.config.get("series", {}).get(series, {}) if run else {}
    if not settings.get("adjust") or (period and calendar.parse(period)[0] == "A"):
        return units
    return f"{units}{', ' * bool(units)}seasonally adjusted"


def briefing_tables(run: Run) -> dict[str, pd.DataFrame]:
    """The tables behind the page's first screen, for the workbook."""
    tables: dict[str, pd.DataFrame] = {}
    if run.has("forecasts") and (leads := list(headlines(run))):
        tables["nowcast"] = pd.concat(lead.forecasts for lead in leads)
        for name in ("views", "monthly", "timeline", "ahead"):
            tables[name] = pd.concat(getattr(lead, name) for lead in leads)
        tables["set aside"] = pd.DataFrame({"value": set_aside(run)})
        tables["published"] = run.published
    for name in ("news", "scenarios", "ahead"):
        if run.current(name) and len(table := run.csv(name, NEWS_TEXT)):
            tables[name] = table
    if run.has("contributions"):
        tables["contributions"] = run.csv("contributions", (*TEXT, "component"))
    return {name: table.reset_index(drop=True) for name, table in tables.items() if len(table)}
