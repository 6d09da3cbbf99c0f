"""The briefing's tables as a reader sees them, on the screen and on the page."""

import pandas as pd

from jaxnow.report import wording

VIEWS = {
    "period": "{unit} on {unit}",
    "annualised": "annualised",
    "year_on_year": "year on year",
    "calendar_year": "calendar year",
}
CAUSES = {"revision": "revisions", "refit": "re-estimation", "weights": "re-estimation"}
FIGURES = ("mean", "68% band", "90% band", "weight")  # the columns of numbers that are text
RELEASES = 10  # that a table names


def with_bands(rows: pd.DataFrame) -> pd.DataFrame:
    """The mean and the two bands as text, with one number of decimals and their ends lined up."""
    figures = rows[["mean", "q16", "q84", "q05", "q95"]].astype(float)
    decimals = wording.decimals(figures.to_numpy().ravel())
    text = {name: wording.lined_up(column, decimals) for name, column in figures.items()}
    table = pd.DataFrame({"mean": text["mean"]}, rows.index)
    for name, low, high in (("68% band", "q16", "q84"), ("90% band", "q05", "q95")):
        ends = zip(text[low], text[high], rows["sd"] > 0, strict=True)
        table[name] = [f"{a} to {b}" if spread else "" for a, b, spread in ends]
    return table


def views_table(views: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Of an annual series all views are the same, and one is shown."""
    views = views[views["view"] == "period"] if unit == "year" else views
    names = {"growth, %": views["view"].map(VIEWS).str.replace("{unit}", unit)}
    chances = {
        "chance of a fall": views["p_negative"].map(wording.chance),
        "of two in a row": views["p_two_falls"]
        .where(views["view"] == "period")
        .map(wording.chance),
    }
    first = pd.DataFrame(names | {"period": views["period"]})
    return pd.concat([first, with_bands(views), pd.DataFrame(chances)], axis=1)


def releases_table(news: pd.DataFrame) -> pd.DataFrame:
    """One model's releases that matter most, the rest as one line, and the other causes apart."""
    releases = news[news["cause"] == "release"]
    large = releases.index.isin(releases["impact"].abs().nlargest(RELEASES).index)
    figures = [name for name in ("value", "expected", "surprise", "weight") if name in news]
    figures = [name for name in figures if releases[name].notna().any()]
    columns = [*(n for n in ("series", "period", "released") if n in news), *figures, "impact"]
    rest = {}
    if not large.all():
        rest[wording.counted((~large).sum(), "other release")] = releases["impact"][~large].sum()
    rest |= news["impact"].groupby(news["cause"].map(CAUSES), sort=False).sum().to_dict()
    rest["total"] = news["impact"].sum()
    lines = [*releases.loc[large, columns].to_dict("records")]
    lines += [{"series": name, "impact": impact} for name, impact in rest.items()]
    table = pd.DataFrame(lines, columns=columns).astype(dict.fromkeys([*figures, "impact"], float))
    return _with_weights(table.rename(columns={"value": "actual"}))


def ahead_table(rows: pd.DataFrame) -> pd.DataFrame:
    """The coming releases that matter most, by date."""
    large = rows[rows.index.isin(rows["impact"].abs().nlargest(RELEASES).index)]
    return _with_weights(large[["series", "period", "due", "expected", "sd", "weight", "impact"]])


def _with_weights(table: pd.DataFrame) -> pd.DataFrame:
    """As text with one more decimal, since a volatile series' weight is small."""
    if "weight" not in table:
        return table
    return table.assign(
        weight=wording.lined_up(table["weight"], wording.decimals(table["weight"]) + 1)
    )


def for_the_page(table: pd.DataFrame) -> pd.DataFrame:
    """With capitals in its headings, and true minus signs in the figures that are text."""
    figures = {name: table[name].map(wording.typeset) for name in FIGURES if name in table}
    return table.assign(**figures).rename(columns=lambda name: name[0].upper() + name[1:])
