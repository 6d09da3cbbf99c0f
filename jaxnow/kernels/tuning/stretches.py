"""A scan over time in short stretches, so that a CPU runs each as one compiled loop.

XLA compiles a loop of small steps whole, unless the arrays that it reads and writes are large. Then
it dispatches each operation by itself, which makes a filter of five states eight times slower.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxnow.kernels.tuning import width

_NUMBERS = 8192  # in a stretch's largest array


def scan(step: Callable, carry: Any, rows: PyTree[Array], reverse: bool = False) -> Any:
    """The outputs of `lax.scan`."""
    count = len(jax.tree.leaves(rows)[0])
    largest = max(x.size for x in jax.tree.leaves((carry, jax.tree.map(lambda x: x[0], rows))))
    parts = -(-count // max(_NUMBERS // largest, 16))
    if parts == 1 or width.is_wide():
        return lax.scan(step, carry, rows, reverse=reverse)[1]
    # Stretches that fit exactly spare a padded copy of every array.
    parts = next((more for more in range(parts, 2 * parts) if count % more == 0), parts)
    spare = -count % parts

    def stretched(x: Array) -> Array:
        ends = [(spare, 0) if reverse else (0, spare)] + [(0, 0)] * (x.ndim - 1)
        return jnp.pad(x, ends).reshape(parts, (count + spare) // parts, *x.shape[1:])

    def joined(x: Array) -> Array:
        return x.reshape(count + spare, *x.shape[2:])[spare * reverse :][:count]

    def stretch(carry: Any, rows: Any) -> tuple[Any, Any]:
        return lax.scan(step, carry, rows, reverse=reverse)

    outputs = lax.scan(stretch, carry, jax.tree.map(stretched, rows), reverse=reverse)[1]
    return jax.tree.map(joined, outputs)


def one_by_one_if_long(function: Callable, numbers: int) -> Callable:
    """A function whose batches a CPU takes in turn, if each stores many `numbers`.

    A whole batch's forward pass would leave the cache, and time would grow faster than the length.
    """
    if numbers <= _NUMBERS:
        return function
    return width.derived_as(function, partial(width.in_turn, function))
