"""A whole loop of small steps as one CPU kernel.

XLA's CPU runtime dispatches each of an iteration's 200 small operations by itself, which takes
twice as long as their arithmetic. It compiles very small loops whole instead, and marks them with
an attribute that is set here by hand. That is no public interface, so it is used only with the
releases on which the tests have run it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from jaxnow.kernels.tuning import width

Result = TypeVar("Result")

_TESTED = ("0.9.",)
_LARGEST = 200_000  # numbers in the arguments; beyond it, dispatch is a small part of the cost


def fused(function: Callable[..., Result], *arguments: Any, largest: float = _LARGEST) -> Result:
    """`function(*arguments)`, which must not call LAPACK, sort or scatter.

    Under `vmap` a CPU takes the lanes in turn, so that none waits for the slowest search.
    """
    if width.is_wide():
        return function(*arguments)
    # XLA aborts on such a kernel if an argument turns out to be unused, so all go in as one.
    packed, unpack = ravel_pytree(arguments)
    call = jax.jit(lambda packed: function(*unpack(packed)))

    @sequential_vmap
    def on_cpu(packed: Array) -> Any:
        (first, *rest), structure = jax.tree.flatten(call(packed))
        if jax.__version__.startswith(_TESTED) and len(packed) <= largest:
            first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(structure, [first, *rest])

    return lax.platform_dependent(packed, cpu=on_cpu, default=call)
