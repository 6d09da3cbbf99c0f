"""What `fit` returns."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.table import news_table
from jaxnow.api.fit.frames import Data
from jaxnow.api.fit.session import Session
from jaxnow.api.fit.summary import Summary, draws_table
from jaxnow.api.messages import warn
from jaxnow.api.records.tabulate import distinct_fits
from jaxnow.data import periods as calendar
from jaxnow.data.periods import NAMES
from jaxnow.engine.identity import settings_of
from jaxnow.engine.results import Answer, Job, Result
from jaxnow.errors import InputError, suggest
from jaxnow.evaluate.scoring import DENSITY, SUMMARIES, summarise
from jaxnow.models import Cell, Model
from jaxnow.models.combining import Combination
from jaxnow.models.reasons import GAPPY
from jaxnow.runs.run import as_arviz

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Period: TypeAlias = str | pd.Period | pd.Timestamp


class FittedModel:
    """A model with its estimates and its data. It never changes: `update` returns another.

    `params`, `fitted`, `residuals` and the other estimates describe the sample that the model was
    estimated on. `forecast` and `news` read the newest data as well.
    """

    def __init__(self, session: Session, estimated: "FittedModel | None" = None) -> None:
        self._session, self._estimated = session, estimated or self
        self._result = session.results[session.name]
        statuses = dict.fromkeys(one.status for one in self._result.forecasts.values())
        if not any(one.density for one in self._result.forecasts.values()):
            raise InputError(f"{session.name} {next(iter(statuses))}.")
        told = estimated._notes() if estimated else []
        # Gaps are the rule in frames.
        told += [f"{name} is {why}" for name, why in self._result.left_out.items() if why == GAPPY]
        for text in self._notes():
            if text not in told:
                warn(text)

    @property
    def model(self) -> Model:
        """The model, with every setting filled in."""
        return self._session.model

    @property
    def target(self) -> str:
        """The name of the column that is forecast."""
        return self._session.seen.name

    def forecast(self, steps: int | Period | None = None) -> pd.DataFrame:
        """The target's unpublished periods, with their mean, sd and quantiles.

        `steps` is how many, or the last one, such as "2020Q4". By default they run to the period
        after the one in which the data ends.
        """
        session, forecasts = self._session, self._result.forecasts
        if steps is not None:
            counted = isinstance(steps, int | np.integer)
            last = session.seen.last + int(steps) if counted else self._period(steps)  # type: ignore[arg-type]
            if last <= session.seen.last:
                raise InputError(
                    f"'{self.target}' is published through {self._label(session.seen.last)}. Ask "
                    "for a later period, or see `fitted`."
                )
            if Cell(self.target, last) not in forecasts:
                forecasts = session.reaching(last).results[session.name].forecasts
            forecasts = {cell: one for cell, one in forecasts.items() if cell.period <= last}
        rows = [one.density or (np.zeros(0),) * len(DENSITY) for one in forecasts.values()]
        table = summarise(pd.DataFrame(rows, columns=DENSITY), np.full(len(rows), np.nan))
        return table[SUMMARIES].set_axis(self._index([cell.period for cell in forecasts]))

    def update(self, data: Data) -> "FittedModel":
        """The same parameters on newer frames, which hold the whole history and may revise it.

        A direct model has a regression for each shape of the ragged edge. One that the new edge
        needs is estimated on the old sample.
        """
        return FittedModel(self._session.updated(data), self._estimated)

    def news(self, earlier: "FittedModel", period: Period | None = None) -> pd.DataFrame:
        """Why the forecast of a period moved since `earlier`, as in news.csv.

        There is a row for each new value and each revised series, and the impacts sum to the
        move. `period` is by default the first that is not yet published. Between two separate
        fits, the change in the parameters is a row too.
        """
        if not isinstance(earlier, FittedModel):
            raise InputError("`news` takes the earlier fit: later.news(fit).")
        now, then = self._session, earlier._session
        if (now.name, now.config) != (then.name, then.config):
            raise InputError("The two fits differ in their model or settings. Use `update`.")
        if then.origin > now.origin:
            raise InputError("That fit has the newer data. Turn the two round: later.news(fit).")
        cell = Cell(self.target, now.seen.last + 1 if period is None else self._period(period))
        now.reaching(cell.period)  # refuses one that is out of reach
        ends = [
            InformationSet(end.origin, end.plan.dataset.as_of, training=end.training)
            for end in (then, now)
        ]
        with now.engine() as engine:
            table = news_table(now.plan, engine, ends[0], ends[1], {now.name: cell})
        for fault in table.attrs.pop("faults"):
            raise InputError(f"{fault}. Choose another period.")
        return table

    @cached_property
    def params(self) -> dict[str, pd.DataFrame]:
        """The estimates as labelled tables, in the series' units.

        Where there are several fits, as one for each period of a direct model, the names of the
        later ones' tables end in their period.
        """
        first = self._estimated
        found = {} if first is self else dict(first.params)
        known = set() if first is self else {answer.fit_id for answer in first._result.answers}
        fits = {s: a for s, a in distinct_fits(self._result).items() if a.fit_id not in known}
        with self._session.engine() as engine:
            tables = engine.tables(self._result.job, list(fits.values()))
            for (suffix, answer), own in zip(fits.items(), tables, strict=True):
                if draws := engine.draws(answer):
                    own = {**own, "posterior": draws_table(draws)}
                if known:
                    suffix = f" ({self._label(answer.task.cells[0].period)}, newer edge)"
                found |= {name + suffix: _on_periods(t) for name, t in own.items() if len(t)}
        return found

    @cached_property
    def fitted(self) -> pd.Series:
        """What the model explains of the target within its sample."""
        first = self._estimated._session
        values = _fitted(first, first.results[first.name]).dropna()
        values = values[values.index.isin(self._actual.index)]
        return values.set_axis(self._index(values.index)).rename(self.target).astype(float)

    @property
    def residuals(self) -> pd.Series:
        """The target less `fitted`."""
        return self._actual[self.fitted.index.asi8].to_numpy() - self.fitted

    @property
    def diagnostics(self) -> pd.Series:
        """The fit's single figures, such as its log-likelihood or its chains' R-hat."""
        report = self._first_answer.report
        return pd.Series({k: float(v) for k, v in report.items() if v.ndim == 0}, dtype=float)

    @property
    def factors(self) -> pd.DataFrame:
        """A factor model's factors. `params["factors"]` has their bands too."""
        table = self._table("factors")
        return table.loc[:, ~table.columns.str.endswith((" q05", " q95"))]

    @property
    def loadings(self) -> pd.DataFrame:
        """Each series' move for one standard deviation of each factor."""
        return self._table("loadings")

    @property
    def lag_weights(self) -> pd.DataFrame:
        """A MIDAS model's weights: a column for each indicator, and its newest lag first."""
        return self._table("lag_weights", "lag weights").rename_axis("lag")

    @property
    def volatility(self) -> pd.Series:
        """The standard deviation of the target's error, period by period."""
        table = self._table("volatility", "cycle volatility", "paths")
        return table["sd" if "sd" in table else "mean"].rename("volatility")

    def impulse_responses(self, steps: int | None = None, kind: str = "cholesky") -> pd.DataFrame:
        """A VAR's responses with their bands, by shock, series and step.

        `kind` is "cholesky", "generalised" or "variance_share". `steps` is by default 20.
        """
        job, model = self._estimated._result.job, self.model.as_joint()
        task = None if model is None else model.prepare_responses(self._first_answer.task)
        if model is None or task is None:
            raise InputError(f"{self._session.name} has no impulse responses. Fit a VAR.")
        if steps is not None:
            model = replace(model, responses=steps)  # type: ignore[call-arg]
        with self._session.engine() as engine:
            (result,) = engine.run([Job(job.name, model, job.snapshot, job.request, [task])])
        table = model.response_frame(task, result.answers[0].prediction.extras or {})
        if kind not in (kinds := set(table["kind"])):
            raise InputError(f"There are no responses of kind '{kind}'. {suggest(kind, kinds)}")
        rows = table[table["kind"] == kind].drop(columns="kind")
        return rows.set_index(["shock", "series", "step"]).sort_index()

    def draws(self) -> dict[str, np.ndarray]:
        """A sampled model's draws in its standard units, with chain and draw as leading axes."""
        with self._session.engine() as engine:
            found = engine.draws(self._first_answer)
        if not found:
            raise InputError(
                f"{self._session.name} needs no sampler, so it has no draws. See `params`."
            )
        return found

    def to_arviz(self) -> Any:
        """The `draws` as the posterior group of ArviZ's container."""
        return as_arviz(self.draws())

    def summary(self) -> Summary:
        """The model, its sample, its forecasts and its main estimates."""
        facts = self._facts()
        with suppress(InputError):
            residuals = self.residuals
            facts["Fitted"] = f"{len(residuals)} periods"
            facts["Residuals"] = f"root mean square {np.sqrt((residuals**2).mean()):.4g}"
        figures = {name: f"{value:.6g}" for name, value in self.diagnostics.items()}
        tables = {"forecast": self.forecast(), **self.params}
        tables = {name: t for name, t in tables.items() if not t.index.isin(figures).all()}
        return Summary.of(repr(self), facts | figures, tables, self._notes())

    def plot(self, what: str = "forecast") -> "Figure":
        """A figure of "forecast", "fitted", "residuals", "factors", "lag_weights", "volatility"
        or any table of `params`."""
        from jaxnow.report import fit_plots

        history = self._session.seen.to_pandas()
        if what == "forecast":
            return fit_plots.forecast_plot(history, self.forecast())
        if what == "fitted":
            table = pd.DataFrame({"data": self.fitted + self.residuals, "fitted": self.fitted})
            return fit_plots.table_plot(table, f"{self.target}: data and fitted values")
        views = ("residuals", "factors", "lag_weights", "volatility")
        if what not in (*views, *self.params):
            known = ("forecast", "fitted", *views, *self.params)
            raise InputError(f"There is no plot '{what}'. {suggest(what, known)}")
        table = self.params[what] if what in self.params else pd.DataFrame(getattr(self, what))
        return fit_plots.table_plot(table, what.replace("_", " "))

    def __repr__(self) -> str:
        through = calendar.day_label(self._session.origin)
        return f"<{self._session.name} fitted to {self.target}, with data through {through}>"

    def _repr_html_(self) -> str:
        tables = {"forecast": self.forecast()}
        return Summary.of(repr(self), self._facts(), tables, self._notes())._repr_html_()

    def _facts(self) -> dict[str, str]:
        first, last = (self._label(self._actual.index[end]) for end in (0, -1))
        others = sorted(set(self._session.data) - {self.target})
        settings = settings_of(self.model).items()
        skipped = ("kind", "targets", "indicators", "refit")
        return {
            "Model": type(self.model).__name__,
            "Settings": ", ".join(
                f"{key}={value!r}"
                for key, value in settings
                if key not in skipped and value is not None and not _is_empty(value)
            ),
            "Target": f"{self.target}, {NAMES[self._session.seen.frequency]}",
            "Sample": f"{first} to {last}, {len(self._actual)} values",
            "Other series": ", ".join(others[:12])
            + f" and {len(others) - 12} more" * (len(others) > 12)
            or "none",
        }

    def _notes(self) -> list[str]:
        """What the model doubts or leaves out."""
        statuses = {one.status: cell for cell, one in reversed(self._result.forecasts.items())}
        return [
            *(
                f"{self._label(c.period)}: {status}"
                for status, c in statuses.items()
                if status != "ok"
            ),
            *(f"{series} is {reason}" for series, reason in self._result.left_out.items()),
        ]

    @cached_property
    def _actual(self) -> pd.Series:
        """The target in the estimation sample, by period's number."""
        seen = self._estimated._result.job.snapshot.training[self.target]
        return pd.Series(seen.values, seen.periods)

    @property
    def _first_answer(self) -> Answer:
        return self._estimated._result.answers[0]

    def _table(self, *names: str) -> pd.DataFrame:
        for name in names:
            if name in self.params:
                return self.params[name]
        raise AttributeError(
            f"{self._session.name} has no {names[0].replace('_', ' ')}. Its `params` are: "
            f"{', '.join(self.params) or 'none'}."
        )

    def _period(self, period: Period | int) -> int:
        own = self._session.seen.frequency
        if isinstance(period, pd.Timestamp):
            return int(calendar.period_of(own, calendar.to_day(period)))
        frequency, number = calendar.parse(str(period))
        if frequency != own:
            raise InputError(
                f"{period} is {NAMES[frequency]}, but '{self.target}' is {NAMES[own]}. Write it "
                f"like {self._label(self._session.seen.last + 1)}."
            )
        return number

    def _label(self, period: int) -> str:
        return calendar.label(self._session.seen.frequency, int(period))

    def _index(self, periods: Any) -> pd.PeriodIndex:
        return calendar.to_index(self._session.seen.frequency, periods)


def _fitted(session: Session, result: Result) -> pd.Series:
    """A combination's are its members', under its weights."""
    model, target = result.job.model, session.seen.name
    task, _, report, _ = result.answers[0]
    with session.engine() as engine:
        (report,) = engine.reports(result.job, result.answers[:1])
    if (values := model.fitted_values(task, report, target)) is not None:
        return values
    if isinstance(model, Combination) and (weights := model.member_weights(task, report)):
        return sum(w * _fitted(session, session.results[n]) for n, w in weights.items() if w)
    raise InputError(
        f"{result.job.name} has no fitted values. A model gives them through its method "
        "`fitted_values`."
    )


def _on_periods(table: pd.DataFrame) -> pd.DataFrame:
    """With a PeriodIndex, where its rows are labelled by periods."""
    if pd.api.types.is_string_dtype(table.index):
        with suppress(InputError):
            frequencies, periods = zip(*map(calendar.parse, table.index), strict=True)
            if len(set(frequencies)) == 1:
                return table.set_axis(calendar.to_index(frequencies[0], periods))
    return table


def _is_empty(value: object) -> bool:
    return isinstance(value, tuple | Mapping) and not value
