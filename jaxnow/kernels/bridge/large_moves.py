"""What a large common move in the indicators adds to an equation's mean and to its variance.

A small move in the indicators is mostly their noise, and a large one that they share is not. So
with m their common move, the mean gains slope · m³ / (m² + threshold²).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float


class LargeMoves(NamedTuple):
    """The last four fields are as in `Settings`. Terms come standardised."""

    weights: Float[Array, "*equation term"]  # each term's weight in the common move
    share: Float[Array, "*equation term"]  # and in the indicators' mean square
    slope: Float[Array, "*equation"]
    threshold: Float[Array, "*equation"]
    aftershock: Float[Array, "*equation"]  # the variance that the last errors add
    move_noise: Float[Array, "*equation"]
    wild_noise: Float[Array, "*equation"]
    wild: Float[Array, "*equation"]
    lingering: Float[Array, "*equation"]


def beyond(move: Array, threshold: Array) -> Array:
    """The part of a move that is large: none of a small one, and all of a huge one."""
    return move**3 / (move**2 + threshold**2)


def added_mean(moves: LargeMoves, x: Float[Array, "equation term"]) -> Float[Array, " equation"]:
    return moves.slope * beyond((moves.weights * x).sum(-1), moves.threshold)


def added_slopes(
    moves: LargeMoves, x: Float[Array, "equation term"]
) -> Float[Array, "equation term"]:
    """The derivative of `added_mean`."""
    square, scale = (moves.weights * x).sum(-1) ** 2, moves.threshold**2
    steepness = square * (square + 3 * scale) / (square + scale) ** 2
    return (moves.slope * steepness)[:, None] * moves.weights


def added_variance(
    moves: LargeMoves, x: Float[Array, "period equation term"]
) -> Float[Array, "period equation"]:
    """Of the error in each period, from its own indicators, the last period's and recent errors."""
    moves = LargeMoves._make(part[None] for part in moves)
    large = beyond((moves.weights * x).sum(-1), moves.threshold)
    square = (moves.share * x**2).sum(-1)
    own = moves.move_noise * large**2 + moves.wild_noise * square**2 / (square + moves.wild)
    return moves.aftershock + own + moves.lingering * jnp.pad(own, ((1, 0), (0, 0)))[:-1]
