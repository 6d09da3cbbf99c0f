"""The briefing that opens the page: what it is now, why it moved, and what comes next."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, Cards, Text, tables
from jaxnow.report.briefing_tables import (
    CAUSES,
    VIEWS,
    ahead_table,
    for_the_page,
    releases_table,
    views_table,
    with_bands,
)
from jaxnow.report.headline import Headline, kind, latest_table, leading
from jaxnow.runs.run import TEXT, Run

_CARDS, _CONTRIBUTION_DATES = 3, 12


def no_answer(run: Run, series: str) -> Iterator[Block]:
    statuses = run.latest["status"][run.latest["series"] == series].unique().tolist()
    reasons = wording.listing(statuses, 3)
    yield Text(f"There is no forecast of {series} at the latest origin ({reasons}).", "warning")


def answer(lead: Headline, illustrated: bool) -> Iterator[Block]:
    run, own = lead.run, lead.forecasts
    frequency = calendar.parse(lead.period)[0]
    unit = wording.UNITS[frequency]
    yield Text(wording.typeset(lead.sentence), "lead")
    source = f"As of {lead.origin}, from the model {lead.model}{lead.why}."
    if len(lead.views):
        source += " The views compound the level, and so differ a little from a log change."
    yield Text(source, "note")
    if run.evaluate.headline not in (None, lead.model):
        yield Text(f"The headline model, {run.evaluate.headline}, has no forecast here.", "warning")
    for status in own["status"][own["status"] != "ok"].unique():
        yield Text(f"This forecast is {status}.", "warning")
    yield Cards(_view_cards(lead, unit) or _period_cards(lead))
    if illustrated:
        yield from _through_time(lead)
        history = latest_table(run, "history")
        if len(history):
            history = history[history["series"] == lead.series]
        yield charts.fan_chart(
            f"{lead.series}{', ' * bool(lead.units)}{lead.units}",
            history.tail(max(calendar.PER_YEAR[frequency], 10)),
            own,
            "The outcome should fall in the dark band two times in three, and in the pale one nine "
            "times in ten.",
        )
    yield from _releases(lead)
    yield from _contributions(lead, illustrated)
    if len(lead.views):
        caption = f"Growth of {lead.series}, compounded from its level: every view and period"
        yield from tables(caption, for_the_page(views_table(lead.views, unit)), ["Growth, %"], True)
    yield from _every_model(lead)


def _view_cards(lead: Headline, unit: str) -> list[dict[str, object]]:
    views = lead.views
    if views.empty:
        return []
    rows = views[views["period"].isin([lead.period, lead.period[:4]])]
    rows = rows[rows["view"] == "period"] if unit == "year" else rows
    main = "annualised" if "annual rate" in lead.units else "period"
    main = "year_on_year" if "year earlier" in lead.units else main
    cards = []
    for _, row in rows.iterrows():
        label = f"{row['period']}, {VIEWS[row['view']].format(unit=unit)}"
        chances = [f"Chance of a fall: {wording.chance(row['p_negative'])}"]
        if row["view"] == "period" and pd.notna(row["p_two_falls"]):
            chances.append(f"Of two in a row: {wording.chance(row['p_two_falls'])}")
        cards.append(_card(row, label, row["view"] == main, "%", *chances))
    return cards


def _period_cards(lead: Headline) -> list[dict[str, object]]:
    own = lead.forecasts
    near = own.loc[(own["horizon"] - 0.1).abs().nsmallest(_CARDS).index].sort_values("period")
    return [
        _card(
            row, f"{kind(row['horizon']).title()} of {row['period']}", row["period"] == lead.period
        )
        for _, row in near.iterrows()
    ]


def _card(row: pd.Series, label: str, main: bool, unit: str = "", *more: str) -> dict[str, object]:
    mean, *ends = wording.numbers(row[["mean", "q16", "q84", "q05", "q95"]].astype(float))
    bands = [f"68%: {ends[0]} to {ends[1]}", f"90%: {ends[2]} to {ends[3]}"]
    lines = [*(bands if row["sd"] > 0 else ["no bands"]), *more]
    return {"label": label, "value": mean + unit, "lines": lines, "main": main}


def _through_time(lead: Headline) -> Iterator[Block]:
    """With the news of each step where the nowcast has kept it, and else the stored means alone."""
    news, title = lead.timeline, f"{lead.series} in {lead.period}, as data arrived"
    caption = f"The forecasts of {lead.period} that this folder holds."
    if len(news):
        steps = news.drop_duplicates("step")
        replayed = steps["replayed"].tolist()
        path = pd.DataFrame(
            {
                "date": pd.to_datetime([steps["since"].iloc[0], *steps["as_of"]]),
                "mean": [steps["before"].iloc[0], *steps["after"]],
                "replayed": [*replayed, False],
            }
        )
        groups = news["cause"].map(CAUSES).fillna(news["group"])
        news = news.assign(group=groups).pivot_table("impact", "step", "group", "sum", 0.0)
        caption = "Each bar is the move since the date before, by group of series."
        if any(replayed):
            caption += (
                " Hollow points are replayed from the release dates, on the first date's "
                "estimates: they are not nowcasts that were made then."
            )
    elif len(lead.earlier) > 1:
        path = lead.earlier.assign(date=lead.earlier["origin"], replayed=False)
    else:
        return
    yield charts.timeline_chart(title, path, news, list(dict.fromkeys(CAUSES.values())), caption)


def _releases(lead: Headline) -> Iterator[Block]:
    news, ahead = lead.timeline, lead.ahead
    if len(news):
        last = news[news["step"] == news["step"].max()]
        mark = ", replayed" if last["replayed"].iloc[0] else ""
        caption = f"Latest releases (since {last['since'].iloc[0]}{mark})"
        table = releases_table(last).drop(columns="released")
        yield from tables(caption, for_the_page(table), ["Series"], half=True, blank="")
    if len(ahead):
        week = f"{pd.Timestamp(lead.origin) + pd.Timedelta(days=7):%Y-%m-%d}"
        first = ahead["due"].min()
        table = ahead_table(rows := ahead[ahead["due"] <= max(week, first)])
        caption = "The week ahead" + (": nothing is due. Next" if first > week else "")
        caption += f" ({len(table)} of {len(rows)} releases)" * (len(table) < len(rows))
        yield from tables(
            caption, for_the_page(table.drop(columns="weight")), ["Series"], half=True
        )
    if len(news) or len(ahead):
        yield Text(
            "A release's impact on the nowcast is its weight times its surprise, which is the "
            "actual value less the expected one, in the series' transformed units. For a coming "
            "release it is the move if that value alone comes out one standard deviation (sd) "
            "high.",
            "note",
        )


def _contributions(lead: Headline, illustrated: bool) -> Iterator[Block]:
    if not lead.run.has("contributions"):
        return
    rows = lead.run.csv("contributions", (*TEXT, "component"))
    rows = rows[(rows["origin"] <= lead.origin) & (rows.get("series", lead.series) == lead.series)]
    forecasters = lead.run.latest["model"][lead.run.latest["series"] == lead.series]
    now = rows[(rows["origin"] == lead.origin) & rows["model"].isin(forecasters)]
    if not (now["period"] == lead.period).any():
        return
    model = leading(now["model"][now["period"] == lead.period], lead.model)
    rows, now = (part[part["model"] == model] for part in (rows, now))
    parts = rows[rows["period"] == lead.period].sort_values("origin", kind="stable")
    parts = parts.pivot_table("contribution", "origin", "component", "sum", 0.0, sort=False)
    parts = parts.tail(_CONTRIBUTION_DATES)
    title = f"Contributions to {lead.series} in {lead.period}"
    if illustrated and len(parts) > 1:
        dated = parts.set_axis(pd.to_datetime(parts.index))
        caption = f"By the model {model}, at each date. The dot is their sum."
        yield charts.contributions_chart(title, dated, caption)
    elif illustrated:
        periods = now.pivot_table("contribution", "period", "component", "sum", 0.0, sort=False)
        caption = f"By the model {model}, for each period. The dot is their sum."
        yield charts.contributions_chart(f"Contributions to {lead.series}", periods, caption)
    table = parts.tail(2).T
    table = pd.concat([table, table.sum().to_frame("total").T])
    if len(parts) > 1:
        table["Change"] = table.iloc[:, 1] - table.iloc[:, 0]
    table = table.rename_axis(index="Component", columns=None).reset_index()
    yield from tables(f"{title}, by {model}", table, half=True)


def _every_model(lead: Headline) -> list[Block]:
    latest = lead.run.latest[lead.run.latest["series"] == lead.series]
    order = latest["model"].unique()
    means = latest.pivot(index="model", columns="period", values="mean").loc[order]
    rows = latest[latest["period"] == lead.period].set_index("model").reindex(order)
    table = means.rename_axis(index="Model", columns=None).reset_index()
    table[f"90% band, {lead.period}"] = with_bands(rows)["90% band"].map(wording.typeset).to_numpy()
    if len(troubled := latest[latest["status"] != "ok"]):
        table["Status"] = (
            table["Model"].map(troubled.groupby("model")["status"].first()).fillna("ok")
        )
    caption = "Every model's latest forecast"
    return tables(caption, table, ["Model", "Status"], True, table["Model"] == lead.model)
