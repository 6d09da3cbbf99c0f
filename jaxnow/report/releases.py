"""The sections on releases: those that moved the nowcast, and those that are coming."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.report import wording
from jaxnow.report.answer import last_step
from jaxnow.report.blocks import Block, Text, folded, table, whole_table
from jaxnow.report.briefing_tables import CAUSES, ahead_rest, ahead_table, releases_table
from jaxnow.report.headline import NEWS_TEXT, Headline, leading
from jaxnow.report.names import Names
from jaxnow.runs.run import Run

_EXPLAINED = {
    "revisions": "Revisions are changes to values that were already out.",
    "re-estimation": "Re-estimation is what fitting the model to the newer data changed.",
    "change of model": "A change of model is one of its settings or its indicators.",
    "new data": "This model cannot say which of the new data moved it.",
    "judgement": "Judgement is what the desk added by hand.",
}


def what_moved(lead: Headline, names: Names) -> Iterator[Block]:
    if len(news := last_step(lead)):
        mark = " (replayed)" * bool(news["replayed"].iloc[0])
        yield from _news(f"{lead.period} is {lead.moved}{mark}", news, names, lead.decimals)


def asked_news(run: Run, leads: list[Headline], names: Names) -> list[Block]:
    """What `jaxnow news` answered. Beside a briefing it is folded, as its dates may be others."""
    if not run.current("news") or (rows := run.csv("news", NEWS_TEXT)).empty:
        return []
    model = leading(rows["model"], leads[0].model if leads else run.evaluate.headline)
    blocks: list[Block] = []
    for (target, period), part in rows.groupby(["target", "target_period"], sort=False):
        own = part[part["model"] == leading(part["model"], model)]
        caption = f"{names.label(target)} in {period}, by {own['model'].iloc[0]}"
        blocks += _news(caption, own, names, names.decimals(target, period, own["after"]))
        ends = part.groupby("model", sort=False)[["before", "after"]].first()
        causes = part["impact"].groupby([part["model"], part["cause"].replace(CAUSES)]).sum()
        summary = pd.concat([ends["before"], causes.unstack(fill_value=0.0), ends["after"]], axis=1)
        summary = summary.reset_index().rename(columns=str.capitalize)
        blocks += whole_table("Every model's move by cause", summary)
    title = f"Why the nowcast moved from {rows['since'].iloc[0]} to {rows['as_of'].iloc[0]}"
    if leads:
        return folded(f"Asked separately: {title.lower()}", *blocks)
    return [Text(f"{title}."), *blocks]


def _news(caption: str, news: pd.DataFrame, names: Names, decimals: int) -> Iterator[Block]:
    rows = releases_table(news, names)
    points = names.points(news["target"].iloc[0], news["target_period"].iloc[0])
    known = rows["unit"].notna()
    shown = {"Release": rows["series"].where(known, rows["series"].str.capitalize())}
    if rows["actual"].notna().any():
        shown |= {"Actual": rows["actual"], "Expected": rows["expected"]}
    shown[_impact(points)] = wording.numbers(rows["impact"], places=decimals)
    total = rows.index == rows.index[-1]
    under = _under(rows[["period", "unit", "group"]])
    yield table(caption, pd.DataFrame(shown), ["Release"], list(total), under, blank="")
    causes = [text for name, text in _EXPLAINED.items() if name in set(rows["series"][~known])]
    first = "A release moves the nowcast as far as it surprises the model. Figures are rounded."
    yield Text(" ".join([first, *causes]), "note")


def week_ahead(lead: Headline, names: Names) -> Iterator[Block]:
    if (coming := lead.ahead).empty:
        return
    week = f"{pd.Timestamp(lead.origin) + pd.Timedelta(days=7):%Y-%m-%d}"
    soon, points = int((coming["due"] <= week).sum()), names.points(lead.series, lead.period)
    end = pd.Timestamp(coming["due"].max())
    caption = f"{wording.counted(len(coming), 'release')} due by {end.day} {end:%b}"
    caption += f", {soon or 'none'} within a week" * (soon < len(coming))
    rows = ahead_table(coming, names)
    shown = {
        "Release": rows["series"],
        "Due": [f"{day.day} {day:%b}" for day in pd.to_datetime(rows["due"])],
        "Expected": [
            f"{mean} {sd}"
            for mean, sd in zip(wording.numbers(rows["expected"]), rows["sd"], strict=True)
        ],
        _impact(points): rows["impact"],
    }
    under = _under(rows[["period", "unit"]])
    yield table(caption, pd.DataFrame(shown), ["Release"], under=under)
    note = (
        f"The largest come first. An impact is the move of {lead.period}, in {points}, if that "
        f"value alone misses by the usual ±. {ahead_rest(coming, points)}"
    )
    yield Text(note.strip(), "note")


def _impact(points: str) -> str:
    return "Impact,\n" + points.replace("percentage", "%")


def _under(rows: pd.DataFrame) -> list[str]:
    lines = rows.to_numpy(object).tolist()
    return [" · ".join(cell for cell in cells if cell and pd.notna(cell)) for cells in lines]
