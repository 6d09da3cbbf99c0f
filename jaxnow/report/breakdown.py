"""The sections that take the target apart: by component, and by month."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, tables
from jaxnow.report.headline import Headline, latest_table, leading
from jaxnow.report.names import Names
from jaxnow.runs.run import TEXT

_DATES, _MONTHS = 12, 24


def contributions(lead: Headline, names: Names, drawn: bool) -> Iterator[Block]:
    run = lead.run
    if not run.has("contributions"):
        return
    rows = run.csv("contributions", (*TEXT, "component"))
    rows = rows[rows.get("series", pd.Series(lead.series, rows.index)) == lead.series]
    forecasters = run.latest["model"][run.latest["series"] == lead.series]
    now = rows[(rows["origin"] == lead.origin) & rows["model"].isin(forecasters)]
    if not (now["period"] == lead.period).any():
        return
    model = leading(now["model"][now["period"] == lead.period], lead.base)
    rows, now = (part[part["model"] == model] for part in (rows, now))
    # A backtest's rows are no nowcasts that were made.
    made = rows["origin"].isin([*lead.earlier["date"], lead.origin])
    parts = _wide(rows[made & (rows["period"] == lead.period)], "origin", names).tail(_DATES)
    title, points = "Contributions", names.points(lead.series, lead.period)
    if drawn and len(parts) > 1:
        heads = (f"{title} to {lead.period}", points, "At each date. The dot is their sum.")
        yield charts.stacked_chart(heads, parts.rename_axis("date"), dated=True)
    elif drawn:
        heads = (title, points, "For each period. The dot is their sum.")
        yield charts.stacked_chart(heads, _wide(now, "period", names))
    since = [lead.move.since] if lead.move and lead.move.since in parts.index[:-1] else []
    table = parts.loc[[*since, lead.origin]].T
    table = pd.concat([table, table.sum().to_frame("Total").T])
    if since:
        table["Change"] = table.iloc[:, 1] - table.iloc[:, 0]
    table = table.apply(wording.numbers, places=lead.decimals)
    table = table.rename_axis(index="Component", columns=None).reset_index()
    caption = f"{lead.period} in {points}, by the model {model}"
    caption += "" if model == lead.model else ", whose total is not the headline"
    yield from tables(caption, table, ["Component"], marked=list(table.index == len(table) - 1))


def _wide(rows: pd.DataFrame, index: str, names: Names) -> pd.DataFrame:
    wide = rows.pivot_table("contribution", index, "component", "sum", 0.0, sort=False)
    return wide.sort_index().rename(columns=names.label)


def by_month(lead: Headline) -> Iterator[Block]:
    rows = latest_table(lead.run, "monthly")
    if len(rows):
        rows = rows[(rows["series"] == lead.series) & rows["model"].isin([lead.model, lead.base])]
    if rows.empty:
        return
    rows = rows[rows["model"] == leading(rows["model"], lead.model)].set_index("period")
    rows = rows.sort_index().tail(_MONTHS).rename_axis("month")
    lines = {
        "quarter published": rows["growth"].mask(rows["forecast"]),
        "not yet published": rows["growth"].where(rows["forecast"]),
    }
    caption = "Estimated months, whose levels average to each published quarter and to the nowcast."
    heads = ("Growth by month", "% growth on the month before", caption)
    yield charts.line_chart(heads, pd.DataFrame(lines), "quarter published", rows[["q05", "q95"]])
