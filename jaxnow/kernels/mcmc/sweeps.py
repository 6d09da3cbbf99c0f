"""One chain's loop over its sweeps, in the form for each back end."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PRNGKeyArray

from jaxnow.kernels.mcmc import metropolis
from jaxnow.kernels.tuning import width

_PACKED = 1024  # numbers, up to which a recorded array is stored along with the others


class Schedule(NamedTuple):
    """Slot i has the state after `warmup` + (i + 1) `spacing` sweeps.

    Where `spacing` exceeds `thin`, the chain has run at half of it, and filled half the slots.
    """

    warmup: int
    slots: int
    thin: int
    spacing: Any

    @property
    def first(self) -> Any:
        return (self.spacing != self.thin) * (self.slots // 2)

    @property
    def done(self) -> Any:
        return (self.spacing != self.thin) * (self.warmup + self.slots * self.spacing // 2)


class Chain(NamedTuple):
    key: PRNGKeyArray
    step: Callable
    record: Callable
    average: Callable

    def run(self, schedule: Schedule, state: Any, kept: Any, sums: Any) -> tuple[Any, Any, Any]:
        """The last state, the filled slots, and the sums of `average` over the new ones."""
        form = self._in_stretches if width.is_wide() else self._slot_by_slot
        return form(schedule, state, kept, sums)

    def _key(self, sweep: Array) -> PRNGKeyArray:
        return jax.random.fold_in(self.key, sweep + 1)

    def _slot_by_slot(self, schedule: Schedule, *carry: Any) -> tuple[Any, Any, Any]:
        """The warm-up is the first draw's long thinning interval, so the sweep compiles once."""
        warmup, count, _, spacing = schedule

        def keep(slot: Array, carry: tuple) -> tuple:
            state, kept, sums = carry
            end = jnp.int32(warmup + (slot + 1) * spacing)
            start = jnp.where(slot == schedule.first, schedule.done, end - spacing)
            state = lax.fori_loop(
                start, end, lambda i, state: self.step(self._key(i), state), state
            )
            kept = jax.tree.map(partial(width.stored, slot), kept, self.record(state))
            return state, kept, jax.tree.map(jnp.add, sums, self.average(state))

        return lax.fori_loop(schedule.first, count, keep, carry)

    def _in_stretches(
        self, schedule: Schedule, state: Any, kept: Any, sums: Any
    ) -> tuple[Any, Any, Any]:
        """Loops of fixed length without a branch, in which an accelerator never waits for the host.

        Every sweep writes to the coming slot, so the last one stands. A `spacing` that is not an
        int is that of chains that run on.
        """
        warmup, count, thin, spacing = schedule
        unpack = ravel_pytree(eqx.filter(self.record(state), _is_small))[1]

        def packed(tree: Any) -> tuple[Array, Any]:
            small, large = eqx.partition(tree, _is_small)
            return ravel_pytree(small)[0], large

        def sweep(carry: tuple, row: tuple[PRNGKeyArray, Array]) -> tuple[tuple, None]:
            (state, kept, sums), (key, since) = carry, row
            state = self.step(key, state)
            slot = jnp.maximum(since, 0) // spacing
            kept = jax.tree.map(partial(width.stored, slot), kept, packed(self.record(state)))
            due = (since >= 0) & ((since + 1) % spacing == 0)
            added = jax.tree.map(jnp.add, sums, self.average(state))
            return (state, kept, width.select(due, added, sums)), None

        def stretch(before: Any, length: int, carry: tuple, opened: bool) -> tuple:
            sweeps = before + jnp.arange(length, dtype=jnp.int32)
            with metropolis.opened(opened):
                return lax.scan(sweep, carry, (jax.vmap(self._key)(sweeps), sweeps - warmup))[0]

        carry, length = (state, jax.vmap(packed)(kept), sums), count * thin
        opening = metropolis.OPENING * any(
            map(_is_proposal, jax.tree.leaves(state, is_leaf=_is_proposal))
        )
        opened = warmup + length > opening
        if isinstance(spacing, int):
            if opening and opened:
                carry = stretch(0, opening, carry, False)
            carry = stretch(opening * opened, warmup + length - opening * opened, carry, opened)
        else:
            carry = lax.fori_loop(
                0,
                spacing // (2 * thin),
                lambda turn, carry: stretch(schedule.done + turn * length, length, carry, opened),
                carry,
            )
        state, (small, large), sums = carry
        return state, eqx.combine(jax.vmap(unpack)(small), large), sums


def _is_small(array: Array) -> bool:
    return array.size <= _PACKED and (eqx.is_inexact_array(array) or array.dtype == bool)


def _is_proposal(node: Any) -> bool:
    return isinstance(node, metropolis.Proposal)
