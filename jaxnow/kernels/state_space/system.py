"""The matrices of a state space model, its starts, and what the recursions return."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from jaxnow.kernels.tuning import stretches, width
from jaxnow.kernels.tuning.small_matrices import ldl, product, sandwich


class StateSpace(NamedTuple):
    """Any field may have a leading time axis. Row 0 of the state equation's fields is not used."""

    transition: Float[Array, "*#time state state"]
    impact: Float[Array, "*#time state shock"]  # a square root of the state noise's covariance
    design: Float[Array, "*#time series state"]
    noise: Float[Array, "*#time series"] | None = None  # variances of the errors; zero is allowed
    drift: Float[Array, "*#time state"] | None = None  # such as a constant, or exogenous terms
    offset: Float[Array, "*#time series"] | None = None
    noise_covariance: Float[Array, "*#time series series"] | None = None  # added to `noise`


class Start(NamedTuple):
    """The first state has covariance `covariance + κ diffuse`, in the limit of large κ."""

    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
    diffuse: Float[Array, "state state"] | None = None


class Filtered(NamedTuple):
    """Each state given the values up to its own period.

    After a diffuse start, `covariance` is the finite part, and is all of it once `diffuse` is zero.
    """

    mean: Float[Array, "time state"]
    covariance: Float[Array, "time state state"]
    log_density: Float[Array, " time"]  # of each period's values, given the earlier ones
    diffuse: Float[Array, "time state state"] | None = None


class Smoothed(NamedTuple):
    """Each state given all values."""

    mean: Float[Array, "time state"]
    covariance: Float[Array, "time state state"]
    log_likelihood: Scalar


def stationary_covariance(
    transition: Float[Array, "state state"], noise: Float[Array, "state state"], doublings: int = 20
) -> Float[Array, "state state"]:
    """The solution of P = T P T' + Q, summed over 2^doublings lags. It overflows if T explodes."""

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, total = state
        return product(power, power), total + sandwich(power, total)

    return lax.fori_loop(0, doublings, double, (transition, noise))[1]


def stationary_start(model: StateSpace) -> Start:
    """The unconditional distribution of the state of a stable `model`.

        mean = (I − T)⁻¹ drift,  P = T P T′ + impact impact′

    T is the transition. If the state equation varies, its first row serves.
    """
    transition, impact = (x[0] if x.ndim == 3 else x for x in (model.transition, model.impact))
    mean = jnp.zeros(len(transition), transition.dtype)
    if model.drift is not None:
        drift = model.drift[0] if model.drift.ndim == 2 else model.drift
        mean = jnp.linalg.solve(jnp.eye(len(mean), dtype=mean.dtype) - transition, drift)
    return Start(mean, stationary_covariance(transition, product(impact, impact.T)))


def diffuse_start(model: StateSpace, diffuse: Bool[ArrayLike, " state"] | bool = True) -> Start:
    """A start of infinite variance for the states of a `model` that `diffuse` marks.

    The filter takes that limit exactly (Koopman and Durbin, 2000). The other states start as in
    `stationary_start`, and the marked ones must not drive them.
    """
    marked = jnp.broadcast_to(jnp.asarray(diffuse), model.transition.shape[-1:])

    def without_marked(x: Array, mask: Array) -> Array:
        return jnp.where(jnp.broadcast_to(mask, x.shape), 0, x)

    stable = model._replace(
        transition=without_marked(model.transition, marked[:, None] | marked[None]),
        impact=without_marked(model.impact, marked[:, None]),
        drift=None if model.drift is None else without_marked(model.drift, marked),
    )
    mean, covariance, _ = stationary_start(stable)
    return Start(mean, covariance, jnp.diag(marked.astype(mean.dtype)))


class Readings(NamedTuple):
    """The values as readings of the state with independent errors, free of offsets and NaNs."""

    design: Float[Array, "*#time series state"]
    noise: Float[Array, "*#time series"]
    value: Float[Array, "time series"]
    seen: Bool[Array, "time series"]


def readings(model: StateSpace, values: Float[Array, "time series"]) -> Readings:
    check_shapes(model, values)
    seen = ~jnp.isnan(values)
    # Masking the values, not the results, keeps NaN out of gradients.
    values = jnp.where(seen, values, 0)
    if model.offset is not None:
        values = jnp.where(seen, values - jnp.broadcast_to(model.offset, values.shape), 0)
    noise = jnp.zeros(values.shape[1], values.dtype) if model.noise is None else model.noise
    if model.noise_covariance is None:
        return Readings(model.design, noise, values, seen)

    def whiten(t: Array) -> tuple[Array, Array, Array]:
        assert model.noise_covariance is not None
        covariance = row(model.noise_covariance, 2, t) + jnp.diag(row(noise, 1, t))
        lower, pivots = ldl(jnp.where(seen[t][:, None] & seen[t][None], covariance, 0))
        both = jnp.column_stack([row(model.design, 2, t), values[t]])
        both = solve_triangular(lower, both, lower=True, unit_diagonal=True)
        return both[:, :-1], pivots, both[:, -1]

    return Readings._make((*width.each(whiten, jnp.arange(len(values))), seen))


def row(field: Array, rank: int, t: ArrayLike) -> Array:
    """A field at period t, or at the last period if t is past it."""
    return field if field.ndim == rank else lax.dynamic_index_in_dim(field, t, keepdims=False)


def over_time(
    step: Callable, carry: Any, fields: Sequence[tuple[Any, int]], rows: Any, reverse: bool = False
) -> Any:
    """The outputs of a scan of `step(carry, row, *fields at that period)`.

    Each field comes with its rank in one period, and may be constant or None.
    """
    varying = [None if x is None or x.ndim == rank else x for x, rank in fields]

    def period(carry: Any, now: tuple[Any, list]) -> tuple[Any, Any]:
        pairs = zip(now[1], fields, strict=True)
        return step(carry, now[0], *(field[0] if x is None else x for x, field in pairs))

    return stretches.scan(period, carry, (rows, varying), reverse)


def check_shapes(model: StateSpace, values: Array) -> None:
    if values.ndim != 2:
        raise ValueError(f"values must be (time, series), not {values.shape}")
    (time, series), state = values.shape, model.transition.shape[-1]
    shapes = {
        "transition": (state, state),
        "impact": (state, model.impact.shape[-1]),
        "design": (series, state),
        "noise": (series,),
        "drift": (state,),
        "offset": (series,),
        "noise_covariance": (series, series),
    }
    for name, shape in shapes.items():
        field = getattr(model, name)
        if field is not None and field.shape not in (shape, (time, *shape)):
            raise ValueError(f"{name} must be {shape} or {(time, *shape)}, not {field.shape}")
