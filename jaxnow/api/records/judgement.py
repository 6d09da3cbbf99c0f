"""The config's [[judgement]] entries, and the forecasts that they make of the headline's."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from jaxnow.analysis.path.members import Path
from jaxnow.api.dating import Occasion
from jaxnow.api.messages import warn
from jaxnow.api.study import Study, naming
from jaxnow.data import periods as calendar
from jaxnow.data.periods import NAMES
from jaxnow.errors import InputError, suggest
from jaxnow.evaluate.long_table import KEYS
from jaxnow.evaluate.scoring import summarise
from jaxnow.models import Cell
from jaxnow.runs.published import JUDGED


@dataclass(frozen=True)
class Judgement:
    entries: Sequence[dict[str, Any]]  # with `series`, `period`, `add` and `why`
    models: Mapping[str, str]  # by target, the model whose figure they move

    @classmethod
    def on(cls, occasion: Occasion) -> "Judgement":
        """The entries about periods that are forecast. One whose period is out has lapsed."""
        study, entries, models = occasion.study, [], {}
        for entry in study.config.judgement:
            with naming(study.file):
                series = _target(study, entry.series, entry.period)
            periods, number = occasion.open_periods(series), calendar.parse(entry.period)[1]
            if (model := headline_of(study, series)) is not None and number in periods:
                entries.append(entry.model_dump() | {"series": series})
                models[series] = model
            elif periods and number > periods[-1]:
                warn(f"the judgement on {entry.period} has no effect yet: that is not forecast")
        return cls(entries, models)

    @property
    def adds(self) -> dict[tuple[str, Cell], float]:
        """The sum of the entries, by the model and the forecast that they move."""
        found: dict[tuple[str, Cell], float] = defaultdict(float)
        for one in self.entries:
            cell = Cell(one["series"], calendar.parse(one["period"])[1])
            found[self.models[cell.series], cell] += one["add"]
        return dict(found)

    def targets(self, model: str) -> list[str]:
        """Those whose figure from this model is moved."""
        return [series for series, name in self.models.items() if name == model]

    def path(self, path: Path) -> Path:
        """A model's path with its forecasts moved, and their bands with them."""
        adds, name = self.adds, path.job.name
        moved = {
            cell: one._replace(loc=one.loc + adds.get((name, cell), 0.0))
            for cell, one in path.forecasts.items()
        }
        return replace(path, forecasts=moved)

    def tables(self, tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """Those of a nowcast's tables that gain rows for the model `judged`."""
        if not self.entries:
            return {}
        forecasts, densities = (self._own(tables[name]) for name in ("forecasts", "densities"))
        adds = self._added(densities)
        densities["loc"] = [loc + add for loc, add in zip(densities["loc"], adds, strict=True)]
        figures = summarise(densities, forecasts["actual"].to_numpy(float))
        found = {"forecasts": forecasts.assign(**figures), "densities": densities}
        if "contributions" in tables:
            parts = self._own(tables["contributions"])
            cells = parts[KEYS].drop_duplicates()
            own = cells.assign(component="judgement", contribution=self._added(cells))
            found["contributions"] = pd.concat([parts, own])
        return {n: pd.concat([tables[n], rows], ignore_index=True) for n, rows in found.items()}

    def _own(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[table["series"].map(self.models) == table["model"]].assign(model=JUDGED)

    def _added(self, rows: pd.DataFrame) -> list[float]:
        adds = {cell: add for (_, cell), add in self.adds.items()}
        pairs = zip(rows["series"], rows["period"], strict=True)
        return [adds.get(Cell(name, calendar.parse(period)[1]), 0.0) for name, period in pairs]


def headline_of(study: Study, series: str) -> str | None:
    """The config's headline, or else its last model of a target; None if that one is not run."""
    able = [name for name, model in study.plan.models.items() if series in (model.targets or ())]
    named = study.config.evaluate.headline
    name = named if named in able else able[-1] if able else None
    return name if name in study.picked else None


def _target(study: Study, series: str | None, period: str) -> str:
    targets, frequency = study.config.target.series, calendar.parse(period)[0]
    if JUDGED in study.plan.models:
        raise InputError(f"[models.{JUDGED}]: that is the name of judgement's result. Rename it.")
    if series is not None and series not in targets:
        raise InputError(f"[[judgement]]: '{series}' is no target. {suggest(series, targets)}")
    for name in (candidates := targets if series is None else (series,)):
        if study.plan.dataset.series(name).frequency == frequency:
            return name
    own = study.plan.dataset.series(candidates[0]).frequency
    raise InputError(
        f"[[judgement]]: the period {period} is {NAMES[frequency]}, but '{candidates[0]}' is "
        f"{NAMES[own]}. Write it like {calendar.label(own, calendar.period_of(own, 20000))}."
    )
