"""The verb `learn`: a learnt bridge's settings, from the backtests of several economies."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import tomlkit

from jaxnow.api.config.schema import ConfigLike, file_of
from jaxnow.api.study import PathArg, Study, naming
from jaxnow.data import periods as calendar
from jaxnow.data.roles import ROLES
from jaxnow.engine.context import numerics, tuned_process
from jaxnow.errors import InputError
from jaxnow.kernels import bridge
from jaxnow.kernels.bridge.paths import DOF
from jaxnow.models import CannotForecast
from jaxnow.models.bridge.learnt import LearntBridge, as_arrays, as_table

_DEPTH = 3  # periods whose months are in doubt: two that are unknown, and the lag of the first
_CHUNK = 64  # cases that are forecast at once
_NEARBY = 4 * 365  # days on each side, over which an error's usual size is taken

Configs = Mapping[str, ConfigLike] | Sequence[ConfigLike]


@dataclass(frozen=True, eq=False)
class Backtests:
    """Several studies' forecasts as arrays, ready for `jaxnow.kernels.bridge.backtest`.

    `rows` says what each of the `cases` is: its `study`, `origin`, `period`, `position` and
    `actual`, the day on which the period `ends`, and the `shift` and `scale` that give its units.
    """

    cases: bridge.Cases
    rows: pd.DataFrame
    settings: dict[str, Any]  # those of the first study's model

    @classmethod
    def of(cls, configs: Configs, data_dir: PathArg | None = None) -> "Backtests":
        """Fill the months at every origin of each config, for the periods up to the current one."""
        if isinstance(configs, str | PathLike) or not configs:
            raise InputError("Give a list of configs, one for each economy, or a dict of them.")
        if not isinstance(configs, Mapping):
            names = [file.stem if (file := file_of(c)) else "" for c in configs]
            distinct = all(names) and len(set(names)) == len(names)
            configs = dict(
                zip(names if distinct else map(str, range(len(names))), configs, strict=True)
            )
        studies = {name: Study.open(one, data_dir=data_dir) for name, one in configs.items()}
        models = {name: _learnt_model(study) for name, study in studies.items()}
        cases, rows = [], []
        with tuned_process(), numerics():
            for name, study in studies.items():
                for one, row in _cases(study, models[name]):
                    cases.append(one)
                    rows.append({"study": name, **row})
        if not rows:
            raise InputError("No forecast has an outcome to learn from. Widen each [backtest].")
        first = next(iter(studies))
        model: Any = studies[first].plan.models[models[first]]
        return cls(_stacked(cases), pd.DataFrame(rows), _plain(as_arrays(model.settings)))

    def forecasts(self, settings: Mapping[str, Any], where: Any = None) -> pd.DataFrame:
        """The `rows`, or those of the mask `where`, with each forecast's `mean`, `sd` and `pit`."""
        from scipy.special import stdtr

        index = np.arange(len(self.rows)) if where is None else np.flatnonzero(where)
        chunks = np.resize(index, (-(-len(index) // _CHUNK), _CHUNK))
        with tuned_process(), numerics("float32"):
            arrays = _arrays(settings)
            parts = [
                _backtest(arrays, jax.tree.map(lambda a, i=i: a[i], self.cases)) for i in chunks
            ]
        mean, variance = np.concatenate(parts, 1, dtype=float)[:, : len(index)]
        rows = self.rows.iloc[index]
        mean, sd = rows["shift"] + rows["scale"] * mean, rows["scale"] * np.sqrt(variance)
        pit = stdtr(DOF, (rows["actual"] - mean) / (sd * np.sqrt(1 - 2 / DOF)))
        return rows.assign(mean=mean, sd=sd, pit=pit)

    def learn(self, where: Any, steps: int = 300, seed: int = 0) -> dict[str, Any]:
        """The settings that suit the rows of a mask. No other row has any bearing on them."""
        if not np.any(where):
            raise InputError("No forecast is left to learn from. Set a later `until`.")
        seen = self._at_the_start[where]
        usual = (
            seen.groupby("study", group_keys=False)[["ends", "mean", "actual"]]
            .apply(_usual_error)["usual"]
            .reindex(self.rows.index)
        )
        # Each economy counts alike, however long its backtest.
        weights = (1 / seen.groupby("study")["study"].transform("size")).reindex(self.rows.index)
        outcomes = (self.rows["actual"] - self.rows["shift"]) / self.rows["scale"]
        parts = outcomes, (usual / self.rows["scale"]).fillna(1), weights.fillna(0)
        with tuned_process(), numerics("float32"):
            arrays = (np.asarray(part, np.float32) for part in parts)
            found, _ = bridge.learn(
                _arrays(self.settings), self.cases, *arrays, jax.random.key(seed), steps
            )
        return _plain(found)

    @cached_property
    def _at_the_start(self) -> pd.DataFrame:
        return self.forecasts(self.settings)


@dataclass(frozen=True, eq=False)
class Learnt:
    """What `learn` found. Printed, it is the table to add to a config.

    Attributes:
        settings: For the key `settings` of a `learnt_bridge`.
        forecasts: Every forecast, by settings that saw neither its study nor a period after
            `until`. `start` is the mean under the settings from which learning began.
        folds: For each study, the settings that were learnt without it.
    """

    settings: dict[str, Any]
    forecasts: pd.DataFrame
    folds: dict[str, dict[str, Any]]

    @property
    def scores(self) -> pd.DataFrame:
        """For each study, held out: the RMSE before and after, and what the 90% band covers."""
        rows = self.forecasts
        squares = rows[["start", "mean"]].sub(rows["actual"], axis=0) ** 2
        table = (
            squares.assign(covered=rows["pit"].between(0.05, 0.95)).groupby(rows["study"]).mean()
        )
        return (table ** [0.5, 0.5, 1]).set_axis(["rmse_before", "rmse", "covered"], axis=1)

    def __str__(self) -> str:
        return tomlkit.dumps({"models": {"nowcast": {"settings": self.settings}}})


def learn(
    configs: Configs | Backtests,
    *,
    until: calendar.DateLike | None = None,
    folds: int = 4,
    steps: int = 300,
    seed: int = 0,
    data_dir: PathArg | None = None,
) -> Learnt:
    """Learn the settings of a `learnt_bridge` by gradient descent on several backtests' errors.

    Args:
        configs: A list of configs, or a dict of them by name. Each has one target, a [backtest]
            and a `learnt_bridge`. Learning starts from the first one's settings.
        until: Learn only from periods that had ended by this day.
        folds: Into how many groups the configs are dealt. Each is held out in turn, and scored.
        steps: Of gradient descent, each on 48 forecasts.
    """
    if folds < 2 or steps < 1:
        raise InputError("`folds` must be at least 2, and `steps` at least 1.")
    tests = configs if isinstance(configs, Backtests) else Backtests.of(configs, data_dir)
    rows, names = tests.rows, list(dict.fromkeys(tests.rows["study"]))
    if len(names) < 2:
        raise InputError("Learning needs two economies or more, so that one can be held out.")
    last = calendar.LATEST if until is None else calendar.to_day(until)
    early, scored = rows["ends"] <= last, []
    by_study: dict[str, dict[str, Any]] = {}
    for group in filter(None, (names[fold::folds] for fold in range(folds))):
        held = rows["study"].isin(group)
        by_study |= dict.fromkeys(group, settings := tests.learn(early & ~held, steps, seed))
        scored.append(tests.forecasts(settings, held))
    forecasts = pd.concat(scored).sort_index().assign(start=tests._at_the_start["mean"])
    shown = ["study", "origin", "period", "position", "actual", "start", "mean", "sd", "pit"]
    return Learnt(tests.learn(early, steps, seed), forecasts[shown], by_study)


_backtest = jax.jit(bridge.backtest)
_case = jax.jit(partial(bridge.case, depth=_DEPTH))


def _learnt_model(study: Study) -> str:
    names = [name for name, one in study.plan.models.items() if isinstance(one, LearntBridge)]
    with naming(study.file):
        if not names:
            raise InputError('no model has kind = "learnt_bridge". Add one, with its indicators.')
        if len(study.plan.models[names[-1]].targets or ()) > 1:
            raise InputError("learning takes one target for each config. Split this one.")
    study.check(study.backtest_origins())
    return names[-1]


def _cases(study: Study, name: str) -> Iterator[tuple[bridge.Cases, dict[str, Any]]]:
    """Those of a study's forecasts that have an outcome, as the engine would prepare them."""
    plan = study.plan
    for origin in study.backtest_origins():
        job = plan.job(name, origin)
        if job.restated.parents:
            raise InputError("Learning needs the target's own change, not a rate over a year.")
        try:
            tasks = job.prepare()
        except CannotForecast:
            continue
        for task in tasks:
            (_, sample, hints), edge = task.sample, task.query
            for index, (series, period) in enumerate(task.cells):
                seen = job.snapshot[series]
                actual = plan.dataset.outcomes(series).get(period, plan.actual, None, origin)
                starts = calendar.first_day(seen.frequency, period)
                if starts > origin or period - seen.last >= _DEPTH or np.isnan(actual.value):
                    continue
                row = {
                    "origin": pd.Timestamp(calendar.day_label(origin)),
                    "period": calendar.label(seen.frequency, period),
                    "position": int(calendar.month_of(origin) - calendar.month_of(starts)) + 1,
                    "actual": actual.value,
                    "ends": int(calendar.last_day(seen.frequency, period)),
                    "shift": task.shift[index],
                    "scale": task.scale[index],
                }
                found = _case(sample, edge._replace(picks=edge.picks[index : index + 1]), hints)
                yield _trimmed(bridge.Cases._make(map(np.asarray, found))), row


def _trimmed(one: Any) -> bridge.Cases:
    """Without its padding, and in single precision."""
    start = max(int(np.isnan(one.table).all(1).argmin()) - 4, 0)
    return _resized(one, len(one.table) - start, max(int((one.role >= 0).sum()), 1))


def _resized(one: Any, periods: int, series: int) -> bridge.Cases:
    kept, more = min(len(one.role), series), (0, max(series - len(one.role), 0))

    def columns(table: np.ndarray, earlier: int = 0) -> np.ndarray:
        wide = np.full((earlier + len(table), series + 1), np.nan, np.float32)
        wide[earlier:, :kept], wide[earlier:, -1] = table[:, :kept], table[:, -1]
        return wide

    parts = (
        columns(one.table[-periods:], max(periods - len(one.table), 0)),
        np.pad(one.lag[:kept], more).astype(np.int32),
        np.pad(one.role[:kept], more, constant_values=-1).astype(np.int32),
        np.float32(one.growth),
        columns(one.recent),
        one.later,
        np.pad(one.doubt[:, :kept, :, :kept], ((0, 0), more) * 2).astype(np.float32),
    )
    return bridge.Cases._make(parts)


def _stacked(cases: Sequence[bridge.Cases]) -> bridge.Cases:
    periods, series = np.max([(len(one.table), len(one.role)) for one in cases], 0).tolist()
    alike = (_resized(one, periods, series) for one in cases)
    return bridge.Cases._make(map(np.stack, zip(*alike, strict=True)))


def _usual_error(rows: pd.DataFrame) -> pd.DataFrame:
    """The root mean square of one study's errors around each period, with the largest cut off."""
    squares, days = ((rows["mean"] - rows["actual"]) ** 2).to_numpy(), rows["ends"].to_numpy()
    near = np.abs(days[:, None] - days[None]) <= _NEARBY
    squares = np.minimum(squares, 20 * np.median(squares))
    return pd.DataFrame({"usual": np.sqrt(near @ squares / near.sum(1))}, rows.index)


def _arrays(settings: Mapping[str, Any]) -> bridge.Settings:
    try:
        return jax.tree.map(jnp.asarray, as_arrays(as_table(settings)))
    except ValueError as error:
        raise InputError(f"settings: {error}") from None


def _plain(settings: bridge.Settings) -> dict[str, Any]:
    """As a config holds them, to four digits."""
    rounded = np.vectorize(lambda value: float(f"{value:.4g}"))
    found = {
        name: rounded(np.asarray(value)).tolist() for name, value in settings._asdict().items()
    }
    return found | {"correlation": dict(zip(ROLES, found["correlation"], strict=True))}
