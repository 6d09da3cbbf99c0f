"""Normal priors with dummy observations, and the evidence that chooses their hyperparameters.

The variables have unit residual scales, so Σ's prior is IW(I, variables + 2). All algebra is by
QR, because lags of data in levels are too nearly collinear for cross-products in float32.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxnow.kernels.tuning import width
from jaxnow.kernels.var.conjugate import NormalInverseWishart, update


class Regression(NamedTuple):
    """Rows whose cross-products are those of so many observations."""

    x: Float[Array, "row regressor"]
    y: Float[Array, "row variable"]
    observations: Scalar

    def joined(self, other: "Regression") -> "Regression":
        x, y = jnp.concatenate([self.x, other.x]), jnp.concatenate([self.y, other.y])
        return Regression(x, y, self.observations + other.observations)


class Prior(NamedTuple):
    """Independent normal coefficients, updated by dummy observations. An `sd` may be zero."""

    mean: Float[Array, "regressor variable"]
    sd: Float[Array, "regressor variable"]
    dummies: Regression


def compressed(data: Regression) -> Regression:
    """The same cross-products, in no more rows than there are columns."""
    triangle = jnp.linalg.qr(jnp.concatenate([data.x, data.y], axis=1), mode="r")
    size = data.x.shape[1]
    return Regression(triangle[:, :size], triangle[:, size:], data.observations)


def sum_of_coefficients(
    level: Float[Array, " variable"], lags: int, others: int, looseness: ArrayLike
) -> Regression:
    """A variable that has stood at its `level` stays there (Doan, Litterman and Sims, 1984).

    `others` counts the regressors after the lags. A level of zero exempts its variable.
    """
    y = jnp.diag(level) / looseness
    x = jnp.pad(jnp.tile(y, (1, lags)), ((0, 0), (0, others)))
    return Regression(x, y, (level != 0).sum().astype(level.dtype))


def single_unit_root(
    level: Float[Array, " variable"],
    lags: int,
    others: Float[Array, " other"],
    looseness: ArrayLike,
) -> Regression:
    """Variables that have all stood at their `level` stay there (Sims, 1993)."""
    x = jnp.concatenate([jnp.tile(level, lags), others])
    return Regression(x[None] / looseness, level[None] / looseness, jnp.ones((), level.dtype))


def conjugate_posterior(data: Regression, prior: Prior, scale: Array) -> NormalInverseWishart:
    """The posterior when each regressor has its largest `sd` in every equation, times Σ's root."""
    rows = data.joined(prior.dummies)
    start = NormalInverseWishart(prior.mean, jnp.diag(prior.sd.max(1)), scale, rows.observations)
    return update(start, rows.x, rows.y)._replace(dof=rows.observations + len(scale) + 2)


def conjugate_evidence(data: Regression, prior: Prior, variables: ArrayLike) -> Scalar:
    """That prior's log marginal likelihood, less a constant. `variables` counts those in use."""

    def log_mass(rows: Regression) -> Scalar:
        volume, residual = _diagonals(rows.x, rows.y - rows.x @ prior.mean, prior.sd.max(1))
        dof = rows.observations + variables + 2
        return -volume * variables - dof * jnp.log(residual).sum()

    return log_mass(data.joined(prior.dummies)) - log_mass(prior.dummies)


def litterman_evidence(data: Regression, prior: Prior) -> Scalar:
    """The log marginal likelihood when Σ = I, less a constant."""

    def log_mass(rows: Regression) -> Scalar:
        def equation(parts: tuple[Array, Array]) -> Scalar:
            volume, residual = _diagonals(rows.x, parts[0][:, None], parts[1])
            return -volume - residual[0] ** 2 / 2

        return width.each(equation, ((rows.y - rows.x @ prior.mean).T, prior.sd.T), most=8).sum()

    return log_mass(data.joined(prior.dummies)) - log_mass(prior.dummies)


def _diagonals(x: Array, y: Array, sd: Array) -> tuple[Scalar, Float[Array, " variable"]]:
    """Half the log of how far the prior's volume shrinks, and the diagonal of the scale's root."""
    rows = jnp.concatenate([x * sd[None], y], axis=1)
    rows = jnp.concatenate([rows, jnp.eye(rows.shape[1], dtype=rows.dtype)])
    diagonal = jnp.abs(jnp.diag(jnp.linalg.qr(rows, mode="r")))
    return jnp.log(diagonal[: len(sd)]).sum(), diagonal[len(sd) :]
