"""200 rolling fits of the paper's t-MIDAS-GASg to US inflation and oil, against SciPy and numba.

Both sides maximise the same function of the same free parameters, from the same four starts, and
keep the best. numba compiles the peer's finite differences too. With one start, luck in which peak
is climbed would decide the comparison.
"""

import math

import jax
import numba
import numpy as np
import pandas as pd
from jax import lax
from scipy.optimize import minimize

from benchmarks.timing import compiled, cpu_seconds, row
from jaxnow.api.demo import EXAMPLE
from jaxnow.kernels.score_driven import estimation, location_scale
from jaxnow.models.padding import pad

WINDOWS, LENGTH, DAYS, STARTS = 200, 187, 21, 4
METHODS = ("L-BFGS-B", "BFGS", "SLSQP")
TRIAL = slice(None, None, 40)  # the windows on which the peer's best method is chosen


def windows():
    """Monthly inflation, and each month's last 21 oil returns, over their spreads."""
    prices, oil = (
        pd.read_csv(EXAMPLE / name, index_col=0, parse_dates=True)
        for name in ("monthly.csv", "oil.csv")
    )
    inflation = np.log(prices["CPIAUCSL"]).diff()["1986-01":"2018-08"]
    returns = np.log(oil.iloc[:, 0].dropna()[:"2018-08"]).diff().dropna()
    ends = returns.index.searchsorted(inflation.index + pd.offsets.MonthEnd(0), side="right")
    days = returns.to_numpy()[ends[:, None] - 1 - np.arange(DAYS)]
    pairs = [(inflation.to_numpy()[i : i + LENGTH], days[i : i + LENGTH]) for i in range(WINDOWS)]
    return [(y / y.std(), x / x.std()) for y, x in pairs]


def problem(y, x):
    data = location_scale.Data(pad(y, 192), pad(y == y, 192), pad(x, 192).T[None], np.array([DAYS]))
    return estimation.Problem.of(data, y.mean(), np.array([x.mean()]), mean="integrated")


@numba.njit(fastmath=True, error_model="numpy")
def loss(u, y, x, level, x_level, residual, reach):
    effect = u[1] * math.sqrt(residual) * reach
    bound = 10 + 3 * abs(x_level)
    loading = bound * math.sin(u[2] / bound)
    z = np.linspace(-1, 1, DAYS)
    exponent = 84 * math.sin(u[3] / 28) * z + 84 * math.sin(u[4] / 28) * z * z
    weights = np.exp(exponent - exponent.max())
    weights /= weights.sum()
    floor, persistence = residual * (1e-4 + u[5] ** 2), 0.999 * math.sin(u[6]) ** 2
    reaction = persistence * math.sin(u[7]) ** 2
    exposure = residual * u[8] ** 2 / (1 + x_level**2)
    dof = 1 / (0.005 + 0.395 * math.sin(u[9]) ** 2)
    gain = (1 - math.sin(u[0])) * (dof - 2) / (dof + 1)
    mean, variance = level, 1.0
    constant = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(math.pi * (dof - 2)) / 2
    total = len(y) * constant
    for t in range(len(y)):
        first = second = 0.0
        for day in range(DAYS):
            first += weights[day] * x[t, day]
            second += weights[day] * x[t, day] ** 2
        error, centre = y[t] - mean, loading * mean
        distance = error**2 / variance
        total -= math.log(variance) / 2 + (dof + 1) / 2 * math.log(1 + distance / (dof - 2))
        score = (dof + 1) * error / (dof - 2 + distance)
        mean += gain * score + effect * (first - centre)
        variance = floor + persistence * variance + reaction * (score * error - variance)
        variance += exposure * (second - 2 * centre * first + centre**2)
    return -total if abs(total) < 1e9 else 1e9


@numba.njit
def loss_and_differences(u, y, x, level, x_level, residual, reach):
    """The gradient that SciPy would take by differences, without its Python overhead."""
    value, gradient = loss(u, y, x, level, x_level, residual, reach), np.empty(len(u))
    for i in range(len(u)):
        moved = u.copy()
        moved[i] += 1e-7
        gradient[i] = (loss(moved, y, x, level, x_level, residual, reach) - value) / 1e-7
    return value, gradient


def peer(cases, method, function):
    found = [[minimize(function, u, data, method, jac=True).fun for u in us] for us, data in cases]
    return -np.min(found, axis=1)


def fastest(cases, function):
    """The quickest method's name, time and likelihoods."""
    peer(cases[:1], METHODS[0], function)
    trial = {m: cpu_seconds(lambda m=m: peer(cases[TRIAL], m, function), 1)[0] for m in METHODS}
    method = min(trial, key=trial.get)
    return method, *cpu_seconds(lambda: peer(cases, method, function), 1)


def fit_all(problems):
    return lax.map(lambda one: estimation.estimate(one, count=STARTS), problems)


def run():
    with jax.enable_x64(True):
        series = windows()
        problems = jax.tree.map(lambda *parts: np.stack(parts), *(problem(*s) for s in series))
        program, compile_seconds = compiled(fit_all, problems)
        ours, found = cpu_seconds(lambda: program(problems), 3)
        starts = np.asarray(jax.jit(jax.vmap(lambda p: estimation.starts(p, STARTS)))(problems))
        free = np.asarray(estimation.free_mask(problem(*series[0])))
    found = jax.device_get(found)
    constants = zip(
        problems.level, problems.levels[:, 0], problems.residual, problems.reach[:, 0], strict=True
    )
    cases = [(u[:, free], (*s, *c)) for u, s, c in zip(starts, series, constants, strict=True)]
    at_ours = [-loss(u[free], *data) for u, (_, data) in zip(found.point, cases, strict=True)]
    np.testing.assert_allclose(found.value, at_ours, atol=1e-6)

    method, theirs, values = fastest(cases, loss_and_differences)
    gain = float(np.mean(found.value - values))
    if gain < -0.05:
        raise AssertionError(
            f"our log-likelihoods are lower than SciPy's by {-gain:.3f} on average"
        )
    return [
        row(
            "midas_gas",
            f"SciPy {method} + numba",
            ours,
            theirs,
            compile_seconds,
            fits=WINDOWS,
            starts=STARTS,
            converged=float(found.converged.mean()),
            log_likelihood_gain=gain,
        )
    ]
