"""Making XLA write a result to memory once."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Shaped

from jaxnow.kernels.tuning import width

Tree = TypeVar("Tree")


def materialised(compute: Callable[[], Tree], unknown: Shaped[Array, "..."]) -> Tree:
    """`compute()`. `unknown` is any array whose values the compiler cannot know.

    On a CPU, XLA would repeat the work inside each user, in loops too long to vectorise, and it
    ignores optimisation barriers. It cannot see through a branch, even one that is always taken.
    """
    if width.is_wide():
        return compute()
    compute = jax.jit(compute)
    shapes = jax.eval_shape(compute)

    def behind_a_branch() -> Tree:
        taken = (width.largest(unknown.ravel()[0].astype(np.uint32)) | np.uint32(1)) != 0
        return lax.cond(taken, compute, lambda: jax.tree.map(jnp.zeros_like, shapes))

    return lax.platform_dependent(cpu=behind_a_branch, default=compute)
