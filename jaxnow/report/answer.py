"""The section that opens the page: the latest forecasts of one series, and their path."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.report import wording
from jaxnow.report.blocks import Block, Cards, Text, picture, tables
from jaxnow.report.nowcast_plots import fan_chart, path_plot, units_of
from jaxnow.report.record import TrackRecord
from jaxnow.runs.run import Run

_CARDS = 3


def answer(run: Run, series: str, record: TrackRecord | None, illustrated: bool) -> Iterator[Block]:
    latest = run.latest[run.latest["series"] == series]
    made = latest.dropna(subset="mean")
    if made.empty:
        reasons = wording.listing(latest["status"].unique().tolist(), 3)
        yield Text(f"There is no forecast of {series} at the latest origin ({reasons}).", "warning")
        return
    nearest = made.loc[(made["horizon"] - 0.1).abs().idxmin(), "period"]
    model, why = _headline(run, made[made["period"] == nearest], record)
    own = made[made["model"] == model].sort_values("period")
    units = units_of(run, series, nearest)
    yield Text(
        f"{series}{f', {units},' if units else ''} as of {own['origin'].iloc[0]:%Y-%m-%d}, "
        f"from the model {model}{why}."
    )
    if run.evaluate.headline not in (None, model):
        yield Text(f"The headline model, {run.evaluate.headline}, has no forecast here.", "warning")
    near = own.loc[(own["horizon"] - 0.1).abs().nsmallest(_CARDS).index].sort_values("period")
    yield Cards([_card(row, row["period"] == nearest) for _, row in near.iterrows()])
    for status in own["status"][own["status"] != "ok"].unique():
        yield Text(f"This forecast is {status}.", "warning")
    path = run.forecasts[(run.forecasts["model"] == model) & (run.forecasts["series"] == series)]
    path = path[path["mean"].notna() & (path["origin"] <= own["origin"].iloc[0])]
    if illustrated:
        caption = (
            "The outcome should fall in the dark band two times in three, and in the pale one nine "
            "times in ten."
        )
        yield picture(fan_chart(run, model, series), caption)
        counts = path["period"][path["period"] <= nearest].value_counts()
        if len(followed := counts.index[counts > 1]):
            period = followed.max()
            caption = f"The path of {period}'s forecast as data arrived."
            if period != nearest:
                caption += f" {nearest} has had only one forecast so far."
            yield picture(path_plot(run, model, series, period), caption)
    yield from _last_move(run, path[path["period"] == nearest].sort_values("origin"))
    if len(latest) > len(near):
        yield from _every_model(latest, model, nearest)


def _headline(run: Run, rows: pd.DataFrame, record: TrackRecord | None) -> tuple[str, str]:
    """The model, and why it was chosen. A doubtful forecast leads only for want of another."""
    if run.evaluate.headline in set(rows["model"]):
        return str(run.evaluate.headline), ""
    sound = list(rows["model"][rows["status"] == "ok"]) or list(rows["model"])
    if len(rows) > 1 and record is not None and record.long_enough:
        for model in record.ranking:
            if model in sound:
                among = "" if model == record.ranking[0] else " of those with a sound forecast"
                loss = wording.LOSSES[record.settings.loss]
                return model, f", which had the best {loss}{among} in the league table"
    return sound[-1], ""


def _card(row: pd.Series, main: bool) -> dict[str, object]:
    mean, *ends = wording.numbers(row[["mean", "q16", "q84", "q05", "q95"]].astype(float))
    kind = "Backcast" if row["horizon"] < 0 else "Forecast" if row["horizon"] else "Nowcast"
    bands = [f"68%: {ends[0]} to {ends[1]}", f"90%: {ends[2]} to {ends[3]}"]
    lines = bands if row["sd"] > 0 else ["no bands"]
    return {"label": f"{kind} of {row['period']}", "value": mean, "lines": lines, "main": main}


def _last_move(run: Run, path: pd.DataFrame) -> Iterator[Block]:
    if len(path) < 2:
        return
    before, after = path.iloc[-2], path.iloc[-1]
    old, new = wording.numbers([before["mean"], after["mean"]])
    move = f"stayed at {new}" if old == new else f"moved from {old} to {new}"
    text = f"Since {before['origin']:%Y-%m-%d}, the forecast of {after['period']} has {move}."
    fresh = run.table("freshness")
    if len(fresh):
        newest = fresh.pivot(index="series", columns="origin", values="last")
        days = [f"{row['origin']:%Y-%m-%d}" for row in (before, after)]
        if all(day in newest for day in days):
            changed = newest[days[1]][newest[days[1]] > newest[days[0]]]
            arrivals = [f"{name} ({period})" for name, period in changed.items()]
            text += f" New data: {wording.listing(arrivals, 12)}." if arrivals else ""
    if old != new and not run.has("news"):
        text += " The command jaxnow news splits the move by release."
    yield Text(text)


def _every_model(latest: pd.DataFrame, model: str, nearest: str) -> list[Block]:
    order = latest["model"].unique()
    means = latest.pivot(index="model", columns="period", values="mean").loc[order]
    rows = latest[latest["period"] == nearest].set_index("model").reindex(order)
    ends = wording.numbers([*rows["q05"], *rows["q95"]])
    bands = [f"{low} to {high}" for low, high in zip(ends, ends[len(rows) :], strict=False)]
    table = means.rename_axis(index="Model", columns=None).reset_index()
    table[f"90% band, {nearest}"] = pd.Series(bands).where(rows["sd"].to_numpy() > 0, "–")
    if len(troubled := latest[latest["status"] != "ok"]):
        table["Status"] = (
            table["Model"].map(troubled.groupby("model")["status"].first()).fillna("ok")
        )
    caption = "Every model's latest forecast"
    return tables(caption, table, ["Model", "Status"], len(table) > 6, table["Model"] == model)
