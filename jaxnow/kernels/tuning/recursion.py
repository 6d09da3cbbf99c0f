"""A recursion on a few scalars, with a cheap derivative."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, PyTree, Scalar

State = tuple[Scalar, ...]
Step = Callable[[Any, State, Any], State]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def recurse(
    step: Step, parameters: PyTree, initial: State, inputs: PyTree
) -> tuple[Float[Array, " time"], ...]:
    """The state before each step of `state = step(parameters, state, inputs[t])`.

    Differentiating a scan puts all of the step's derivative inside the loop. Here the loop holds
    only a linear recursion in the state, and the rest is done for all times at once. Both loops
    are then small enough for XLA to compile each into a single CPU kernel.
    """
    return lax.scan(lambda state, row: (step(parameters, state, row), state), initial, inputs)[1]


@recurse.defjvp
def _tangent(step: Step, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    parameters, _, inputs = primals
    states = recurse(step, *primals)
    steps = jax.vmap(step, (None, 0, 0))
    _, pushes = jax.jvp(lambda p, x: steps(p, states, x), (parameters, inputs), tangents[::2])
    one, zero = jnp.ones_like(states[0]), jnp.zeros_like(states[0])
    units = [tuple(one if i == j else zero for j in range(len(states))) for i in range(len(states))]
    slopes = [jax.jvp(lambda s: steps(parameters, s, inputs), (states,), (u,))[1] for u in units]

    def linear(change: State, row: tuple[Any, Any]) -> tuple[State, State]:
        columns, push = row
        moved = [
            sum((column[i] * part for column, part in zip(columns, change, strict=True)), push[i])
            for i in range(len(change))
        ]
        return tuple(moved), change

    def changes(first: State, pushes: Any) -> State:
        return lax.scan(linear, first, (slopes, pushes))[1]

    # A linear map is its own derivative. Taking it tells JAX which inputs to transpose.
    return states, jax.jvp(changes, (primals[1], states), (tangents[1], pushes))[1]
