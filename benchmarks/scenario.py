"""A 12-quarter scenario with 5,000 draws, beside the Bank of England's `bvar`.

The VAR stacks GDP and five monthly series into 16 variables. The scenario fixes 36 months of a
rate, on a ragged edge of four values, and asks for GDP's path. Both sides draw from one posterior.
The peer runs its conditional draw on each parameter draw: that is the same model as ours, and
quicker than its `forecast`, which also refits on every path. We share each parameter draw among a
few paths, as the product does, so the benchmark also checks that no accuracy is lost by it.
"""

import bvar
import jax
import numpy as np
import pandas as pd
from bvar.forecast.conditional import draw_constrained_forecasts, get_constraint
from scipy.stats import norm

from benchmarks.timing import compiled, cpu_seconds, row
from jaxnow.analysis.scenario.conditions import Condition, Quantity
from jaxnow.analysis.scenario.imposing import impose
from jaxnow.analysis.scenario.mixture import Mixture
from jaxnow.analysis.scenario.paths import Paths
from jaxnow.data import Observed
from jaxnow.data.source import Values
from jaxnow.engine.context import numerics, tuned_process
from jaxnow.kernels import var
from jaxnow.models.padding import ladder, pad
from jaxnow.models.var.data import VarQuery
from jaxnow.models.var.joint import JointQuery, components, joint_moments, mirrored_draws

QUARTERS, STEPS, DRAWS, SIZE = 200, 12, 5000, 16
RATE, RELEASED = [1, 2, 3], [4, 7, 10, 13]  # columns; GDP is column 0


def simulated():
    rng = np.random.default_rng(0)
    months, factor, rate = np.zeros((3 * (QUARTERS + 1), 6)), 0.0, 0.0
    for month in months:
        factor = 0.8 * factor - 0.1 * rate + rng.normal()
        rate = 0.9 * rate + 0.1 * factor + 0.3 * rng.normal()
        month[:] = [factor, rate, *(factor + rng.normal(size=4))]
    stacked = months.reshape(-1, 3, 6).transpose(0, 2, 1).reshape(-1, 18)
    gdp = stacked[:, :3].mean(1) + rng.normal(size=len(stacked))
    return np.column_stack([gdp, stacked[:, 3:]])


def peer_draws(data, wanted):
    model = bvar.BVAR(1, bvar.NaturalConjugate(soc=False, sur=False), True, "none", 0)
    frame = pd.DataFrame(data, pd.period_range("1970Q1", periods=len(data), freq="Q"))
    model.sample(frame.rename(columns=str), N_draws=DRAWS, progressbar=False)
    constraints = get_constraint(wanted, None, None)
    setting = (data[-1:], 1, SIZE, 0, STEPS, False, None, "andersson_et_al", model.rng)
    paths = [
        draw_constrained_forecasts(
            sigma.reshape(SIZE, SIZE), beta.reshape(SIZE, -1).T, *constraints, *setting
        )
        for beta, sigma in zip(model.beta, model.sigma, strict=True)
    ]
    return model.model, np.reshape(paths, (DRAWS, STEPS, SIZE))[..., 0]


def our_sampler(data, wanted, peer, count):
    """The engine's steps for one scenario, with `count` parameter draws."""
    series = {
        name: Observed(name, frequency, Values(np.arange(len(values)), values))
        for name, frequency, values in (
            ("gdp", "Q", data[:, 0]),
            ("rate", "M", data[:, RATE].ravel()),
        )
    }
    gdp = [Quantity("gdp", "Q", QUARTERS + step, True) for step in range(STEPS)]
    conditions = [
        Condition(Quantity("rate", "M", 3 * QUARTERS + month, True), value)
        for month, value in enumerate(wanted[:, RATE].ravel())
    ]
    paths = Paths.covering([*gdp, *(one.quantity for one in conditions)], series, {})
    picks = [(step, 0) for step in range(STEPS)]
    picks += [(step, column) for step in range(STEPS) for column in RATE]
    known = wanted.copy()
    known[:, RATE] = np.nan
    known, picks = pad(known, ladder(STEPS, 4), np.nan), pad(picks, ladder(len(picks), 16))
    query = JointQuery.of(VarQuery(data[-1:], known, picks, np.array(STEPS), np.array(0)))
    # The peer puts the constant first.
    root = np.diag(np.roll(np.diag(peer.V_A_inv), -1) ** -0.5)
    prior = var.NormalInverseWishart(
        np.zeros((SIZE + 1, SIZE)), root, peer.pars.S_0, np.array(float(peer.pars.nu_0))
    )

    def joint(x, y, query, key):
        posterior = jax.tree.map(lambda part: part[None], var.update(prior, x, y))
        return joint_moments(mirrored_draws(posterior, key, count), query, key)

    x = np.column_stack([data[:-1], np.ones(len(data) - 1)])
    program, compile_seconds = compiled(joint, x, data[1:], query, jax.random.key(0))

    def work(seed=0):
        rng, size = np.random.default_rng(seed), len(paths.cells)
        moments = jax.device_get(program(x, data[1:], query, jax.random.key(seed)))
        mixture = Mixture.of(moments, np.zeros(size), np.eye(size), DRAWS, rng)
        return paths.values(gdp, impose(mixture, conditions, paths, rng)[0])

    return work, compile_seconds


def relative_errors(runs):
    """The Monte Carlo errors of the mean, sd and 5% quantile, over those of 5,000 plain draws."""
    figures = [[run.mean(0), run.std(0), np.quantile(run, 0.05, axis=0)] for run in runs]
    errors = np.sqrt((np.var(figures, axis=0, ddof=1) / runs[0].var(0)).mean(1))
    return errors * DRAWS**0.5 / [1, 0.5**0.5, (0.05 * 0.95) ** 0.5 / norm.pdf(norm.ppf(0.05))]


def run():
    whole = simulated()
    data, wanted = whole[:-1], np.full((STEPS, SIZE), np.nan)
    wanted[0, RELEASED] = whole[-1, RELEASED]
    wanted[:, RATE] = (data[-1, RATE[-1]] + 0.05 * np.arange(1, 3 * STEPS + 1)).reshape(STEPS, 3)
    with tuned_process(), numerics():
        theirs, (peer, expected) = cpu_seconds(lambda: peer_draws(data, wanted), 1)
        count = components(DRAWS, ladder(4 * STEPS, 16) ** 2)
        work, compile_seconds = our_sampler(data, wanted, peer, count)
        ours, found = cpu_seconds(work)
        errors = relative_errors([work(seed) for seed in range(20)])
        unshared = cpu_seconds(our_sampler(data, wanted, peer, DRAWS)[0], 1)[0]
    if errors.max() > 1.15:
        raise AssertionError(f"our Monte Carlo errors are {errors} times those of the peer's draws")
    sd = expected.std(0)
    mean_gap = np.max(abs(found.mean(0) - expected.mean(0)) / sd)
    sd_gap = np.max(abs(found.std(0) / sd - 1))
    # Four of the peer's own standard errors, and a little for ours.
    if mean_gap > 5 / DRAWS**0.5 or sd_gap > 5 / (2 * DRAWS) ** 0.5:
        raise AssertionError(f"GDP's means differ by {mean_gap:.3f} sd, its sds by {sd_gap:.1%}")
    details = {
        "paths": len(found),
        "parameter_draws": count,
        "ratio_with_5000_parameter_draws": theirs / unshared,
        "relative_errors_of_mean_sd_q05": errors.round(2).tolist(),
        "largest_mean_gap_in_sd": float(mean_gap),
        "largest_sd_gap": float(sd_gap),
    }
    return [row("scenario", "bvar", ours, theirs, compile_seconds, **details)]
