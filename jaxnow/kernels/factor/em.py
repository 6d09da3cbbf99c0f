"""Maximum likelihood by EM.

The model is Bańbura and Modugno's (2014), but the missing data are only the factors and the coarse
series' fine values. Loadings then come from regressions in quasi-differences, and do not stall as
they do when idiosyncratic states fit the data exactly. Steps are extrapolated by SQUAREM (Varadhan
and Roland, 2008), and those of the coarse series' own terms by `scoring`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, Scalar

from jaxnow.kernels import state_space as ss
from jaxnow.kernels.factor.idiosyncratic import one_step, spans
from jaxnow.kernels.factor.panel import Panel, Parameters, Scales, Structure
from jaxnow.kernels.factor.regressions import (
    LARGEST_ROOT,
    LEAST_VARIANCE,
    regress,
    with_dynamics,
)
from jaxnow.kernels.factor.scoring import scored
from jaxnow.kernels.factor.system import System, coarse_terms, products, system
from jaxnow.kernels.tuning import short_states

_LEAST_CAUTION = 0.003


class Estimate(NamedTuple):
    """Where EM stopped, with the smoothed states there."""

    parameters: Parameters
    log_likelihood: Scalar
    iterations: Int[Array, ""]
    converged: Bool[Array, ""]
    mean: Float[Array, "time latent"]  # of the factors, then of the coarse series' own terms
    covariance: Float[Array, "time latent latent"]


def _counts(seen: Bool[Array, "time series"], like: Array) -> Float[Array, " series"]:
    return jnp.maximum(seen.sum(0, dtype=like.dtype), 1)


def _least_variances(panel: Panel, scales: Scales, floor: ArrayLike) -> Float[Array, " series"]:
    """A share of each fine series' error variance in an AR(1) of its own."""
    seen, values = ~jnp.isnan(panel.fine), jnp.nan_to_num(panel.fine)
    weight = jnp.where(seen, 1 / scales.own[:, : seen.shape[1]], 0)
    slope = (weight * values * panel.earlier).sum(0) / ((weight * panel.earlier**2).sum(0) + 1e-6)
    squares = (weight * (values - slope[None] * panel.earlier) ** 2).sum(0)
    least = jnp.pad(floor * squares / _counts(seen, values), (0, panel.coarse.shape[1]))
    return jnp.maximum(least, LEAST_VARIANCE)


def _fine_update(
    old: Parameters,
    free: Array,
    panel: Panel,
    scales: Scales,
    built: System,
    states: ss.Smoothed,
    least: Array,
) -> tuple[Array, Array, Array]:
    """The fine series' loadings, and given those their persistences and variances."""
    (time, fine), factors = panel.fine.shape, len(old.impact)
    apart, select, seen = built.differences, built.select, ~jnp.isnan(panel.fine)
    held = select.shape[2] * factors
    picks = (select.argmax(2)[:, :, None] * factors + jnp.arange(factors)[None, None]).reshape(
        time, -1
    )
    rows = jnp.arange(time)[:, None]
    mean = states.mean[rows, picks].reshape(time, -1, factors)
    covariance = states.covariance[:, :held, :held][
        rows[..., None], picks[..., None], picks[:, None]
    ]
    covariance = covariance.reshape(time, -1, factors, mean.shape[1], factors).swapaxes(2, 3)

    weighted = apart.precision[:, None] * apart.mix
    second = covariance + mean[:, :, None, :, None] * mean[:, None, :, None, :]
    precision = jnp.einsum("tabi,tabkl->ikl", weighted[:, :, None] * apart.mix[:, None], second)
    score = jnp.einsum("tai,tak->ik", weighted * apart.value[:, None], mean)
    fixed = jnp.where(free[:fine], 0, old.loadings[:fine])
    loadings = fixed + regress(precision, score - (precision * fixed[:, None]).sum(2), free[:fine])

    def at_anchor(table: Float[Array, "time anchor fine"]) -> Array:
        parts = (jnp.where(panel.anchor == a, table[:, a], 0) for a in range(table.shape[1]))
        return jnp.asarray(sum(parts))

    common = mean @ loadings.T
    spread = jnp.einsum("tabkl,ikl->tabi", covariance, products(loadings))
    now, then = jnp.nan_to_num(panel.fine) - common[:, 0], panel.earlier - at_anchor(common[:, 1:])
    own = jnp.stack([spread[:, a, a] for a in range(1, mean.shape[1])], axis=1)
    now_now, then_then = now**2 + spread[:, 0, 0], then**2 + at_anchor(own)
    now_then = now * then + at_anchor(spread[:, 0, 1:])

    # Fisher scoring, which is least squares but for each series' first value and its gaps.
    persistence = old.persistence[:fine]
    (decay, width), (decay_slope, width_slope) = jax.jvp(
        lambda x: one_step(x, scales.own[:, :fine], seen),
        (persistence,),
        (jnp.ones_like(persistence),),
    )

    def total(table: Array) -> Array:
        return jnp.where(seen, table, 0).sum(0)

    squares = (now_now - 2 * decay * now_then + decay**2 * then_then) / width
    count = _counts(seen, squares)
    variance = total(squares) / count
    bounded = jnp.maximum(variance, least[:fine])
    widening = width_slope / width
    pull = total(decay_slope * (now_then - decay * then_then) / width)
    curvature = total(decay_slope**2 * then_then / width)
    gradient = pull + (total(widening * squares) - bounded * total(widening)) / 2
    step = gradient / (curvature + bounded * (total(widening**2) / 2 + 1e-6))
    step = jnp.clip(step, -(1 + persistence) / 2, (1 - persistence) / 2)
    gain = 2 * step * pull - step**2 * curvature + step * total(widening * squares)
    return loadings, persistence + step, jnp.maximum(variance - gain / count, variance / 2)


def _coarse_update(
    old: Parameters, free: Array, panel: Panel, scales: Scales, second: Array
) -> tuple[Array, Array, Array]:
    """The same for the coarse series, whose fine values are the old common part plus own terms."""
    fine, factors = panel.fine.shape[1], len(old.impact)
    span = spans(~jnp.isnan(panel.coarse), panel.weights.shape[1] - 1)
    sums = jnp.einsum("tj,tab->jab", jnp.where(span, 1 / scales.own[:, fine:], 0), second)
    own = coarse_terms(panel, second.shape[1])
    # Each series' moments of (own term, factors), now and a period before.
    index = np.array([[e, *range(factors), e + 1, *range(factors, 2 * factors)] for e in own])
    sums = sums[np.arange(len(own))[:, None, None], index[:, :, None], index[:, None]]
    sums = sums.reshape(len(own), 2, factors + 1, 2, factors + 1)
    mix = jnp.stack([jnp.ones_like(old.persistence[fine:]), -old.persistence[fine:]], axis=1)
    differenced = (sums * products(mix)[:, :, None, :, None]).sum((1, 3))
    change = regress(differenced[:, 1:, 1:], differenced[:, 0, 1:], free[fine:])
    term = jnp.pad(-change, ((0, 0), (1, 0)), constant_values=1)
    moments = (sums * products(term)[:, None, :, None, :]).sum((2, 4))
    persistence = moments[:, 0, 1] / (moments[:, 1, 1] + 1e-6)
    variance = (moments[:, 0, 0] - persistence * moments[:, 0, 1]) / _counts(span, moments)
    return old.loadings[fine:] + change, persistence, variance


def em_step(
    old: Parameters, structure: Structure, panel: Panel, scales: Scales, least: Array
) -> tuple[Parameters, ss.Smoothed]:
    """New parameters; and the smoothed states and the log likelihood under the old ones.

    The dynamics of the factors and of coarse series are fitted given the first period's state.
    """
    built = system(old, structure, panel, scales)
    states = short_states.smoother(built.model, built.start, built.values)
    second = states.covariance + products(states.mean)
    free = structure.loads & ~structure.trends[None]
    parts = [_fine_update(old, free, panel, scales, built, states, least)]
    if panel.coarse.shape[1]:
        parts.append(_coarse_update(old, free, panel, scales, second))
    loadings, persistence, variance = (jnp.concatenate(part) for part in zip(*parts, strict=True))

    rows, terms = jnp.arange(len(second)), (old.lags + 1) * len(old.impact)
    inside = ((rows > 0) & (rows < panel.length)).astype(second.dtype)
    moments = jnp.einsum("t,tab->ab", inside / scales.factor[:, 0], second)[:terms, :terms]
    new = with_dynamics(old, structure, moments, inside.sum())._replace(
        loadings=loadings,
        persistence=jnp.clip(persistence, -LARGEST_ROOT, LARGEST_ROOT),
        variance=jnp.maximum(variance, least),
    )
    return new, states._replace(log_likelihood=states.log_likelihood + built.constant)


class _Search(NamedTuple):
    best: Estimate
    point: Float[Array, " parameter"]  # where the next step starts
    saved: Float[Array, " parameter"]  # the cycle's start; after the leap, where plain EM stood
    previous: Scalar  # the log likelihood at the last step
    cycle: Scalar  # the log likelihood at the cycle's start
    reach: Scalar  # the longest leap allowed
    caution: Scalar  # of `scored`


def estimate(
    start: Parameters,
    structure: Structure,
    panel: Panel,
    scales: Scales,
    tolerance: ArrayLike = 1e-5,
    iterations: ArrayLike = 500,
    floor: ArrayLike = 0.0,
) -> Estimate:
    """The most likely parameters that EM finds from a `start` (Bańbura and Modugno, 2014).

    Factors are identified only up to a rotation, so the result has no derivative. Differentiate
    `log_likelihood` there instead.

    Args:
        start: Such as the `starting_values`.
        structure: Which series load on which factors, and which factors share a VAR.
        panel: The values.
        scales: Known factors on the variances. `factor` must be the same for all but trends.
        tolerance: The search stops when three steps gain less than this for each value.
        iterations: The most steps.
        floor: The share of its AR(1) error variance that a series' own shocks keep. Without it the
            likelihood has no bound when some series are sums of others.
    """

    def unbounded(parameters: Parameters) -> Parameters:
        return parameters._replace(
            persistence=jnp.arctanh(parameters.persistence), variance=jnp.log(parameters.variance)
        )

    first, unravel = ravel_pytree(unbounded(start))
    sizes, fine = np.cumsum([part.size for part in start]), panel.fine.shape[1]
    places = Parameters._make(np.split(np.arange(first.size), sizes[:-1]))  # in a point
    values = (~jnp.isnan(jnp.hstack([panel.fine, panel.coarse]))).sum(dtype=first.dtype)
    factors, least = len(start.impact), _least_variances(panel, scales, floor)

    def step(search: _Search) -> _Search:
        """Two plain steps, then a leap and a step from it: one call, so that it compiles once."""
        best, point, saved, previous, cycle, reach, caution = search
        old = unravel(point)
        old = old._replace(
            persistence=jnp.clip(jnp.tanh(old.persistence), -LARGEST_ROOT, LARGEST_ROOT),
            variance=jnp.maximum(jnp.exp(old.variance), least),
        )
        new, (mean, covariance, height) = em_step(old, structure, panel, scales, least)
        moved, phase = ravel_pytree(unbounded(new))[0], best.iterations % 3
        kept = np.append(np.arange(factors), coarse_terms(panel, mean.shape[1]))
        found = Estimate(old, height, *best[2:4], mean[:, kept], covariance[:, kept][:, :, kept])
        best = jax.tree.map(lambda a, b: jnp.where(height > best.log_likelihood, a, b), found, best)
        converged = (phase == 0) & (height - cycle < tolerance * values)
        best = best._replace(iterations=best.iterations + 1, converged=converged)

        slope, bend = point - saved, moved - 2 * point + saved
        leap = jnp.clip(jnp.nan_to_num(jnp.linalg.norm(slope) / jnp.linalg.norm(bend)), 1, reach)
        landed = (height >= previous) & jnp.isfinite(moved).all()
        far = saved + 2 * leap * slope + leap**2 * bend
        if panel.coarse.shape[1]:
            persistence, variance = scored(old, new, panel, caution)
            far = far.at[places.persistence[fine:]].set(jnp.arctanh(persistence))
            far = far.at[places.variance[fine:]].set(jnp.log(variance))
        points = (moved, far, jnp.where(landed, moved, saved))
        learnt = jnp.clip(jnp.where(landed, caution / 2, 8 * caution), _LEAST_CAUTION, 1)
        reaches = (
            reach,
            jnp.where(leap >= reach, 2 * reach, reach),
            jnp.where(landed, reach, reach / 4),
        )
        return _Search(
            best,
            lax.select_n(phase, *points),
            jnp.where(phase == 0, point, moved),
            height,
            jnp.where(phase == 0, height, cycle),
            jnp.maximum(lax.select_n(phase, *reaches), 1),
            jnp.where(phase == 2, learnt, caution),
        )

    def unfinished(search: _Search) -> Array:
        best = search.best
        return (
            ~best.converged & (best.iterations < jnp.int32(iterations)) & ~jnp.isnan(search.cycle)
        )

    time, latent, dtype = len(panel.fine), factors + panel.coarse.shape[1], first.dtype
    lowest = jnp.asarray(-jnp.inf, dtype)
    moments = jnp.zeros((time, latent), dtype), jnp.zeros((time, latent, latent), dtype)
    nothing = Estimate(start, lowest, jnp.int32(0), jnp.bool_(False), *moments)
    search = _Search(nothing, first, first, lowest, lowest, *jnp.array([4, _LEAST_CAUTION], dtype))
    return lax.while_loop(unfinished, step, search).best
