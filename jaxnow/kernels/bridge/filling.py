"""The indicators' missing months, from their own past and from those that are already out.

In standard units, x[t, i] = c[i] + Σ a[i, l] x[t − l, i] + b[i]' (g[t − 1], g[t − 2] + g[t − 3])
+ e[t, i], with three lags of its own, two principal components g, and e[t] ~ N(0, Σ).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxnow.kernels.bridge.robust import REACH, calm_weight, correlation, lone_excess, tamed
from jaxnow.kernels.tuning.small_matrices import safe_sqrt

_LAGS, _INDEXES = 3, 2
_PENALTIES = (1.0, 1.0, 10.0, 10.0, *(30.0,) * 2 * _INDEXES)  # in months of data
_HALF_LIFE = 120.0  # months
_RELATED = 0.25  # the correlation at which half of a lone extreme surprise is passed on
_SHRINKAGE = 0.1  # of the surprises' correlations
_ALL_AT_ONCE = 64  # series, up to which a batch of all months costs less than choosing among them


class Dynamics(NamedTuple):
    """How each monthly series follows from the past, for filling the months that are missing."""

    coefficients: Float[Array, "series feature"]
    indexes: Float[Array, "series index"]  # each series' weight in the principal components
    covariance: Float[Array, "series series"]  # of a month's surprises


def _features(
    values: Float[Array, "month series"],
    months: Int[Array, " row"],
    stride: Int[Array, " series"],
    indexes: Float[Array, "series index"],
) -> Float[Array, "row series feature"]:
    """What predicts each series in some months. The first month stands in for earlier ones."""
    lags = jnp.arange(1, _LAGS + 3, dtype=months.dtype)
    rows = jnp.maximum(months[:, None, None] - lags[None, None] * stride[None, :, None], 0)
    past = values[rows, jnp.arange(len(stride))[None, :, None]]
    own = tamed(past[..., :-2], past[..., 1:-1], past[..., 2:])
    recent = values[jnp.maximum(months[:, None] - lags[None, :3], 0)]
    index = jnp.clip(recent, -REACH, REACH) @ indexes
    common = jnp.concatenate([index[:, 0], (index[:, 1] + index[:, 2]) / 2], -1)
    common = jnp.broadcast_to(common[:, None], (*own.shape[:2], common.shape[-1]))
    return jnp.concatenate([jnp.ones_like(own[..., :1]), own, common], -1)


def fit_dynamics(panel: Float[Array, "month series"], stride: Int[Array, " series"]) -> Dynamics:
    """Discounted ridge regressions on standardised series, in which NaN is missing.

    `stride` is the number of months between a series' values. Wild months count for less.
    """
    seen = ~jnp.isnan(panel)
    values = jnp.where(seen, panel, 0)
    months = jnp.arange(len(panel), dtype=stride.dtype)
    discount = 0.5 ** (months[::-1].astype(panel.dtype) / _HALF_LIFE)

    fastest = seen.any(0) & (stride == jnp.where(seen.any(0), stride, 12).min())
    fastest = fastest.astype(panel.dtype)
    clipped = jnp.clip(values, -REACH, REACH) * fastest[None] * jnp.sqrt(discount)[:, None]
    # The other series get distinct roots, below all that matter: equal ones have no derivative.
    apart = jnp.diag((fastest - 1) * jnp.linspace(1, 2, len(stride), dtype=panel.dtype))
    related = correlation(clipped) * fastest[None] * fastest[:, None]
    sizes, directions = jnp.linalg.eigh(related + apart)
    indexes = (directions / jnp.sqrt(jnp.maximum(sizes, 0.1))[None])[:, -_INDEXES:]
    indexes = jnp.pad(indexes * fastest[:, None], ((0, 0), (_INDEXES - indexes.shape[1], 0)))

    x = _features(values, months, stride, indexes)
    before = jnp.maximum(months[:, None] - stride[None], 0)
    y = tamed(values, x[..., 1], x[..., 2])
    calm = calm_weight(values, seen)
    weight = (discount * jnp.minimum(calm, jnp.roll(calm, 1)))[:, None]
    weight = jnp.where(seen & jnp.take_along_axis(seen, before, 0), weight, 0)
    gram = jnp.einsum("tsa,tsb->sab", x * weight[..., None], x)
    gram += jnp.diag(jnp.array(_PENALTIES, panel.dtype))[None]
    moment = jnp.einsum("tsa,ts->sa", x, weight * y)
    root = lax.linalg.cholesky(gram)
    for transpose in (False, True):
        moment = lax.linalg.triangular_solve(
            root, moment, left_side=True, lower=True, transpose_a=transpose
        )
    errors = (y - (x * moment[None]).sum(-1)) * safe_sqrt(weight)
    # A tenth of a month at unit variance keeps a series without a sample from having none.
    sd = jnp.sqrt(((errors**2).sum(0) + 0.1) / (jnp.maximum(weight.sum(0) - _LAGS, 0) + 0.1))
    return Dynamics(moment, indexes, correlation(errors, _SHRINKAGE) * jnp.outer(sd, sd))


def conditional(
    covariance: Float[Array, "series series"], seen: Bool[Array, "row series"]
) -> tuple[Float[Array, "row series series"], Float[Array, "row series series"]]:
    """For each row: the gain from the seen surprises to the others, and the covariance left."""
    if len(covariance) <= _ALL_AT_ONCE:
        return _conditional(covariance, seen)
    related = (covariance != 0).sum(1) > 1  # padding is not

    def row(known: Array) -> tuple[Array, Array]:
        """Only a ragged month needs a factorisation, and most are whole or still to come."""
        left = jnp.where(known[None] | known[:, None], 0, covariance)
        return lax.cond(
            known.any() & (related & ~known).any(),
            lambda: tuple(part[0] for part in _conditional(covariance, known[None])),
            lambda: (jnp.diag(known.astype(left.dtype)), left),
        )

    return lax.map(row, seen)


def _conditional(covariance: Array, seen: Array) -> tuple[Array, Array]:
    across = jnp.where(seen[:, :, None], covariance[None], 0)
    identity = jnp.eye(len(covariance), dtype=covariance.dtype)
    root = lax.linalg.cholesky(jnp.where(seen[:, None] & seen[:, :, None], across, identity[None]))
    half = lax.linalg.triangular_solve(root, across, left_side=True, lower=True)
    gain = lax.linalg.triangular_solve(root, half, left_side=True, lower=True, transpose_a=True)
    left = jnp.where(seen[:, None] | seen[:, :, None], 0, covariance[None] - half.mT @ half)
    return gain.mT, left


def fill(
    dynamics: Dynamics,
    values: Float[Array, "month series"],
    seen: Bool[Array, "month series"],
    due: Bool[Array, "month series"],
    stride: Int[Array, " series"],
    gain: Float[Array, "month series series"],
) -> tuple[Float[Array, "month series"], Float[Array, "month series"]]:
    """The panel with what is not `seen` filled in month by month, and the seen values' surprises.

    A filled value is its expectation given the months before and what is seen of its own month.
    `gain` comes from `conditional`. Where no value is `due` it is 0.
    The surprises are in standard deviations. A lone extreme one moves only close relatives.
    """
    sd = jnp.sqrt(jnp.diag(dynamics.covariance))
    unrelated = 1 / (1 + (dynamics.covariance / jnp.outer(sd, sd) / _RELATED) ** 4)

    def month(filled: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        t, value, known, wanted, weights = inputs
        features = _features(filled, t[None], stride, dynamics.indexes)[0]
        expected = (features * dynamics.coefficients).sum(-1)
        surprise = jnp.where(known, value - expected, 0)
        news = weights @ surprise - (weights * unrelated) @ (sd * lone_excess(surprise / sd, known))
        row = jnp.where(known, value, jnp.where(wanted, expected + news, 0))
        return lax.dynamic_update_index_in_dim(filled, row, t, 0), surprise / sd

    months = jnp.arange(len(values), dtype=stride.dtype)
    return lax.scan(month, jnp.zeros_like(values), (months, values, seen, due, gain))


def total_effects(
    dynamics: Dynamics,
    direct: Float[Array, "month series pick"],
    unknown: Bool[Array, "month series"],
    stride: Int[Array, " series"],
    gain: Float[Array, "month series series"],
) -> Float[Array, "month series pick"]:
    """How each value moves some figures, by its `direct` effect and through all that `fill` adds.

    It is the adjoint of `fill` for moves of an ordinary size, which no bound cuts off.
    """
    months, count, _ = direct.shape
    own, common = jnp.split(dynamics.coefficients[:, 1:], [_LAGS], 1)
    lags = jnp.arange(1, _LAGS + 1, dtype=stride.dtype)
    near, far = jnp.split(common, 2, 1)
    by_lag = jnp.concatenate([near, far / 2, far / 2], 0)

    def month(expected: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        """`expected` holds the effect of each later month's expectations, and then zeros."""
        t, effect, is_unknown, weights = inputs
        rows = jnp.minimum(t + lags[None] * stride[:, None], months)
        effect += (own[..., None] * expected[rows, jnp.arange(count)[:, None]]).sum(1)
        following = lax.dynamic_slice_in_dim(expected, t + 1, 3).reshape(3 * count, -1)
        effect += dynamics.indexes @ (by_lag.T @ following)
        filled = jnp.where(is_unknown[:, None], effect, 0)
        seen = jnp.where(is_unknown[:, None], 0, weights.T @ filled)
        return lax.dynamic_update_index_in_dim(expected, filled - seen, t, 0), effect + seen

    inputs = jnp.arange(months, dtype=stride.dtype), direct, unknown, gain
    return lax.scan(
        month, jnp.zeros((months + 3, *direct.shape[1:]), direct.dtype), inputs, reverse=True
    )[1]
