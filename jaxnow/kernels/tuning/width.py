"""Depth or width: the one place where a kernel learns which suits its back end.

A CPU core gains nothing from a batch of factorisations, and runs a loop of small steps at the speed
of its arithmetic. An accelerator pays microseconds for each step, however little the step does. So
there maps become batches, recursions over time go by blocks, and loops have fixed lengths. Both
forms use the same random numbers, and agree to rounding.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jaxtyping import Array, ArrayLike, Bool, Int, PyTree, Shaped

Tree = TypeVar("Tree")

_WRITTEN_OUT = 16  # steps of a recursion, in one launch

wide = jax.make_user_context(None)
"""`with wide(True):` traces for an accelerator, and `wide(False)` for a CPU, in this thread."""


def is_wide() -> bool:
    """Whether to trace for an accelerator: as `wide` says, or else by the default device."""
    if wide.value is not None:
        return bool(wide.value)
    device = jax.config.jax_default_device or jax.default_backend()
    return getattr(device, "platform", device) != "cpu"


def each(function: Callable[[Any], Any], rows: PyTree[Array], most: int | None = None) -> Any:
    """`function` of each row: in turn on a CPU, and in batches of up to `most` elsewhere."""
    if not is_wide():
        return lax.map(function, rows)
    count = len(jax.tree.leaves(rows)[0])
    if most is None or count <= most:
        return jax.vmap(function)(rows)
    # Equal batches, filled up with the last row, so that the function is compiled once.
    size = -(-count // -(-count // most))
    filled = np.minimum(np.arange(count + -count % size), count - 1)
    results = lax.map(function, jax.tree.map(lambda x: x[filled], rows), batch_size=size)
    return jax.tree.map(lambda x: x[:count], results)


def in_turn(function: Callable[..., Tree], *arguments: Any) -> Tree:
    """`function(*arguments)`, where a CPU takes a batch's lanes one after another.

    Then no lane waits for the slowest search: 4 ms a likelihood's maximum, against 24 in a batch.
    """
    return (function if is_wide() else sequential_vmap(function))(*arguments)


def derived_as(plain: Callable[..., Tree], quick: Callable[..., Tree]) -> Callable[..., Tree]:
    """`quick`, with the derivatives of `plain`, which computes the same."""
    wrapped = jax.custom_jvp(lambda *arguments: quick(*arguments))
    wrapped.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return wrapped


def materialised(value: Tree) -> Tree:
    """The value, written to memory once on a CPU, where XLA would compute it again in each user."""
    return value if is_wide() else lax.optimization_barrier(value)


def pick(index: Int[Array, ""], options: Shaped[Array, "*shape option"]) -> Array:
    """`options[..., index]`, for a few options. A gather would cost an accelerator a launch."""
    if not is_wide():
        return options[..., index]
    return lax.select_n(index, *(options[..., i] for i in range(options.shape[-1])))


def stored(slot: Int[Array, ""], rows: Array, row: Array, axis: int = 0) -> Array:
    """`rows` with one replaced. JAX would batch this as a scatter, which takes three launches."""

    def plain(slot: Array, rows: Array, row: Array) -> Array:
        return lax.dynamic_update_index_in_dim(rows, row, slot, axis)

    def batch(size: int, batched: list[bool], slot: Array, *pair: Array) -> tuple[Array, bool]:
        if not all(batched[1:]) or batched[0]:
            return jax.vmap(plain, [0 if one else None for one in batched])(slot, *pair), True
        return stored(slot, pair[0], pair[1], axis + 1), True

    if not is_wide():
        return plain(slot, rows, row)
    (quick := custom_vmap(plain)).def_vmap(batch)
    return derived_as(plain, quick)(slot, rows, row)


def block_size(count: int) -> int:
    """For a recursion that is written out block by block: few levels, and if possible no rest."""
    levels = 1
    while _WRITTEN_OUT**levels < count:
        levels += 1
    least = math.ceil(count ** (1 / levels) - 1e-9)
    return next((size for size in range(least, _WRITTEN_OUT + 1) if count % size == 0), least)


@custom_vmap
def largest(value: Shaped[Array, ""]) -> Shaped[Array, ""]:
    """A count or a flag; under `vmap`, the largest of all lanes.

    A loop that runs so far keeps one counter, and a branch on it stays a branch. The steps that a
    lane did not ask for must leave its result as it is.
    """
    return value


@largest.def_vmap
def _(size: int, batched: list[bool], values: Array) -> tuple[Array, bool]:
    return largest(values.max()), False


def select(flag: Bool[ArrayLike, ""], chosen: Tree, other: Tree) -> Tree:
    """`jnp.where` on trees."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), chosen, other)


def when(flag: Bool[Array, ""], update: Callable[[Tree], Tree], value: Tree) -> Tree:
    """`update(value)` if `flag`, else `value`. Under `vmap` it is skipped if no lane needs it."""
    return lax.cond(largest(flag), lambda: select(flag, update(value), value), lambda: value)


def prefixes(join: Callable[[Tree, Tree], Tree], spans: Tree, reverse: bool = False) -> Tree:
    """Each row joined with all before it, or all after it, by doubling (Hillis and Steele, 1986).

    `join(early, late)` is associative, and takes all rows at once. This has half the steps of
    `lax.associative_scan`, and compiles `join` once.
    """
    count = len(jax.tree.leaves(spans)[0])

    def double(spans: Tree, reach: Any) -> tuple[Tree, None]:
        others = jax.tree.map(lambda x: jnp.roll(x, -reach if reverse else reach, 0), spans)
        joined = join(spans, others) if reverse else join(others, spans)
        inside = jnp.arange(count, dtype=np.int32)[:: -1 if reverse else 1] >= reach
        return lax.optimization_barrier(jax.vmap(select)(inside, joined, spans)), None

    reaches = 2 ** np.arange((count - 1).bit_length(), dtype=np.int32)
    return lax.scan(double, spans, reaches)[0]


def recurrence(slope: Array, push: Array, reverse: bool = False) -> Array:
    """x[t] = slope[t] x[t − 1] + push[t] from zero; if `reverse`, from x[t + 1]."""
    if not is_wide():

        def step(last: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            return (row[0] * last + row[1],) * 2

        return lax.scan(step, jnp.zeros_like(push[0]), (slope, push), reverse=reverse)[1]

    def moved(x: Array, by: int) -> Array:
        ends = (-by, by, 0) if reverse else (by, -by, 0)
        return lax.pad(x, jnp.zeros((), x.dtype), [ends] + [(0, 0, 0)] * (x.ndim - 1))

    # Each launch joins every row with a block of others, which lie `reach` apart.
    reach, size = 1, block_size(len(push))
    while reach < len(push):
        gain, total = slope, push
        for by in range(reach, min(reach * size, len(push)), reach):
            gain, total = gain * moved(slope, by), total + gain * moved(push, by)
        reach *= size
        if reach >= len(push):
            return lax.optimization_barrier(total)
        slope, push = lax.optimization_barrier((gain, total))
    return push
