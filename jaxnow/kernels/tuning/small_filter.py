"""One small model's recursions as a single CPU kernel, which saves dispatching each operation."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero

from jaxnow.kernels.state_space.system import StateSpace
from jaxnow.kernels.tuning.single_kernel import fused

Result = TypeVar("Result")

_LARGEST_STATE = 20  # beyond it, library products are the quicker


def as_one_kernel(function: Callable[..., Result], model: StateSpace, *rest: Any) -> Result:
    """`function(model, *rest)`. Batches and derivatives take its plain form, which suits them."""
    if model.transition.shape[-1] > _LARGEST_STATE:
        return function(model, *rest)
    leaves, structure = jax.tree.flatten((model, *rest))

    def plain(*leaves: Any) -> Result:
        return function(*jax.tree.unflatten(structure, leaves))

    @custom_vmap
    def single(*leaves: Any) -> Result:
        # A longer sample has more steps, not larger ones, so its length sets no limit.
        return fused(plain, *leaves, largest=math.inf)

    @single.def_vmap
    def _(size: int, batched: list[bool], *leaves: Any) -> tuple[Result, Any]:
        axes = [0 if flag else None for flag in batched]
        result = jax.vmap(plain, tuple(axes), axis_size=size)(*leaves)
        return result, jax.tree.map(lambda _: True, result)

    def derivative(primals: tuple, tangents: tuple) -> tuple[Result, Result]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def along(*moved: Any) -> Result:
            chosen = dict(zip(moving, moved, strict=True))
            return plain(*(chosen.get(i, leaf) for i, leaf in enumerate(primals)))

        return jax.jvp(along, [primals[i] for i in moving], [tangents[i] for i in moving])

    wrapped = jax.custom_jvp(lambda *leaves: single(*leaves))
    wrapped.defjvp(derivative, symbolic_zeros=True)
    return wrapped(*leaves)
