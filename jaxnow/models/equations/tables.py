"""A fitted system's coefficients, reduced form and multipliers, as labelled tables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxnow.kernels import sem
from jaxnow.models.bands import QUANTILES
from jaxnow.models.equations.parsing import CONSTANT, Column
from jaxnow.models.equations.sample import SemData


def _coefficient_draws(data: SemData, report: Mapping[str, np.ndarray]) -> np.ndarray:
    """The point estimate and then the draws, in the series' units."""
    fitted = np.concatenate([report["estimate"][None], report["draws"]])
    return data.coefficients(fitted.astype(float))


def system_weights(data: SemData, report: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each of those, the matrix of the equations and identities on all columns."""
    structure, coefficients = data.structure, _coefficient_draws(data, report)
    weights = structure.matrix([one.left for one in (*structure.equations, *structure.identities)])
    weights = np.repeat(weights[None], len(coefficients), axis=0)
    weights[:, : len(structure.equations)] -= np.einsum(
        "det,etc->dec", coefficients, structure.terms
    )
    return weights


def system_tables(
    data: SemData, report: Mapping[str, np.ndarray], horizon: int
) -> dict[str, pd.DataFrame]:
    """In the series' units. An "estimate" is at the point estimate, and bands come from draws."""
    structure, stack = data.structure, data.path.stack
    coefficients, weights = _coefficient_draws(data, report), system_weights(data, report)
    reduced = report["reduced_form"]
    effects: Any = sem.Multipliers._make(report[name] for name in sem.Multipliers._fields)
    inside = structure.endogenous
    form = pd.DataFrame(
        reduced[0], list(map(column_label, structure.columns[len(inside) :])), inside
    )
    tables = {
        "coefficients": _coefficients(data, report, coefficients),
        "reduced_form": form[weights[0, :, len(inside) :].any(0)],
        "stability": _summary(effects.radius[:, None], ["largest root"]).assign(
            stable_share=np.mean(effects.radius[1:] < 1 - 1e-6)
        ),
    }
    active = stack.active[len(inside) :]
    pairs = [f"{x} -> {y}" for x in structure.exogenous if x not in stack.left_out for y in inside]
    if pairs:
        dynamic = effects.dynamic[..., active].transpose(0, 3, 2, 1)
        steps = [f"{pair} @ {step}" for pair in pairs for step in range(horizon + 1)]
        tables["impact_multipliers"] = _summary(dynamic[..., 0], pairs)
        tables["dynamic_multipliers"] = _summary(dynamic, steps)
        if effects.radius[0] < 1 - 1e-6:
            long_run = effects.long_run[effects.radius < 1 - 1e-6][..., active]
            tables["long_run_multipliers"] = _summary(long_run.transpose(0, 2, 1), pairs)
    return tables


def _coefficients(
    data: SemData, report: Mapping[str, np.ndarray], coefficients: np.ndarray
) -> pd.DataFrame:
    equations = data.structure.equations
    used = np.asarray(data.path.sample.system.used)  # type: ignore[attr-defined]
    shared = Counter(one.label for one in equations)
    labels = [
        f"{one.label if shared[one.label] == 1 else one.text}: {term.label}"
        for one, kept in zip(equations, used, strict=True)
        for term, keep in zip(one.terms or (), kept, strict=False)
        if keep
    ]

    def sd(covariance: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("eut,ets,eus->eu", data.slope, covariance, data.slope))[used]

    table = _summary(coefficients[:, used], labels)
    table.insert(1, "sd", sd(report["covariance"]))
    table["2sls"] = data.coefficients(report["two_stage"])[used]
    table["2sls_se"] = sd(report["two_stage_covariance"])
    return table


def _summary(values: np.ndarray, labels: Sequence[str]) -> pd.DataFrame:
    """From the point estimate and then the draws, along the first axis."""
    values = values.reshape(len(values), -1)
    bands = np.quantile(values[1:] if len(values) > 1 else values, list(QUANTILES.values()), axis=0)
    return pd.DataFrame(np.vstack([values[0], bands]).T, list(labels), ["estimate", *QUANTILES])


def column_label(column: Column) -> str:
    name, lag = column
    return "constant" if column == CONSTANT else f"{name}(-{lag})" if lag else name
