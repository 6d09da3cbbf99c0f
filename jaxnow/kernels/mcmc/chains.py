"""The one driver of Markov chains: warm-up, thinning, chains, and running on until they mix."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int, PRNGKeyArray, PyTree

from jaxnow.kernels.mcmc.diagnostics import Mixing, mixing
from jaxnow.kernels.mcmc.sweeps import Chain, Schedule
from jaxnow.kernels.tuning import width

State = TypeVar("State")


class Run(NamedTuple):
    draws: Any  # with chain and draw as leading axes
    means: Any  # of what was averaged, over the chains and draws
    mixing: Mixing | None  # of what was watched
    sweeps: Int[Array, ""]  # of each chain, with its warm-up

    @property
    def status(self) -> Int[Array, ""]:
        return self.mixing.status if self.mixing else jnp.int32(0)

    @property
    def report(self) -> dict[str, Array]:
        if self.mixing is None:
            return {"sweeps": self.sweeps}
        return {"sweeps": self.sweeps, "converged": ~_needs_more(self), **self.mixing.report}


@dataclass
class Pause:
    """Where chains stand after their first length: the arrays of their states and `Run`."""

    arrays: list[Array] | None = None
    unfinished: Array | bool = False


_pause: ContextVar[Pause | None] = ContextVar("pause", default=None)


@contextmanager
def paused(arrays: list[Array] | None = None) -> Iterator[Pause]:
    """Split a call of `sample` in two, so that a batch need not wait for its few slow chains.

    Without `arrays`, chains that might run on stop at their first length, and leave their arrays
    in the `Pause`. Given those, they go on from there. The draws are those of an unbroken run.
    """
    token = _pause.set(pause := Pause(arrays))
    try:
        yield pause
    finally:
        _pause.reset(token)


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

    Args:
        key: The source of all chains' random numbers.
        init: Gives one chain's first state.
        step: One sweep of one chain.
        record: Picks what to keep of a state.
        draws: The total over the chains, rounded up to a whole number each.
        warmup: The sweeps that each chain drops at its start.
        chains: How many chains are run.
        thin: The sweeps for each kept draw.
        vectorise: Whether a CPU runs the chains under `vmap`, as an accelerator always does.
    """
    schedule: Any = {"draws": draws, "warmup": warmup, "chains": chains, "thin": thin}
    return sample(key, init, step, record, **schedule, vectorise=vectorise).draws


def sample(
    key: PRNGKeyArray,
    init: Callable[[PRNGKeyArray], State],
    step: Callable[[PRNGKeyArray, State], State],
    record: Callable[[State], PyTree[Array]],
    watch: Callable[[Any], PyTree[Array]] | None = None,
    average: Callable[[State], PyTree[Array]] = lambda state: (),
    *,
    draws: int,
    warmup: int,
    chains: int = 2,
    thin: int = 1,
    run_on: int = 1,
    vectorise: bool = False,
) -> Run:
    """`run_chains`, run on until what `watch` picks from the draws has converged.

    The chains double in length, up to `run_on` times their first, and keep every other draw. So the
    draws are those of a run with twice the `thin`, and memory does not grow. Under `vmap` a lane
    keeps the result at which it converged, whatever the others do. Of `average(state)` only the
    mean is kept.
    """
    count, keys = -(-draws // chains), jax.random.split(key, chains)

    def over_chains(function: Callable, rows: Any) -> Any:
        return jax.vmap(function)(rows) if vectorise else width.each(function, rows)

    def lengthen(states: State, run: Run, spacing: Any) -> tuple[State, Run]:
        """Fill the slots, of which the i-th has the state after `warmup` + i `spacing` sweeps."""
        schedule = Schedule(warmup, count, thin, spacing)

        def chain(row: tuple) -> tuple:
            key, state, kept = row
            sums = jax.tree.map(jnp.zeros_like, run.means)
            return Chain(key, step, record, average).run(schedule, state, kept, sums)

        odd = np.minimum(2 * np.arange(count) + 1, count - 1)
        older = run.draws if run_on == 1 else jax.tree.map(lambda x: x[:, odd], run.draws)
        states, kept, sums = over_chains(chain, (keys, states, older))
        means = jax.tree.map(
            lambda old, new: (schedule.first * old + new.mean(0)) / count, run.means, sums
        )
        verdict = None if watch is None else mixing(watch(kept))
        return states, Run(kept, means, verdict, jnp.int32(warmup + count * spacing))

    states = over_chains(lambda key: init(jax.random.fold_in(key, 0)), keys)
    one = jax.tree.map(lambda x: x[0], states)
    empty = _zeros(record, one, (chains, count))
    start = Run(empty, _zeros(average, one), None, jnp.int32(0))
    if watch is None or run_on == 1:
        return lengthen(states, start, thin)[1]

    def unfinished(carry: tuple[Array, State, Run]) -> Array:
        return (carry[0] <= run_on * thin) & width.largest(_needs_more(carry[2]))

    def double(carry: tuple[Array, State, Run]) -> tuple[Array, State, Run]:
        spacing, states, run = carry
        states, longer = lengthen(states, run, spacing)
        return 2 * spacing, states, width.select(_needs_more(run), longer, run)

    start = start._replace(mixing=_zeros(lambda kept: mixing(watch(kept)), empty))
    pause, spacing = _pause.get(), thin
    if pause and pause.arrays is not None:
        states, start = _from_arrays(pause.arrays, (states, start))
        spacing *= 2
    elif pause or width.is_wide():  # a CPU makes the first length in the loop, and compiles less
        states, start = lengthen(states, start, thin)
        spacing *= 2
        if pause:
            pause.arrays, pause.unfinished = _as_arrays((states, start)), _needs_more(start)
            return start
    return lax.while_loop(unfinished, double, (jnp.int32(spacing), states, start))[2]


def _is_key(leaf: Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _as_arrays(tree: PyTree) -> list[Array]:
    return [jax.random.key_data(x) if _is_key(x) else x for x in jax.tree.leaves(tree)]


def _from_arrays(arrays: list[Array], like: PyTree) -> PyTree:
    leaves, structure = jax.tree.flatten(like)
    restored = [
        jax.random.wrap_key_data(new, impl=jax.random.key_impl(old)) if _is_key(old) else new
        for new, old in zip(arrays, leaves, strict=True)
    ]
    return jax.tree.unflatten(structure, restored)


def _needs_more(run: Run) -> Array:
    assert run.mixing is not None
    chains, count = jax.tree.leaves(run.draws)[0].shape[:2]
    return run.mixing.unconverged(chains * count)


def _zeros(function: Callable, argument: Any, leading: tuple[int, ...] = ()) -> Any:
    shapes = jax.eval_shape(function, argument)
    return jax.tree.map(lambda x: jnp.zeros((*leading, *x.shape), x.dtype), shapes)
