"""Integrals over the real line of functions of a mixture's distribution function F.

Both rules work on the scale x = mean + width · sinh(u), on which heavy tails decay exponentially.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar
from numpy.polynomial import chebyshev

from jaxnow.kernels.density.mixture import Predictive, cdf, mean, typical_width

Integrand = Callable[[Float[Array, " node"], Bool[Array, "..."]], Float[Array, "figure node"]]
"""A function of F(x), and of whether x lies above the outcome."""

_GRID = np.linspace(-6.5, 6.5, 96)
_STEP = float(_GRID[1] - _GRID[0])
_ORDER = 24
# High differences vanish where the grid resolves F. At a jump they add up to half its size.
_ROUGHNESS = np.diff(np.eye(len(_GRID)), _ORDER, axis=0) / 2**_ORDER
_ROUGHNESS *= np.cosh(_GRID[_ORDER // 2 : -_ORDER // 2, None])
_TRUSTED = 5e-4  # the error is at most about a tenth of the doubt

_NODES = chebyshev.chebpts2(17)
_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_WEIGHTS = np.array([0 if k % 2 else 2 / (1 - k**2) for k in range(len(_NODES))]) @ _COEFFICIENTS
_REACH = 1e7  # in widths, beyond the farthest component


def half_mean_difference(density: Predictive) -> tuple[Scalar, Bool[Array, ""]]:
    """∫F(1 − F) by the trapezoid rule on a fixed grid, and whether that grid was fine enough."""
    dtype, width = density.loc.dtype, typical_width(density)
    nodes = mean(density) + width * jnp.asarray(np.sinh(_GRID), dtype)
    below = jax.vmap(lambda x: cdf(density, x))(nodes)
    terms = jnp.asarray(np.cosh(_GRID), dtype) * below * (1 - below)
    cut_off = (terms[0] + terms[-1]) / _STEP
    doubt = jnp.abs(jnp.asarray(_ROUGHNESS, dtype) @ below).sum() + 10 * cut_off
    rounding = 2 * math.cosh(_GRID[-1]) / _STEP * jnp.finfo(dtype).eps
    return width * _STEP * terms.sum(), doubt <= (_TRUSTED + rounding) * terms.sum()


def integrate(
    integrand: Integrand, density: Predictive, outcome: Scalar
) -> Float[Array, " figure"]:
    """For any mixture: an exact sum for points alone, and adaptive panels otherwise."""
    smooth = ((density.scale > 0) & (density.weight > 0)).any()
    return lax.cond(
        smooth,
        lambda: _by_panels(integrand, density, outcome),
        lambda: _by_sorting(integrand, density, outcome),
    )


def _by_sorting(integrand: Integrand, density: Predictive, outcome: Scalar) -> Array:
    places = jnp.append(jnp.where(density.weight != 0, density.loc, outcome), outcome)
    places, weight = lax.sort((places, jnp.pad(density.weight, (0, 1))), num_keys=1)
    return integrand(jnp.cumsum(weight)[:-1], places[:-1] >= outcome) @ jnp.diff(places)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_panels(integrand: Integrand, density: Predictive, outcome: Scalar) -> Array:
    return _sum_panels(integrand, density, outcome, lambda panel: ())[0]


@_by_panels.defjvp
def _(integrand: Integrand, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Leibniz's rule: the integral of the slopes, plus each jump times the move of its place."""
    (density, outcome), (change, shift) = primals, tangents
    total, slopes = _sum_panels(integrand, density, outcome, lambda f: jax.jacrev(f)(density))
    moved = sum(slope @ part for slope, part in zip(slopes, change, strict=True))

    mass = jnp.where(density.scale > 0, 0, density.weight)
    places = jnp.append(density.loc, outcome)
    after = lax.map(partial(cdf, density), places)
    tied = lax.map(lambda place: mass.sum(where=density.loc == place), places)
    jumps = integrand(after - tied, places > outcome) - integrand(after, places >= outcome)
    # Places that coincide share one jump.
    shares = jnp.append(
        mass / jnp.where(mass > 0, tied[:-1], 1), (tied[-1] == 0).astype(mass.dtype)
    )
    jumps = jnp.where(shares[None] > 0, jumps * shares[None], 0)
    return total, moved + jumps @ jnp.append(change.loc, shift)


def _sum_panels(
    integrand: Integrand, density: Predictive, outcome: Scalar, besides: Callable[[Callable], Any]
) -> tuple[Float[Array, " figure"], Any]:
    """Clenshaw–Curtis panels from left to right, which shrink until their error is small.

    F is monotone and a panel's ends are nodes, so no narrow component can hide between nodes.
    The integrand jumps at the outcome and at each point mass, so panels end there. `besides` is
    given each panel's integral as a function of the density, and its results are summed too.
    """
    dtype, centre, width = density.loc.dtype, mean(density), typical_width(density)
    nodes, weights, last_terms = (
        jnp.asarray(part, dtype) for part in (_NODES, _WEIGHTS, _COEFFICIENTS[-3:])
    )
    tolerance = max(1e-9, 30 * float(jnp.finfo(dtype).eps))
    used, spread = density.weight != 0, density.scale > 0
    places = jnp.arcsinh(jnp.where(used, (density.loc - centre) / width, 0))
    kink = jnp.arcsinh((outcome - centre) / width)
    far = jnp.maximum(jnp.abs(places).max(), jnp.abs(kink)) + math.log(_REACH)
    stops = jnp.append(jnp.where(used & ~spread, places, far), jnp.stack([kink, far]))

    def heights(density: Predictive, left: Scalar, half: Scalar) -> Float[Array, "figure node"]:
        loc = jnp.where(used, (density.loc - centre) / width, 0)
        mass = jnp.where(spread, 0, density.weight)
        smooth = Predictive(density.weight - mass, loc, density.scale / width, density.dof)
        u = left + half * (nodes + 1)
        below = (
            jax.vmap(partial(cdf, smooth))(jnp.sinh(u)) + jnp.where(places <= left, mass, 0).sum()
        )
        return half * jnp.cosh(u)[None] * integrand(below, left >= kink)

    def sums(left: Scalar, half: Scalar) -> tuple[Array, Any]:
        def integral(density: Predictive) -> Float[Array, " figure"]:
            return width * (heights(density, left, half) @ weights)

        return integral(density), besides(integral)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, left, step, total = state
        right = jnp.minimum(left + step, jnp.where(stops > left, stops, far).min())
        half = (right - left) / 2
        values = heights(density, left, half)
        size, error = jnp.abs(values @ weights).max(), jnp.abs(values @ last_terms.T).max()
        accepted = ~(error > tolerance * (1 + size)) | (left + half / 4 == left)
        step = jnp.where(accepted, jnp.maximum(step, 3 * half), half * 0.7)
        total = jax.tree.map(lambda a, b: a + jnp.where(accepted, b, 0), total, sums(left, half))
        return count + 1, jnp.where(accepted, right, left), step, total

    def unfinished(state: tuple[Any, ...]) -> Array:
        return (state[1] < far) & (state[0] < 1000 + 100 * len(places))

    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(sums, far, far))
    start: tuple[Any, ...] = (jnp.int32(0), -far, far, nothing)
    _, reached, _, total = lax.while_loop(unfinished, advance, start)
    return jax.tree.map(lambda part: jnp.where(reached < far, jnp.nan, part), total)
