"""What backs the results: weights, failures, diagnostics, data and settings."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from jaxnow.data.periods import NAMES
from jaxnow.report import charts, wording
from jaxnow.report.blocks import Block, Text, folded, whole_table
from jaxnow.report.headline import latest_table
from jaxnow.report.names import Names
from jaxnow.runs.run import Run

_WEIGHT_PLOTS = 2
_NAMED_ORIGINS = 24
_PATHS = ("path", "release_dates")


def weights(run: Run) -> list[Block]:
    table, blocks = run.table("weights"), []
    if table.empty:
        return []
    table = table.sort_values("origin", kind="stable")
    pools = table.groupby(["model", "series"], sort=False) if table["weight"].std() > 0 else ()
    varied = [one for one in pools if one[1]["period"].nunique() > 3 and one[1]["weight"].std() > 0]
    varied.sort(key=lambda one: one[0][0] == run.evaluate.headline)
    for (model, series), rows in varied[-_WEIGHT_PLOTS:]:
        wide = rows.pivot_table("weight", "period", "member", "last")
        main = wide[wide.abs().mean().nlargest(charts.MOST_LINES).index]
        caption = f"The largest, for {Names(run).label(series)}, at each period's last forecast."
        blocks.append(charts.line_chart((f"Weights in {model}", "", caption), main))
    last = table[table["origin"] == table.groupby("model")["origin"].transform("max")]
    last = last[["model", "series", "period", "member", "weight"]].rename(columns=str.capitalize)
    latest = whole_table("Weights at the latest origin", last)
    return folded("Combination weights", *blocks, *latest)


def failures(rows: pd.DataFrame, excluded: pd.DataFrame | None) -> list[Block]:
    """`excluded` adds the forecasts for which a table has no row at all."""
    troubled = rows[rows["status"] != "ok"]
    if excluded is not None:
        troubled = pd.concat([troubled, excluded[excluded["status"] == "no forecast"]])
    if troubled.empty:
        return [Text(f"None of {wording.counted(len(rows), 'forecast')} failed or was doubtful.")]
    note = Text(
        "An origin at which a model failed is left out of the comparison for every model. "
        "Doubtful forecasts stay in, and the league table counts them."
    )
    kinds = troubled["status"].str.replace(r"\d+", "", regex=True)
    found = []
    for (model, _), part in troubled.groupby([troubled["model"], kinds], sort=False):
        days = part["origin"].drop_duplicates().sort_values().dt.strftime("%Y-%m-%d").tolist()
        named = wording.listing(days, _NAMED_ORIGINS)
        named += f", to {days[-1]}" if len(days) > _NAMED_ORIGINS else ""
        found.append((model, part["status"].iloc[0], len(part), named))
    table = pd.DataFrame(found, columns=["Model", "Status", "Forecasts", "Origins"])
    title = f"{wording.counted(len(troubled), 'forecast')} missing or in doubt"
    return folded(title, note, *whole_table("Failed and doubtful forecasts", table))


def diagnostics(run: Run) -> Iterator[Block]:
    figures = run.table("diagnostics")
    if len(figures) and figures["name"].isin(["r_hat", "ess"]).any():
        r_hat, ess = (figures[figures["name"] == name] for name in ("r_hat", "ess"))
        r_hat, ess = r_hat.groupby("model", sort=False), ess.groupby("model", sort=False)
        columns = {
            "Typical R-hat": r_hat["value"].median(),
            "Worst R-hat": r_hat["value"].max(),
            "Typical effective draws": ess["value"].median().map("{:.0f}".format),
            "Fewest": ess["value"].min().map("{:.0f}".format),
        }
        table = pd.DataFrame(columns).sort_values("Worst R-hat", ascending=False)
        yield from folded(
            "Samplers",
            *whole_table("Worst first", table.reset_index(names="Model"), words=["Model"]),
            Text("Chains that agree have an R-hat near 1; above 1.1 they do not.", "note"),
        )
    left_out = pd.DataFrame(run.info.get("left_out", []))
    if len(left_out):
        keys = ["series", "reason", "origins", "first", "last"]
        models = left_out.groupby(keys, sort=False)["model"].agg(
            lambda s: wording.listing(list(s), 4)
        )
        table = models.reset_index().rename(columns=str.title)
        yield from folded("Data that models left out or masked", *whole_table("By series", table))


def data(run: Run, names: Names) -> list[Block]:
    if (fresh := latest_table(run, "freshness")).empty:
        return []
    origin = fresh["origin"].max()
    fresh = fresh[fresh["origin"] == origin]
    columns = {
        "Series": fresh["series"].map(names.label),
        "Name": fresh["series"],
        "Frequency": fresh["frequency"].map(NAMES),
        "Latest period": fresh["last"],
        "Value": fresh["value"],
        "Unit": list(map(names.short_units, fresh["series"], fresh["last"])),
        "Days since": fresh["age_days"].map("{:.0f}".format).replace("nan", "–"),
        "Vintages": fresh["real_time"].map({True: "yes", False: "no"}),
    }
    words = ["Series", "Name", "Frequency", "Unit"]
    return folded("The data", *whole_table(f"As of {origin}", pd.DataFrame(columns), words=words))


def settings(run: Run) -> list[Block]:
    info, config, blocks = run.info, run.config, []
    rest = {key: value for key, value in config.items() if key not in ("models", "series")}
    build = {key: info[key] for key in ("versions", "device", "precision") if key in info}
    for caption, entries in (
        ("Models", config.get("models", {})),
        ("Series", config.get("series", {})),
        ("Other settings", rest),
        ("Fingerprints of the data", info.get("data", {})),
        ("Software", build),
    ):
        described = [(name, text) for name, value in entries.items() if (text := _written(value))]
        blocks += whole_table(caption, pd.DataFrame(described, columns=["Name", "Value"]))
    return folded("Settings", *blocks)


def _written(value: Any, key: str = "") -> str:
    """The page is circulated, so it names a file without its folders."""
    if isinstance(value, Mapping):
        texts = {key: _written(one, key) for key, one in value.items()}
        return "; ".join(f"{key} = {text}" for key, text in texts.items() if text)
    if isinstance(value, list | tuple):
        return ", ".join(map(_written, value))
    text = "" if value is None else str(value)
    return re.split(r"[\\/]", text.rstrip("\\/"))[-1] if key in _PATHS else text
