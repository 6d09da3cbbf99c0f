"""Warm-up, thinning and chains, around a sweep that is written for one chain."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PRNGKeyArray, PyTree

from jaxnow.kernels.tuning import width

State = TypeVar("State")


def run_chains(
    key: PRNGKeyArray,
    init: Callable[[PRNGKeyArray], State],
    step: Callable[[PRNGKeyArray, State], State],
    record: Callable[[State], PyTree[Array]],
    *,
    draws: int,
    warmup: int,
    chains: int = 2,
    thin: int = 1,
    vectorise: bool = True,
) -> PyTree[Array]:
    """What `record` makes of the kept states, with chain and draw as leading axes.

    `draws` is the total over the chains, rounded up to a whole number each. `warmup` counts
    sweeps of each chain. Chains run under `vmap`; on a CPU, one after another if not `vectorise`.
    """
    each = -(-draws // chains)

    def chain(key: PRNGKeyArray) -> PyTree[Array]:
        start = init(jax.random.fold_in(key, 0))

        def sweep(index: Array, state: State) -> State:
            return step(jax.random.fold_in(key, index + 1), state)

        # The warm-up is the first draw's long thinning interval, so the sweep compiles once.
        def keep(state: State, end: Array) -> tuple[State, Any]:
            begin = jnp.where(end == warmup + thin, 0, end - thin)
            state = lax.fori_loop(begin, end, sweep, state)
            return state, record(state)

        return lax.scan(keep, start, warmup + thin * jnp.arange(1, each + 1, dtype=jnp.int32))[1]

    keys = jax.random.split(key, chains)
    return jax.vmap(chain)(keys) if vectorise else width.each(chain, keys)
