"""The sections that back the results: weights, failures, diagnostics, data and settings."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from jaxnow.data.periods import NAMES
from jaxnow.report import wording
from jaxnow.report.blocks import Block, Text, picture, tables
from jaxnow.report.headline import latest_table
from jaxnow.report.memory import plain_matplotlib
from jaxnow.runs.run import Run

_WEIGHT_PLOTS = 2
_NAMED_ORIGINS = 24


def weights(run: Run) -> Iterator[Block]:
    table = run.table("weights")
    if table.empty:
        return
    periods = table.groupby(["model", "series"], sort=False)["period"].nunique()
    varied = table.groupby(["model", "series"], sort=False)["weight"].nunique() > 1
    drawn = sorted(
        periods.index[(periods > 3) & varied], key=lambda key: key[0] == run.evaluate.headline
    )
    for model, series in drawn[-_WEIGHT_PLOTS:]:
        from jaxnow.report.nowcast_plots import weights_plot

        caption = f"For {series}, at each period's last forecast."
        with plain_matplotlib():
            chart = picture(weights_plot(run, model, series), caption)
        yield chart
    last = table[table["origin"] == table.groupby("model")["origin"].transform("max")]
    wide = last.pivot_table("weight", ["model", "series", "member"], "period", sort=False)
    wide = wide.rename_axis(["Combination", "Series", "Member"]).rename_axis(columns=None)
    yield from tables("Weights at the latest origin", wide.reset_index(), folded=True)


def failures(rows: pd.DataFrame, excluded: pd.DataFrame | None) -> Iterator[Block]:
    """`excluded` adds the forecasts for which a table has no row at all."""
    troubled = rows[rows["status"] != "ok"]
    if excluded is not None:
        troubled = pd.concat([troubled, excluded[excluded["status"] == "no forecast"]])
    if troubled.empty:
        yield Text(f"None of the {wording.counted(len(rows), 'forecast')} failed or was doubtful.")
        return
    yield Text(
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
    yield from tables("Failed and doubtful forecasts", table)


def diagnostics(run: Run) -> Iterator[Block]:
    figures = run.table("diagnostics")
    if len(figures):
        r_hat, ess = (figures[figures["name"] == name] for name in ("r_hat", "ess"))
        r_hat, ess = r_hat.groupby("model", sort=False), ess.groupby("model", sort=False)
        columns = {
            "Typical R-hat": r_hat["value"].median(),
            "Worst R-hat": r_hat["value"].max(),
            "Typical effective draws": ess["value"].median().map("{:,.0f}".format),
            "Fewest": ess["value"].min().map("{:,.0f}".format),
        }
        table = pd.DataFrame(columns).sort_values("Worst R-hat", ascending=False)
        if len(table):
            yield from tables("Samplers, worst first", table.reset_index(names="Model"), ["Model"])
            yield Text("Chains that agree have an R-hat near 1; above 1.1 they do not.", "note")
    left_out = pd.DataFrame(run.info.get("left_out", []))
    if len(left_out):
        keys = ["series", "reason", "origins", "first", "last"]
        models = left_out.groupby(keys, sort=False)["model"].agg(
            lambda s: wording.listing(list(s), 4)
        )
        table = models.reset_index().rename(columns=str.title)
        yield from tables("Data that models left out or masked", table, folded=True)


def provenance(run: Run) -> Iterator[Block]:
    info, config = run.info, run.config
    if release := config.get("target", {}).get("actual"):
        yield Text(f"Unless this page says otherwise, outcomes are the {release} release.")
    if pseudo := info.get("pseudo_real_time"):
        yield Text(
            "These series have no vintages, so past forecasts saw their revised values (pseudo "
            f"real time): {wording.listing(pseudo, 30)}.",
            "warning",
        )
    if replayed := info.get("replayed_history"):
        names = wording.listing(replayed, 30)
        yield Text(f"Members' early history was replayed from a first vintage of: {names}.")
    if len(fresh := latest_table(run, "freshness")):
        origin = fresh["origin"].max()
        fresh = fresh[fresh["origin"] == origin]
        columns = {
            "Series": fresh["series"],
            "Frequency": fresh["frequency"].map(NAMES),
            "Latest period": fresh["last"],
            "Value": fresh["value"],
            "Days since": fresh["age_days"].map("{:.0f}".format).replace("nan", "–"),
            "Vintages": fresh["real_time"].map({True: "yes", False: "no"}),
        }
        yield from tables(f"Data as of {origin}", pd.DataFrame(columns), ["Series", "Frequency"])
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
        yield from tables(caption, pd.DataFrame(described, columns=["Name", "Value"]), folded=True)


def _written(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{key} = {text}" for key, one in value.items() if (text := _written(one)))
    if isinstance(value, list | tuple):
        return ", ".join(map(_written, value))
    return "" if value is None else str(value)
