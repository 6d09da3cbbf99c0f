"""Batches of small Kalman filters and state draws beside statsmodels, and time against length."""

from functools import partial

import jax
import numpy as np
from statsmodels.tsa.statespace.simulation_smoother import SIMULATION_STATE, SimulationSmoother

from benchmarks import timing
from jaxnow.kernels import state_space as ss

BATCH, LENGTH = 256, 200
CHECKED_DRAWS = 2000


def systems(length):
    """Trend and AR(2) cycle models, each with its own parameters, data and gaps."""
    rng = np.random.default_rng(0)
    transition = np.tile([[1.0, 0, 0], [0, 1.3, -0.5], [0, 1, 0]], (BATCH, 1, 1))
    transition[:, 1, 1:] += rng.uniform(-0.05, 0.05, (BATCH, 2))
    impact = np.eye(3, 2) * rng.uniform(0.3, 1, (BATCH, 1, 2))
    design, noise = np.tile([[1.0, 1, 0]], (BATCH, 1, 1)), rng.uniform(0.1, 0.5, (BATCH, 1))
    values = rng.normal(size=(BATCH, length, 1)).cumsum(1)
    values[rng.random(values.shape) < 0.05] = np.nan
    start = ss.Start(np.zeros((BATCH, 3)), np.tile(10 * np.eye(3), (BATCH, 1, 1)))
    return ss.StateSpace(transition, impact, design, noise), start, values


def peer(model, start, values, univariate):
    """The bare representation, which skips the overheads of statsmodels' model classes."""
    other = SimulationSmoother(1, 3, 2)
    other.bind(values.copy())
    other["transition"], other["selection"] = model.transition, model.impact
    other["design"], other["obs_cov"] = model.design, np.diag(model.noise)
    other["state_cov"] = np.eye(2)
    other.initialize_known(start.mean, start.covariance)
    other.filter_univariate = univariate
    return other


def peer_draw(simulator):
    simulator.simulate()
    return simulator.simulated_state.T.copy()


def time_peers(batch):
    """The best seconds for the likelihoods and for the draws, the likelihoods, and one model."""
    filters, draws = [], []
    for univariate in (False, True):
        others = [peer(*jax.tree.map(lambda x, i=i: x[i], batch), univariate) for i in range(BATCH)]
        seconds, heights = timing.cpu_seconds(lambda o=others: [one.loglike() for one in o])
        simulators = [one.simulation_smoother(SIMULATION_STATE, rng=0) for one in others]
        filters.append(seconds)
        draws.append(timing.cpu_seconds(lambda s=simulators: list(map(peer_draw, s)))[0])
    return min(filters), min(draws), heights, others[0]


def quickest(function, *arguments):
    """Seconds, results, program and compiling, by the better of `vmap` and `lax.map`."""
    found = []
    for mapped in (jax.vmap(function), lambda *rows: jax.lax.map(lambda r: function(*r), rows)):
        program, compiling = timing.compiled(mapped, *arguments)
        found.append((*timing.cpu_seconds(partial(program, *arguments), 7), program, compiling))
    return min(found, key=lambda one: one[0]), found[0][0]


def time_ours(batch, keys):
    batch = jax.device_put(batch)
    (filters, heights, _, first), _ = quickest(ss.log_likelihood, *batch)
    (draws, _, program, second), by_vmap = quickest(ss.draw_states, keys, *batch)
    return filters, draws, by_vmap, heights, program, first + second


def require_same_draws(draws, batch, smoothed):
    copies = jax.tree.map(lambda x: np.broadcast_to(x[:1], x.shape), batch)
    keys = jax.random.split(jax.random.key(1), (-(-CHECKED_DRAWS // BATCH), BATCH))
    found = np.concatenate([draws(some, *copies) for some in keys])
    spread = np.sqrt(np.diagonal(smoothed.smoothed_state_cov))
    standard = (found - smoothed.smoothed_state.T) / spread
    if np.abs(standard.mean(0)).max() > 0.12 or np.abs(standard.std(0) - 1).max() > 0.08:
        raise AssertionError("the draws do not have the moments of statsmodels' smoother")


def run():
    batch, keys = systems(LENGTH), jax.random.split(jax.random.key(0), BATCH)
    filters, draws, by_vmap, heights, draw, compiling = time_ours(batch, keys)
    peer_filters, peer_draws, peer_heights, first = time_peers(batch)
    np.testing.assert_allclose(heights, peer_heights, rtol=1e-8)
    require_same_draws(draw, batch, first.smooth())
    long_filters, long_draws, long_by_vmap, *_ = time_ours(systems(10 * LENGTH), keys)
    return [
        timing.row(
            "kalman",
            "statsmodels",
            filters + draws,
            peer_filters + peer_draws,
            compiling,
            filter_ratio=peer_filters / filters,
            draw_ratio=peer_draws / draws,
            filter_growth_at_ten_times=long_filters / filters,
            draw_growth_at_ten_times=long_draws / draws,
            draw_growth_under_vmap=long_by_vmap / by_vmap,
        )
    ]
