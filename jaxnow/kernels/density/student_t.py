"""The standard Student-t distribution, with infinite degrees of freedom as the Gaussian."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc, gammaln
from jaxtyping import Array, ArrayLike, Float

_GAUSSIAN = 1e12  # degrees of freedom that stand in for infinity
_RAISES = 8


def bounded(dof: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.minimum(dof, _GAUSSIAN)


@jax.jit
def log_normaliser(dof: Float[Array, "..."]) -> Float[Array, "..."]:
    """The log density at zero, by a series at 16 more degrees of freedom and a recurrence.

    Two log-gammas would cancel for large `dof`, and take several times as long to compile.
    """
    factor = jnp.ones_like(dof)
    for step in range(_RAISES):
        factor *= 1 - 1 / (dof + 2 * step + 1) ** 2
    inverse = 1 / (dof + 2 * _RAISES)
    series = inverse * (
        -1 / 4 + inverse**2 * (1 / 24 + inverse**2 * (-1 / 20 + inverse**2 * 17 / 112))
    )
    return series + jnp.log(factor / (2 * math.pi)) / 2


def log_pdf(x: Float[Array, "..."], dof: Float[Array, "..."]) -> Float[Array, "..."]:
    dof = bounded(dof)
    return log_normaliser(dof) - (dof + 1) / 2 * jnp.log1p(x**2 / dof)


def log_likelihoods(
    squares: Float[Array, " time"], count: ArrayLike, dofs: Float[Array, " dof"], size: ArrayLike
) -> Float[Array, " dof"]:
    """Of `count` vectors of `size` variables, for each of some degrees of freedom, less a constant.

    `squares` are the vectors' squared lengths, and 0 for those not seen.
    """
    constant = gammaln((dofs + size) / 2) - gammaln(dofs / 2) - size / 2 * jnp.log(dofs)
    return count * constant - (dofs + size) / 2 * jnp.log1p(squares[None] / dofs[:, None]).sum(1)


@jax.custom_jvp
def cdf(x: Float[Array, "..."], dof: Float[Array, "..."]) -> Float[Array, "..."]:
    """The distribution function to about 1e-9, with no loop that depends on the data.

    The incomplete beta function's recurrence raises the degrees of freedom by 16, where Hill's
    (1970) normalising transformation is accurate.
    """
    return _series(x, dof)


@cdf.defjvp
def _(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The series has a kink at the centre, where the function has none."""
    x, dof = primals
    central = jnp.abs(x) < 1e-9
    _, by_dof = jax.jvp(lambda dof: _series(jnp.where(central, 1, x), dof), (dof,), tangents[1:])
    return cdf(x, dof), jnp.exp(log_pdf(x, dof)) * tangents[0] + jnp.where(central, 0, by_dof)


@jax.jit
def _series(x: Float[Array, "..."], dof: Float[Array, "..."]) -> Float[Array, "..."]:
    dof = bounded(dof)
    log_ratio = jnp.log1p(x**2 / dof)
    ratio = 1 / (1 + x**2 / dof)
    terms = jnp.ones_like(ratio)
    for step in reversed(range(_RAISES - 1)):
        terms = 1 + terms * ratio * ((dof + 2 * step + 1) / (dof + 2 * step + 2))
    first = jnp.abs(x) / dof * jnp.exp(log_normaliser(dof) - (dof + 1) / 2 * log_ratio)
    a = dof + 2 * _RAISES - 0.5
    b, y = 48 * a**2, jnp.minimum(a * log_ratio, 1500)
    z = ((((-0.4 * y - 3.3) * y - 24) * y - 85.5) / (0.8 * y**2 + 100 + b) + y + 3) / b + 1
    tail = erfc(z * jnp.sqrt(y / 2)) / 2 + first * terms
    return jnp.where(x < 0, tail, 1 - tail)


def variance(dof: Float[Array, "..."]) -> Float[Array, "..."]:
    return jnp.where(dof > 2, 1 / (1 - 2 / dof), jnp.inf)


def mean_distance(x: Float[Array, "..."], dof: Float[Array, "..."]) -> Float[Array, "..."]:
    """E|X − x|."""
    dof = bounded(dof)
    spread = 2 * jnp.exp(log_pdf(x, dof)) * (dof + x**2) / (dof - 1)
    return jnp.where(dof > 1, x * (2 * cdf(x, dof) - 1) + spread, jnp.inf)
