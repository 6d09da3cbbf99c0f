"""Fits of `midas` and `midas_gas` as labelled tables, in the series' units.

Standard errors are worked out here, for the fits that are shown, and not at every origin.
"""

from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array

from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.kernels.midas import regression
from jaxnow.kernels.optimise.sandwich import Estimate, Sandwich, derivatives, unless_on_bound
from jaxnow.kernels.score_driven import estimation
from jaxnow.models.base import Prediction, Task
from jaxnow.models.midas.alignment import Alignment


class Labels(NamedTuple):
    alignment: Alignment
    first: int  # the period of the sample's first row
    distance: int = 1
    blocks: int = 1
    bases: list[np.ndarray] | None = None


def derivative_task(task: Task, problem: Any, *arrays: np.ndarray) -> Task:
    """For a model's method `derivatives`: in float64, whatever the fit's precision."""
    query = (problem, *arrays)
    return Task(None, query, task.period, (), method="derivatives", needs_float64=True)


def derivative_extras(evaluate: Callable[[Array], Any], point: Array) -> Prediction:
    """The path at the estimate, its parameters with their gradients, the scores and the Hessian."""
    path, hessian = derivatives(evaluate, point)
    extras = {f"parameter {name}": part for name, part in path.parameters._asdict().items()}
    for name in {"weights", "mean", "variance", "states"} & set(path._fields):
        extras[f"path {name}"] = jnp.asarray(getattr(path, name))[..., 0]
    return Prediction(None, extras=extras | {"scores": path.objective[:, 1:], "hessian": hessian})


def _summarised(
    report: Mapping[str, np.ndarray], free: Any, overlap: int = 0
) -> tuple[Any, Any, Sandwich]:
    """The path, the parameters as `Estimate`s in those that are `free`, and their sandwich."""
    mask = np.concatenate([np.ravel(part) for part in free])
    kept = np.append(True, mask)
    path = {name[5:]: part for name, part in report.items() if name.startswith("path ")}
    parameters = {name: report[f"parameter {name}"][..., kept] for name in free._fields}
    sandwich = Sandwich.of(report["scores"][:, mask], report["hessian"][mask][:, mask], overlap)
    return SimpleNamespace(**path), SimpleNamespace(**parameters), sandwich


def regression_tables(
    problem: regression.Problem, labels: Labels, report: Mapping[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    alignment, first, distance, blocks, bases = labels
    target, name = alignment.target, alignment.training.name
    unit, free = np.float64(report["unit"][0]), regression.free_parameters(problem)
    path, p, fit = _summarised(report, free, overlap=distance - 1)

    slopes = iter(p.slopes * target.spread)
    constant = next(slopes) + fit.fixed(target.centre)
    rows, weights = {"constant": constant}, {}
    for lag in range(alignment.ar_lags):
        slope = rows[f"{name}(-{distance + lag})"] = next(slopes) / target.spread
        constant -= slope * target.centre
    for column, series in enumerate(alignment.names):
        count = alignment.counts[column] // blocks
        matrix = path.weights[column, :count, None] if bases is None else bases[column]
        own = np.array([[next(slopes) for _ in matrix.T] for _ in range(blocks)])
        if (one := alignment.indicators.get(series)) is None:
            continue
        own /= one.spread
        constant -= one.centre * matrix.sum(0) @ own.sum(0)
        for block, term in np.ndindex(own.shape[:2]):
            label = series + f" block {block + 1}" * (blocks > 1)
            rows[label + f" term {term}" * (own.shape[1] > 1)] = own[block, term]
        if bases is None:
            rows |= _shape_rows(series, p.shape[column], count)
        weights[series] = matrix[:, 0] if bases is None else (own[..., 0] @ matrix.T).ravel()

    if problem.garch:
        rows["garch constant"] = unless_on_bound(p.scale_intercept, unit) * target.spread**2
        rows["garch alpha"] = unless_on_bound(p.scale_gain)
        rows["garch beta"] = unless_on_bound(p.scale_persistence - p.scale_gain)
    else:
        rows["variance"] = p.scale_intercept * target.spread**2
    if problem.fat:
        rows["dof"] = _degrees_of_freedom(p.tail)
    mean, sd = target.centre + target.spread * path.mean, target.spread * np.sqrt(path.variance)
    frequency = alignment.training.frequency
    return {
        **_fit_tables(rows, fit, report),
        "paths": _path_table(frequency, first, mean, sd, np.asarray(problem.seen)),
        **_weight_tables(weights),
    }


def score_driven_tables(
    problem: estimation.Problem,
    labels: Labels,
    report: Mapping[str, np.ndarray],
    centred: bool,
) -> dict[str, pd.DataFrame]:
    alignment, spread = labels.alignment, labels.alignment.target.spread
    free = estimation.free_parameters(problem)
    path, p, fit = _summarised(report, free)

    shift = alignment.target.centre * centred
    rows, weights, unit = {}, {}, float(problem.residual)
    if free.intercept:
        remainder = fit.fixed(1) - p.persistence.sum(0)
        rows["mean constant"] = spread * p.intercept + shift * remainder
    if free.persistence.any():
        for lag in np.flatnonzero(problem.means):
            rows[f"mean persistence {lag + 1}"] = unless_on_bound(p.persistence[lag])
    for lag in np.flatnonzero(free.gain):
        rows[f"mean gain {lag + 1}"] = unless_on_bound(p.gain[lag])
    if problem.moving_scale:
        rows["variance constant"] = unless_on_bound(p.scale_intercept, unit) * spread**2
        rows["variance persistence"] = unless_on_bound(p.scale_persistence)
        rows["variance gain"] = unless_on_bound(p.scale_gain)
    else:
        rows["variance"] = p.scale_intercept * spread**2
    if free.tail:
        rows["dof"] = _degrees_of_freedom(p.tail)
    for column, (name, count) in enumerate(zip(alignment.names, alignment.counts, strict=True)):
        if (one := alignment.indicators.get(name)) is None:
            continue
        ratio = spread / one.spread
        for lag in np.flatnonzero(free.effect[column]):
            rows[f"{name} on mean {lag + 1}"] = p.effect[column, lag] * ratio
        if free.scale_effect[column]:
            small = unit / (1 + float(problem.levels[column]) ** 2)
            rows[f"{name} on variance"] = unless_on_bound(p.scale_effect[column], small) * ratio**2
        if free.loading[column]:
            rows[f"{name} loading"] = unless_on_bound(p.loading[column]) / ratio
        if free.noise[column]:
            rows[f"{name} variance ratio"] = p.noise[column] / ratio**2
        if free.shape[column].any():
            rows |= _shape_rows(name, p.shape[column], count)
        weights[name] = path.weights[column, :count]
    mean, sd = shift + spread * path.states[1], spread * np.sqrt(path.states[0])
    frequency, seen = alignment.training.frequency, np.asarray(problem.data.seen)
    return {
        **_fit_tables(rows, fit, report),
        "paths": _path_table(frequency, labels.first, mean, sd, seen),
        **_weight_tables(weights),
    }


def _shape_rows(name: str, shape: Estimate, count: int) -> dict[str, Estimate]:
    return {f"{name} shape {i + 1}": shape[i] for i in range(min(count - 1, 2))}


def _degrees_of_freedom(tail: Estimate) -> Estimate:
    return np.append(1 / tail[0], -unless_on_bound(tail)[1:] / tail[0] ** 2)


def _fit_tables(
    estimates: Mapping[str, Estimate], fit: Sandwich, report: Mapping[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    rows = [(estimate[0], fit.standard_error(estimate)) for estimate in estimates.values()]
    scalars = {name: float(value) for name, value in report.items() if value.ndim == 0}
    return {
        "estimates": pd.DataFrame(rows, list(estimates), ["estimate", "std_error"]),
        "fit": pd.Series(scalars).to_frame("value"),
    }


def _path_table(
    frequency: Frequency, first: int, mean: np.ndarray, sd: np.ndarray, seen: np.ndarray
) -> pd.DataFrame:
    """The fitted mean and standard deviation of each period in the sample."""
    labels = [calendar.label(frequency, first + int(row)) for row in np.flatnonzero(seen)]
    return pd.DataFrame({"mean": mean[seen], "sd": sd[seen]}, labels)


def _weight_tables(weights: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
    """A column for each indicator in use, and a row for each lag, the newest first."""
    columns = {name: pd.Series(values) for name, values in weights.items()}
    return {"lag weights": pd.DataFrame(columns)} if columns else {}
