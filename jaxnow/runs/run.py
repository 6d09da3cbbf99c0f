"""A run folder, opened for reading."""

import html
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.errors import InputError, suggest
from jaxnow.runs.draws import read_draws
from jaxnow.runs.evaluation_settings import EvaluateSettings
from jaxnow.runs.folder import RunFolder
from jaxnow.runs.published import JUDGED, read_published
from jaxnow.runs.spreadsheet import read_csv

TEXT = ("model", "origin", "series", "period", "status", "note", "cause", "scenario")


class Run:
    """The results in a run folder, as DataFrames."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        self._folder = RunFolder(self.path)
        self.info: dict[str, Any] = self._folder.manifest()

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r})"

    def _repr_html_(self) -> str:
        title = f"<p><code>{html.escape(repr(self))}</code></p>"
        if not self.has("forecasts"):
            return title
        rows = self.latest[["model", "origin", "series", "period", "mean", "q05", "q95", "status"]]
        return title + rows.to_html(index=False, float_format="{:.4g}".format, max_rows=40)

    @property
    def config(self) -> dict[str, Any]:
        """The config of the last command, with every default written out."""
        return self.info.get("config", {})

    @property
    def evaluate(self) -> EvaluateSettings:
        return EvaluateSettings(**self.config.get("evaluate", {}))

    def has(self, name: str) -> bool:
        """Whether the folder holds this CSV file, such as "forecasts" or "news"."""
        return (self.path / f"{name}.csv").is_file()

    def current(self, name: str) -> bool:
        """Whether "news", "ahead" or "scenarios" is there, and no older than the last nowcast."""
        if not self.has(name) or "answers" not in self.info:
            return self.has(name)
        dates = [one["last_origin"] for one in self._records if one["kind"] == "nowcast"]
        answer = self.info["answers"].get(name)
        return answer is not None and all(answer["date"] >= date for date in dates[-1:])

    @cached_property
    def published(self) -> pd.DataFrame:
        """The headline of every nowcast, as it was given."""
        return read_published(self._folder)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """A row for each model, origin, series and period."""
        table = self.csv("forecasts")
        return table.assign(origin=pd.to_datetime(table["origin"]))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """Accuracy by model, series and position."""
        return self.csv("scores")

    @cached_property
    def evaluated(self) -> pd.DataFrame:
        """The forecasts that are compared: a backtest's alone, where there is one; no judgement."""
        forecasts = self.forecasts
        if any(record.get("judged") for record in self._records):
            forecasts = forecasts[forecasts["model"] != JUDGED]
        backtests = [record for record in self._records if record["kind"] == "backtest"]
        if len(backtests) in (0, len(self._records)):
            return forecasts
        rows = self._folder.read_table(backtests[-1]["id"], "forecasts")
        if rows is None:
            return forecasts
        return forecasts[forecasts["origin"].isin(pd.to_datetime(rows["origin"].unique()))]

    @cached_property
    def latest(self) -> pd.DataFrame:
        """The forecasts of the last `nowcast` run here, or else of the last origin."""
        nowcasts = [record for record in self._records if record["kind"] == "nowcast"]
        origins = self.forecasts["origin"]
        origin = pd.Timestamp(nowcasts[-1]["last_origin"]) if nowcasts else origins.max()
        return self.forecasts[origins == origin].reset_index(drop=True)

    def table(self, name: str) -> pd.DataFrame:
        """A stored table: densities, diagnostics, weights, left_out, history, freshness and so on.

        Where several commands wrote rows for one model and origin, the last one's stand.
        """
        found = [
            (table if "origin" in table else _dated(table, record)).assign(_record=rank)
            for rank, record in enumerate(self._records)
            if (table := self._shown(record, name)) is not None
        ]
        if not found:
            return pd.DataFrame()
        table = pd.concat([part for part in found if len(part)] or found, ignore_index=True)
        keys = [key for key in ("model", "origin") if key in table]
        newest = table["_record"] == table.groupby(keys)["_record"].transform("max")
        return table[newest].drop(columns="_record").reset_index(drop=True)

    def estimates(self, model: str) -> dict[str, pd.DataFrame]:
        """A model's labelled tables at its last origin."""
        self._check(model)
        cells = self.table("estimates")
        if cells.empty:
            return {}
        cells = cells[cells["model"] == model]
        tables = {}
        for name, part in cells[cells["origin"] == cells["origin"].max()].groupby("table"):
            wide = part.pivot(index="row", columns="column", values="value")
            wide = wide.loc[part["row"].unique(), part["column"].unique()]
            tables[name] = wide.rename_axis(index=None, columns=None)
        return tables

    def draws(self, model: str, task: int = 0) -> dict[str, np.ndarray]:
        """A model's posterior draws at its last `nowcast`, with chain and draw as leading axes.

        A direct model fits once for each target and period; `task` counts those from 0.
        """
        self._check(model)
        nowcasts = [r for r in self._records if r["kind"] == "nowcast" and model in r["shown"]]
        if not nowcasts:
            raise InputError(f"Only `nowcast` keeps draws. Run it for '{model}' into this folder.")
        stored = read_draws(self._folder.record(nowcasts[-1]["id"]))
        found = {
            name: array
            for key, array in stored.items()
            if (name := key.removeprefix(f"{model}/{task}/")) != key and "/" not in name
        }
        if not found:
            raise InputError(
                f"'{model}' kept no draws for task {task}. A model that needs no sampler has "
                "none: see `estimates`."
            )
        return found

    def to_arviz(self, model: str, task: int = 0) -> Any:
        """The `draws` as the posterior group of ArviZ's container."""
        return as_arviz(self.draws(model, task))

    def _check(self, model: str) -> None:
        models = set(self.forecasts["model"].unique())
        if model not in models:
            raise InputError(f"This run has no model '{model}'. {suggest(model, models)}")

    @property
    def _records(self) -> list[dict[str, Any]]:
        return [record for record in self.info.get("records", []) if record["shown"]]

    def _shown(self, record: dict[str, Any], name: str) -> pd.DataFrame | None:
        table = self._folder.read_table(record["id"], name)
        if table is not None and "model" in table:
            return table[table["model"].isin(record["shown"])]
        return table

    def csv(self, name: str, text: tuple[str, ...] = TEXT) -> pd.DataFrame:
        """One of the folder's CSV files. Columns in `text` are never read as numbers."""
        path = self.path / f"{name}.csv"
        if not path.exists():
            raise InputError(
                f"{self.path} has no {path.name}. Run the command that writes it, to its end."
            )
        return read_csv(path, text)


def _dated(table: pd.DataFrame, record: dict[str, Any]) -> pd.DataFrame:
    """A table that describes its record's last origin, such as the snapshot, with that origin."""
    return table.assign(origin=record["last_origin"])[["origin", *table.columns]]


def as_arviz(draws: dict[str, np.ndarray]) -> Any:
    """Draws, with chain and draw as leading axes, as the posterior group of ArviZ's container."""
    try:
        import arviz
    except ImportError:
        raise InputError("This needs ArviZ. Install it: pip install 'jaxnow[arviz]'.") from None
    container = arviz.from_dict({})
    container["posterior"] = arviz.dict_to_dataset(draws)
    return container


def load_run(path: str | PathLike[str]) -> Run:
    """Open a folder that `nowcast` or `backtest` wrote."""
    return Run(path)
