"""The MIDAS-GAS filter for a location and a scale (Gorgi, Koopman and Li, 2019, eqs. 5 to 8)."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, Scalar

from jaxnow.kernels.tuning.recursion import State, recurse


class Parameters(NamedTuple):
    """With s the location's score, and x̄ and q the weighted means of x and of (x − λμ)²:

    μ' = δ + β(L) μ + α(L) s + Σ a(L) (x̄ − λμ)
    σ²' = ω + ρσ² + γ (s·e − σ²) + Σ c q
    """

    intercept: Scalar  # δ
    persistence: Float[Array, " order"]  # β
    gain: Float[Array, " order"]  # α
    effect: Float[Array, "indicator order"]  # a
    loading: Float[Array, " indicator"]  # λ
    shape: Float[Array, "indicator 2"]  # of the lag weights
    scale_intercept: Scalar  # ω
    scale_persistence: Scalar  # ρ
    scale_gain: Scalar  # γ
    scale_effect: Float[Array, " indicator"]  # c
    noise: Float[Array, " indicator"]  # an indicator's variance over σ²
    tail: Scalar  # 1/ν


class Data(NamedTuple):
    """`x[..., t]` holds the indicators' values that move the state from time t to the next."""

    y: Float[Array, " time"]
    seen: Bool[Array, " time"]
    x: Float[Array, "indicator lag time"]
    counts: Int[Array, " indicator"]


class Moments(NamedTuple):
    """Weighted means of the indicators and of their squares. The state does not enter them."""

    first: Float[Array, "indicator time"]
    second: Float[Array, "indicator time"]

    @classmethod
    def of(cls, x: Array, weights: Float[Array, "indicator lag"]) -> "Moments":
        return cls(*(jnp.einsum("il,ilt->it", weights, power) for power in (x, x * x)))

    def around(self, centre: Float[Array, "indicator time"]) -> Float[Array, "indicator time"]:
        """The weighted mean squared distance from a centre."""
        return self.second - 2 * centre * self.first + centre**2


class _Coefficients(NamedTuple):
    carry: tuple[Scalar, ...]
    gain: tuple[Scalar, ...]
    decay: Scalar
    reaction: Scalar
    square: Scalar
    tail: Scalar


class _Drive(NamedTuple):
    """All that the indicators add: to the location, and to the scale as a polynomial in μ."""

    location: tuple[Array, ...]
    constant: Array
    linear: Array


def _collapse(p: Parameters, moments: Moments) -> tuple[_Coefficients, _Drive]:
    """Sum over indicators before the loop, whose cost then does not grow with them."""
    location = list((p.effect[:, :, None] * moments.first[:, None]).sum(0))
    location[0] += p.intercept
    coefficients = _Coefficients(
        tuple(p.persistence - (p.effect * p.loading[:, None]).sum(0)),
        tuple(p.gain),
        p.scale_persistence - p.scale_gain,
        p.scale_gain,
        (p.scale_effect * p.loading**2).sum(),
        p.tail,
    )
    constant = p.scale_intercept + (p.scale_effect[:, None] * moments.second).sum(0)
    linear = (-2 * (p.scale_effect * p.loading)[:, None] * moments.first).sum(0)
    return coefficients, _Drive(tuple(location), constant, linear)


def _step(c: _Coefficients, state: State, row: tuple[Array, Array, _Drive]) -> State:
    """The state is (σ², μ, then what earlier times have already added to later μ)."""
    y, seen, drive = row
    variance, mean, *later = state
    error = y - mean
    square = error**2
    # (ν + 1) / (ν − 2 + e²/σ²): times e it is the location's score, and times e² the scale's. Each
    # step waits for this division, so all else is kept out of its way.
    discount = (seen * (1 + c.tail)) * variance / ((1 - 2 * c.tail) * variance + c.tail * square)
    indicators = drive.constant + mean * (drive.linear + c.square * mean)
    kept = indicators + (c.decay + c.reaction * (1 - seen)) * variance
    parts = zip(drive.location, c.carry, c.gain, (*later, jnp.zeros_like(mean)), strict=True)
    return (
        kept + (c.reaction * square) * discount,
        *(
            push + carry * mean + rest + (gain * error) * discount
            for push, carry, gain, rest in parts
        ),
    )


def advance(p: Parameters, state: State, y: Array, seen: Array, moments: Moments) -> State:
    """One step for many paths, which take the place of time in `moments`."""
    coefficients, drive = _collapse(p, moments)
    return _step(coefficients, state, (y, jnp.asarray(seen, y.dtype), drive))


def initial_state(p: Parameters, mean: Scalar, variance: Scalar) -> State:
    """As if μ had always been `mean`, with scores of zero."""
    return (variance, mean, *(p.persistence[lag:].sum() * mean for lag in range(1, len(p.gain))))


def filter_states(p: Parameters, data: Data, moments: Moments, initial: State) -> tuple[Array, ...]:
    """Each time's state, given the times before it. A missing value has scores of zero."""
    coefficients, drive = _collapse(p, moments)
    return recurse(_step, coefficients, initial, (data.y, data.seen.astype(data.y.dtype), drive))
