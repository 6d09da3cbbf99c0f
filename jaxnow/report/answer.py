"""The first screen: what the nowcast is, and how it came to be that."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, Cards, Text, folded, whole_table
from jaxnow.report.briefing_tables import groups_of, shown_views, views_table, with_bands
from jaxnow.report.headline import Headline, kind, latest_table
from jaxnow.report.names import Names
from jaxnow.runs.run import Run

_CARDS = 5


def no_answer(run: Run, series: str, names: Names) -> Iterator[Block]:
    statuses = run.latest["status"][run.latest["series"] == series].unique().tolist()
    label, reasons = names.label(series), wording.listing(statuses, 3)
    yield Text(f"There is no forecast of {label} at the latest date ({reasons}).", "warning")


def answer(lead: Headline, names: Names, drawn: bool) -> Iterator[Block]:
    run, own = lead.run, lead.forecasts
    yield Text(lead.sentence, "lead")
    source = f"As of {lead.origin}, from the model {lead.base}{lead.why}."
    yield Text(" ".join([*lead.remarks, source]))
    models = run.latest["model"]
    elsewhere = set(models) - set(models[run.latest["series"] == lead.series])  # other targets'
    if run.evaluate.headline not in (None, lead.base, *elsewhere):
        yield Text(f"The headline model, {run.evaluate.headline}, has no forecast here.", "warning")
    for status in own["status"][own["status"] != "ok"].unique():
        yield Text(f"This forecast is {status}.", "warning")
    yield Cards(_cards(lead, names))
    if drawn:
        yield from _through_time(lead, names)
        history = latest_table(run, "history")
        if len(history):
            history = history[history["series"] == lead.series].set_index("period")
        count = max(calendar.PER_YEAR[calendar.parse(lead.period)[0]], 8)
        caption = "The dark band should hold 2 outcomes in 3, and the pale 9 in 10."
        yield charts.fan_chart(
            ("Recent data and forecasts", lead.units, caption),
            history.get("value", pd.Series()).tail(count),
            own,
            lead.period,
            lead.decimals,
        )


def details(lead: Headline) -> list[Block]:
    blocks: list[Block] = []
    if len(lead.views):
        table = views_table(lead).rename(columns=str.capitalize)
        blocks += whole_table(f"Growth of {lead.label}", table, words=["Growth, %"])
    models = every_model(lead.run, lead.series, lead.period, lead.model, lead.decimals)
    return folded(f"{lead.label}: every view, period and model", *blocks, *models)


def every_model(
    run: Run, series: str, period: str, headline: str | None = None, decimals: int | None = None
) -> list[Block]:
    latest, names = run.latest[run.latest["series"] == series], Names(run)
    order = latest["model"].unique()
    means = latest.pivot(index="model", columns="period", values="mean").loc[order]
    rows = latest[latest["period"] == period].set_index("model").reindex(order)
    table = pd.DataFrame({name: wording.numbers(means[name], places=decimals) for name in means})
    table.insert(0, "Model", order)
    table[f"90% band, {period}"] = with_bands(rows, decimals)["90% band"].to_numpy()
    if len(troubled := latest[latest["status"] != "ok"]):
        statuses = troubled.groupby("model")["status"].first()
        table["Status"] = table["Model"].map(statuses).fillna("ok")
    caption = f"Every model on {latest['origin'].iloc[0]:%Y-%m-%d}: {names.label(series)}"
    caption = ", ".join(filter(None, [caption, names.units(series, period)]))
    return whole_table(caption, table, words=["Model", "Status"], marked=list(order == headline))


def _cards(lead: Headline, names: Names) -> list[dict[str, object]]:
    """The headline; the figure as it will be published; the next period; and other views."""
    views, sign = shown_views(lead), "%" * lead.units.startswith("%")
    own = views[views["own"]].set_index("period") if len(views) else views
    cards = []
    for _, row in lead.forecasts[lead.forecasts["period"] >= lead.period].head(2).iterrows():
        period, main = row["period"], row["period"] == lead.period
        label, lines = f"{kind(row['horizon']).title()} of {period}", [lead.moved.capitalize()]
        lines *= main
        if period in own.index:
            view = own.loc[period]
            label = f"{period}, {view['name']}"
            lines.append(f"Chance of a fall: {wording.chance(view['p_negative'])}")
        elif not sign:
            lines.append(names.units(lead.series, period))
        cards.append(_card(row, label, sign, lead.decimals, *lines) | {"main": main})
    if len(views):
        others = views[~views["own"] & views["period"].isin([lead.period, lead.period[:4]])]
        if others["raw"].any():  # what will be published matters more than further adjusted views
            others = others[others["twin"] | others["raw"] & (others["view"] != "annualised")]
        for _, row in others.iterrows():
            chance = f"Chance of a fall: {wording.chance(row['p_negative'])}"
            card = _card(
                row,
                f"{row['period']}, {row['name']}",
                "%",
                lead.decimals if row["twin"] else None,
                chance,
            )
            cards.insert(1 if row["twin"] else len(cards), card)
    return cards[:_CARDS]


def _card(
    row: pd.Series, label: str, sign: str, decimals: int | None, *more: str
) -> dict[str, object]:
    mean, low, high = wording.numbers(row[["mean", "q05", "q95"]].astype(float), places=decimals)
    band = f"90% band: {low} to {high}" if row["sd"] > 0 else "No band"
    return {"label": label, "value": mean + sign, "lines": [band, *filter(None, more)]}


def _through_time(lead: Headline, names: Names) -> Iterator[Block]:
    """With the news of each step where the nowcast has kept it, and else the figures alone."""
    news, apart = lead.timeline, set()
    caption = f"The last step is the move: {lead.moved}."
    if len(last_step(lead)):
        steps = news.drop_duplicates("step")
        replayed = steps["replayed"].tolist()
        path = pd.DataFrame(
            {
                "date": [steps["since"].iloc[0], *steps["as_of"]],
                "mean": [steps["before"].iloc[0], *steps["after"]],
                "replayed": [*replayed, False],
            }
        )
        groups = groups_of(news, names)
        apart = set(groups[news["cause"] != "release"])
        news = news["impact"].groupby([news["step"], groups]).sum().unstack(fill_value=0.0)
        if any(replayed):
            caption += " Hollow points are replayed from release dates: nobody made them then."
    elif lead.move is not None and len(lead.earlier) > 1:
        path, news = lead.earlier.assign(replayed=False).reset_index(drop=True), pd.DataFrame()
    else:
        return
    heads = (f"{lead.period} as data arrived", lead.units, caption)
    points = names.points(lead.series, lead.period)
    yield charts.timeline_chart(heads, path, news, apart, points, lead.decimals)


def last_step(lead: Headline) -> pd.DataFrame:
    """The news behind the sentence's move. An older folder's last step may be another one."""
    news = lead.timeline
    if news.empty or lead.move is None:
        return pd.DataFrame()
    last = news[news["step"] == news["step"].max()]
    return last if last["since"].iloc[0] == lead.move.since else last[:0]
