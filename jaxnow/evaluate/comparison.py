"""Models compared on the origins that they have in common."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.errors import InputError, suggest
from jaxnow.evaluate import significance
from jaxnow.evaluate.features import features_of, regress
from jaxnow.evaluate.panel import BANDS, CASE, By, Group, Loss, Panel, average
from jaxnow.evaluate.subsample import Subsample, share_inside


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `jaxnow.compare` returns. Each method gives a long DataFrame.

    `by` splits each series' forecasts into groups, by any of "horizon", "position" and "day" (of
    the origin's month, 31 for its last); `()` pools them. Within a group, every figure is over the
    `n` origins at which all its models have a forecast.
    """

    rows: pd.DataFrame  # the forecasts that have an outcome
    benchmark: str
    _settings: Mapping[str, Mapping[str, Any]]
    _densities: Callable[[pd.DataFrame], pd.DataFrame]

    @cached_property
    def models(self) -> list[str]:
        return list(dict.fromkeys([self.benchmark, *self.rows["model"].unique()]))

    @cached_property
    def series(self) -> list[str]:
        return list(self.rows["series"].unique())

    def __repr__(self) -> str:
        return f"Comparison({len(self.models)} models, benchmark={self.benchmark!r})"

    def _repr_html_(self) -> str:
        table = self.accuracy("horizon")
        return table.to_html(index=False, float_format="{:.3g}".format, na_rep="", max_rows=60)

    def select(
        self,
        *,
        models: str | Sequence[str] | None = None,
        series: str | Sequence[str] | None = None,
        horizon: int | Sequence[int] | None = None,
        position: int | Sequence[int] | None = None,
        during: Subsample | None = None,
        outside: Subsample | None = None,
    ) -> "Comparison":
        """A part of the forecasts. `models` takes shell-style patterns; the benchmark stays.

        A target period is `during` a subsample when most of it lies there.
        """
        rows = self.rows
        if models is not None:
            names = {self.benchmark}
            for pattern in _listed(models):
                found = {n for n in self.models if n == pattern or fnmatchcase(n, pattern)}
                if not found:
                    raise InputError(
                        f"No model matches '{pattern}'. {suggest(pattern, self.models)}"
                    )
                names |= found
            rows = rows[rows["model"].isin(names)]
        for name, wanted in (("series", series), ("horizon", horizon), ("position", position)):
            if wanted is not None:
                known = self.rows[name].unique()
                for value in set(_listed(wanted)) - set(known):
                    raise InputError(
                        f"No scored forecast has the {name} {value!r}. "
                        f"{suggest(str(value), map(str, known))}"
                    )
                rows = rows[rows[name].isin(_listed(wanted))]
        if during is not None:
            rows = rows[share_inside(rows["period"], during) > 0.5]
        if outside is not None:
            rows = rows[share_inside(rows["period"], outside) <= 0.5]
        return self if len(rows) == len(self.rows) else replace(self, rows=rows)

    def accuracy(self, by: By = "position") -> pd.DataFrame:
        """Mean scores, coverage, and each model's counts of failed and doubtful forecasts."""

        def table(group: Group) -> pd.DataFrame:
            scores = {name: group.score(name) for name in ("rmse", "mae", "crps", "log_score")}
            return group.frame(
                **scores,
                bias=average(group["mean"] - group["actual"]),
                rmse_ratio=_relative(scores["rmse"], "rmse"),
                crps_ratio=_relative(scores["crps"], "crps"),
                **{band: group.coverage(band) for band in BANDS},
                failed=(~group.panel.made[group.cases]).sum(0),
                doubtful=(group["doubtful"] == 1).sum(0),
            )

        return self._each(by, table)

    def scores(self, loss: Loss = "rmse", by: By = "position") -> pd.DataFrame:
        """One mean score for each model and group."""
        return self._each(by, lambda group: group.frame(score=group.score(loss)))

    def league(
        self, loss: Loss = "rmse", by: By = "horizon", resamples: int = 5000
    ) -> pd.DataFrame:
        """Best first, with Diebold–Mariano tests against the benchmark, and the confidence set.

        `relative` is a ratio to the benchmark, or for the log score a difference. A negative
        `dm_statistic` favours the model. `resamples = 0` leaves the confidence set out.
        """

        def table(group: Group) -> pd.DataFrame:
            losses, score = group.by_period(group.loss(loss)), group.score(loss)
            statistic, p_value = significance.diebold_mariano(-_gains(losses), group.horizon)
            return group.frame(
                score=score,
                relative=_relative(score, loss),
                dm_statistic=statistic,
                dm_p_value=p_value,
                mcs_p_value=significance.confidence_set(losses, group.horizon, resamples),
            ).sort_values("score", ascending=loss != "log_score", kind="stable")

        return self._each(by, table)

    def calibration(self, by: By = "position") -> pd.DataFrame:
        """Coverage, and the PIT and Mincer–Zarnowitz tests on each period's last forecast."""
        return self._each(by, calibration)

    def pit_histogram(self, by: By = "position", bins: int = 5) -> pd.DataFrame:
        """The share of outcomes in each bin of the PIT. A calibrated model has 1 / `bins`."""

        def table(group: Group) -> pd.DataFrame:
            place = np.minimum(np.floor(group.pit() * bins), bins - 1)
            shares = [average(np.where(np.isnan(place), np.nan, place == k)) for k in range(bins)]
            return pd.concat(
                group.frame(low=k / bins, high=(k + 1) / bins, share=share)
                for k, share in enumerate(shares)
            )

        return self._each(by, table)

    def cumulative(self, loss: Loss = "rmse", by: By = "position") -> pd.DataFrame:
        """The running sum of the benchmark's loss less the model's: up is better.

        For "rmse" it sums squared errors, and for "log_score" it is the log density ratio.
        """
        return self._each(by, lambda group: _paths(group, gain=gains_of(group, loss)))

    def fluctuation(
        self, loss: Loss = "rmse", by: By = "position", window: float = 0.3
    ) -> pd.DataFrame:
        """Giacomini and Rossi's test at 5%, on rolling windows of this share of the periods.

        A `statistic` above `critical` is a window in which the model beat the benchmark.
        """
        if not 0 < window < 1:
            raise InputError(f"`window` is {window}. Give a share of the sample, such as 0.3.")

        def table(group: Group) -> pd.DataFrame:
            gains = _gains(group.by_period(group.loss(loss)))
            length = max(round(window * len(gains)), 2)
            path, critical, p_value = significance.fluctuation(gains, group.horizon, length)
            table = _paths(group, statistic=path, critical=critical, p_value=p_value)
            return table.dropna(subset="statistic")

        return self._each(by, table)

    def feature_regression(
        self,
        features: pd.DataFrame | None = None,
        loss: Loss = "crps",
        by: By = "horizon",
        subsamples: Sequence[Subsample] = (),
    ) -> pd.DataFrame:
        """The percentage by which each feature changes the loss, other features being equal.

        `features` has a row a model and a column a feature; by default, the models' settings.
        Each of the `subsamples` adds an observation for every model, with its own intercept.
        """
        features = features_of(self._settings) if features is None else features
        if loss == "log_score":
            raise InputError("A log score has no logarithm. Choose another loss, such as 'crps'.")
        if not features.index.isin(self.models).any():
            raise InputError("`features` names no model. Give a DataFrame indexed by model name.")
        samples = [self, *(self.select(during=one) for one in subsamples)]
        scores = pd.concat(
            one.scores(loss, by).assign(sample=index)
            for index, one in enumerate(samples)
            if index == 0 or len(one.rows)
        )
        return self._each(
            by,
            lambda group: _labelled(
                group, regress(scores.merge(pd.DataFrame([group.labels])), features)
            ),
        )

    def excluded(self, by: By = "position") -> pd.DataFrame:
        """Every forecast that a model lacks, and why.

        Its origin is left out for all models; unless the model has under a quarter as many
        forecasts in the group as another, and is `set_aside` instead.
        """

        def table(group: Group) -> pd.DataFrame:
            cases, models = np.nonzero(~group.panel.made[group.cases] & group.listed)
            cases = group.cases[cases]
            places = group.panel.places[cases, models]
            status = self.rows["status"].iloc[places].to_numpy()
            found = group.panel.cases.iloc[cases][CASE[1:]].assign(
                model=np.array(self.models, object)[models],
                status=np.where((places < 0) | (status == "ok"), "no forecast", status),
                set_aside=~group.kept[models],
            )
            return _labelled(group, found)

        return self._each(by, table)

    @cached_property
    def _panel(self) -> Panel:
        return Panel(self.rows, self.models, self._densities)

    def _each(self, by: By, table: Callable[[Group], pd.DataFrame]) -> pd.DataFrame:
        if self.rows.empty:
            raise InputError("No forecast here has an outcome. Choose other dates or outcomes.")
        return pd.concat(map(table, self._panel.groups(by)), ignore_index=True)


def calibration(group: Group) -> pd.DataFrame:
    last = group.last
    mean, actual, pit = group["mean"][last], group["actual"][last], group.pit()[last]
    tests = significance.calibration(mean, actual, pit, group.horizon)
    names = ("pit_p_value", "mz_intercept", "mz_slope", "mz_p_value")
    coverage = {band: group.coverage(band) for band in BANDS}
    return group.frame(**coverage, **dict(zip(names, tests, strict=True)))


def gains_of(group: Group, loss: Loss) -> np.ndarray:
    """Each model's running gain over the benchmark, with a row a period."""
    return _gains(group.by_period(group.loss(loss))).cumsum(0)


def _listed(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


def _relative(scores: np.ndarray, loss: Loss) -> np.ndarray:
    """The benchmark is the first model."""
    with np.errstate(all="ignore"):
        return scores - scores[0] if loss == "log_score" else scores / scores[0]


def _gains(losses: np.ndarray) -> np.ndarray:
    """Over the benchmark, whose own are blank."""
    with np.errstate(invalid="ignore"):
        return np.where(np.arange(losses.shape[1]) > 0, losses[:, :1] - losses, np.nan)


def _labelled(group: Group, table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(**group.labels)[[*group.labels, *table.columns]]


def _paths(group: Group, **columns: np.ndarray) -> pd.DataFrame:
    """A row for each period, and each model that is compared with the benchmark."""
    periods, models = group.periods, np.array(group.panel.models, object)
    shown = group.kept & (np.arange(len(models)) > 0)
    keys = {"model": models, "period": periods[:, None]}
    shape = (len(periods), len(models))
    flat = {k: np.broadcast_to(v, shape)[:, shown].T.ravel() for k, v in (keys | columns).items()}
    return _labelled(group, pd.DataFrame(flat))
