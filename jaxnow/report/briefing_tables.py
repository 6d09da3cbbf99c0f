"""The briefing's tables as a reader sees them, on the screen and on the page."""

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import wording
from jaxnow.report.headline import Headline
from jaxnow.report.names import Names

VIEWS = {
    "period": "{unit} on {unit}",
    "annualised": "annualised",
    "year_on_year": "year on year",
    "calendar_year": "calendar year",
}
CAUSES = {
    "revision": "revisions",
    "refit": "re-estimation",
    "weights": "re-estimation",
    "model": "change of model",
    "data": "new data",
}
RELEASES = 10  # that a table names
_FIGURES = ["mean", "q16", "q84", "q05", "q95"]
_OWN_VIEWS = {"annual rate": "annualised", "year earlier": "year_on_year", "before": "period"}


def with_bands(rows: pd.DataFrame, decimals: int | None = None) -> pd.DataFrame:
    """The mean and the two bands as text, with one number of decimals and their ends lined up."""
    figures = rows[_FIGURES].astype(float)
    decimals = wording.decimals(figures.to_numpy().ravel()) if decimals is None else decimals
    text = {name: wording.lined_up(column, decimals) for name, column in figures.items()}
    table = pd.DataFrame({"mean": text["mean"]}, rows.index)
    for name, low, high in (("68% band", "q16", "q84"), ("90% band", "q05", "q95")):
        ends = zip(text[low], text[high], rows["sd"] > 0, strict=True)
        table[name] = [f"{a} to {b}" if spread else "" for a, b, spread in ends]
    return table


def shown_views(lead: Headline) -> pd.DataFrame:
    """The views with their `name`. The one in the target's `own` units has the headline's figures.

    A compounded rate differs a little from the log change, and a briefing gives one figure. So
    too for its `twin` among the `raw` views, which are those with the season put back.
    """
    views, unit = lead.views, wording.UNITS[calendar.parse(lead.period)[0]]
    if views.empty:
        return views
    views = views[views["view"] == "period"] if unit == "year" else views
    adjusted = views["adjusted"].astype(str) if "adjusted" in views else views["view"]
    raw = (adjusted == "False") & (adjusted == "True").any()
    view = next((view for words, view in _OWN_VIEWS.items() if words in lead.units), "")
    headline = lead.forecasts.set_index("period")[_FIGURES]
    alike = views["view"] == ("period" if view and unit == "year" else view)
    own = alike & ~raw & views["period"].isin(headline.index)
    names = views["view"].map(VIEWS).str.replace("{unit}", unit)
    names += adjusted.map({"True": ", seasonally adjusted"}).fillna("").mask(raw, ", unadjusted")
    views = views.assign(
        name=names, own=own, raw=raw, twin=alike & raw & (views["period"] == lead.period)
    )
    views.loc[own, _FIGURES] = headline.loc[views["period"][own]].to_numpy()
    if lead.unadjusted is not None:
        views.loc[views["twin"], _FIGURES] = lead.unadjusted[_FIGURES].to_numpy(float)
    return views


def views_table(lead: Headline) -> pd.DataFrame:
    views = shown_views(lead)
    two = views["p_two_falls"].where(views["view"] == "period")
    return pd.DataFrame(
        {
            "growth, %": views["name"],
            "period": views["period"],
            **with_bands(views, lead.decimals if views["own"].any() else None),
            "chance of a fall": views["p_negative"].map(wording.chance),
            "of two in a row": two.map(wording.chance),
        }
    )


def groups_of(news: pd.DataFrame, names: Names) -> pd.Series:
    """The bar that each row of news belongs to."""
    groups = news["group" if "group" in news else "series"]  # older tables have none
    causes = news["cause"].map(lambda cause: CAUSES.get(cause, cause))
    return groups.map(names.label).where(news["cause"] == "release", causes)


def releases_table(news: pd.DataFrame, names: Names) -> pd.DataFrame:
    """One model's largest releases in order, the rest as one line, other causes and the total."""
    news = news.assign(group=groups_of(news, names))
    releases = _ranked(news[news["cause"] == "release"])
    large, small = releases.head(RELEASES), releases.iloc[RELEASES:]
    rest = {wording.counted(len(small), "other release"): small["impact"].sum()}
    others = news[news["cause"] != "release"].groupby("group")["impact"].sum()
    rest = (rest if len(small) else {}) | others.sort_values(key=abs, ascending=False).to_dict()
    rest["total"] = news["impact"].sum()
    lines = _described(large, names).to_dict("records")
    lines += [{"series": name, "impact": impact} for name, impact in rest.items()]
    figures = ["value", "expected", "impact"]
    table = pd.DataFrame(lines, columns=["series", "period", "group", "unit", *figures])
    return table.astype(dict.fromkeys(figures, float)).rename(columns={"value": "actual"})


def ahead_table(rows: pd.DataFrame, names: Names) -> pd.DataFrame:
    """The coming releases that matter most, largest first."""
    large = _described(_ranked(rows).head(RELEASES), names)
    table = large[["series", "period", "unit", "due", "expected"]]
    return table.assign(sd=_either_way(large["sd"]), impact=_either_way(large["impact"]))


def ahead_rest(rows: pd.DataFrame, points: str) -> str:
    """A sentence on those that `ahead_table` leaves out."""
    if (rest := _ranked(rows)["impact"].abs()).size <= RELEASES:
        return ""
    most = wording.numbers(rest[: RELEASES + 1], places=wording.decimals(rest[:RELEASES]))[-1]
    return f"Not shown: {len(rest) - RELEASES} more, none above ±{most} {points}."


def _either_way(sizes: pd.Series) -> list[str]:
    return [f"±{text}" for text in wording.numbers(sizes.abs())]


def _ranked(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("impact", key=abs, ascending=False, kind="stable")


def _described(rows: pd.DataFrame, names: Names) -> pd.DataFrame:
    """With labels and units. A series that is a group by itself has none."""
    labels = rows["series"].map(names.label)
    periods = rows["period"].fillna("") if "period" in rows else [""] * len(rows)
    units = [names.short_units(*pair) for pair in zip(rows["series"], periods, strict=True)]
    return rows.assign(series=labels, unit=units, group=rows["group"].mask(rows["group"] == labels))
