"""Accuracy by model, series and position."""

import numpy as np
import pandas as pd

from jaxnow.evaluate.panel import BANDS, Panel
from jaxnow.kernels.density.scores import covered

_KEYS = ["model", "series", "position"]


def accuracy(forecasts: pd.DataFrame) -> pd.DataFrame:
    """The rows of scores.csv: over each model's own forecasts, and then over the common ones.

    `failed` and `doubtful` count among the origins with an outcome.
    """
    rows = forecasts[forecasts["actual"].notna()]
    error = rows["mean"] - rows["actual"]
    made, spread = error.notna(), rows["sd"] > 0
    inside = {
        band: covered(rows[low], rows[high], rows["actual"]).astype(float).where(spread)
        for band, (low, high) in BANDS.items()
    }
    rows = rows.assign(
        **inside,
        squared=error**2,
        absolute=error.abs(),
        pit=rows["pit"].where(spread),
        failed=~made,
        doubtful=made & (rows["status"] != "ok"),
    )
    table = rows.groupby(_KEYS).agg(
        horizon=("horizon", "first"),
        n=("squared", "count"),
        rmse=("squared", "mean"),
        mae=("absolute", "mean"),
        **{name: (name, "mean") for name in ("crps", "log_score", "pit", *BANDS)},
        failed=("failed", "sum"),
        doubtful=("doubtful", "sum"),
    )
    return table.assign(rmse=np.sqrt(table["rmse"])).join(_on_common_origins(rows)).reset_index()


def _on_common_origins(rows: pd.DataFrame) -> pd.DataFrame:
    panel = Panel(rows.assign(origin=pd.to_datetime(rows["origin"])), list(rows["model"].unique()))
    tables = [
        group.frame(rmse=group.score("rmse"), crps=group.score("crps"))
        for group in panel.groups("position")
    ]
    table = pd.concat(tables) if tables else rows[_KEYS].assign(n=0, rmse=0.0, crps=0.0)
    return table.set_index(_KEYS).add_suffix("_common")
