"""Making XLA write a result to memory once."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool, Shaped

Tree = TypeVar("Tree")


def materialised(compute: Callable[[], Tree], unknown: Shaped[Array, "..."]) -> Tree:
    """`compute()`. `unknown` is any array whose values the compiler cannot know.

    On a CPU, XLA would repeat the work inside each user, in loops too long to vectorise, and it
    ignores optimisation barriers. It cannot see through a branch, even one that is always taken.
    """
    compute = jax.jit(compute)
    shapes = jax.eval_shape(compute)

    def behind_a_branch() -> Tree:
        taken = _always(unknown.ravel()[0].astype(np.uint32))
        return lax.cond(taken, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))

    return lax.platform_dependent(cpu=behind_a_branch, default=compute)


@custom_vmap
def _always(word: Array) -> Bool[Array, ""]:
    return (word | np.uint32(1)) != 0


@_always.def_vmap
def _(size: int, batched: list[bool], words: Array) -> tuple[Array, bool]:
    """One answer for all lanes, or `vmap` would turn the branch into a selection."""
    return _always(words[0]), False
