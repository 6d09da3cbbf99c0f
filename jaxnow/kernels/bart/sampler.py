"""bartz's tree updates, alternating with the volatility sampler.

The prior is that of Chipman, George and McCulloch (2010). bartz takes each row's precision to be
fixed, so its state is reweighted before every sweep.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from bartz import grove, mcmcstep
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray, Scalar, UInt8

from jaxnow.kernels import volatility
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.sums import bin_sums

replace: Callable[..., Any] = dataclasses.replace  # bartz hides its fields from type checkers

_VOLATILITY_STEPS = 10
_CUTS = 100
_LEVELS = 5  # by its prior, about one tree in a thousand would be deeper
_SPLIT_CHANCE = np.append(0.95 / np.arange(1, _LEVELS) ** 2, 0).astype(np.float32)


class Regression(NamedTuple):
    """A sum of trees on binned regressors, plus errors (Chipman, George and McCulloch, 2010)."""

    y: Float[Array, " row"]
    seen: Bool[Array, " row"]
    bins: UInt8[Array, "row column"]
    used: Bool[Array, " column"]  # the columns on which trees may split
    errors: volatility.Volatility
    signal_sd: ArrayLike  # the prior standard deviation of the sum of trees
    trees: int = 250


class Trees(NamedTuple):
    """Each tree as a heap: the children of node i are 2i and 2i + 1."""

    column: Array
    cut: UInt8[Array, "tree node"]  # 0 at a leaf
    leaf: Float[Array, "tree 2*node"]


class State(NamedTuple):
    """Where a chain stands: its forest, and its errors' variances."""

    bart: mcmcstep.State
    volatility: volatility.State

    @property
    def trees(self) -> Trees:
        forest = self.bart.forest
        return Trees(forest.var_tree, forest.split_tree, forest.leaf_unit * forest.leaf_tree)

    @property
    def errors(self) -> Float[Array, " row"]:
        return (self.bart.resid_unit * self.bart.resid).astype(self.volatility.level.dtype)


def _in_32_bits(function: Callable[..., Any]) -> Callable[..., Any]:
    """bartz asserts that its integers have 32 bits, so it is traced with 64-bit types off."""

    def traced(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64(False):
            return function(*arguments, **keywords)

    return traced


def binned(
    x: Float[Array, "*row column"], low: Float[Array, " column"], high: Float[Array, " column"]
) -> UInt8[Array, "*row column"]:
    """The number of cuts below each value, of those evenly spaced inside each column's range."""
    low, extent = (jnp.broadcast_to(part, x.shape) for part in (low, high - low))
    place = (x - low) / jnp.where(extent > 0, extent, 1) * (_CUTS + 1)
    return jnp.clip(jnp.floor(place), 0, _CUTS).astype(jnp.uint8)


def init(key: PRNGKeyArray, problem: Regression) -> State:
    """Trees without splits, whatever the key."""
    y = jnp.where(problem.seen, problem.y, 0)
    leaf_precision = (problem.trees / jnp.square(problem.signal_sd)).astype(jnp.float32)
    stumps = _stumps(problem, y.astype(jnp.float32), leaf_precision)
    return State(stumps, volatility.init(problem.errors, 0.7 * y, problem.seen))


@_in_32_bits
def _stumps(problem: Regression, y: Array, leaf_precision: Scalar) -> mcmcstep.State:
    single = jnp.float32
    # A GPU would scatter the residuals in an order that differs from run to run.
    dense = mcmcstep.OneHotReduction(method="multiply")
    bart = mcmcstep.init(
        X=problem.bins.T,
        y=y,
        offset=single(0),
        max_split=jnp.full(problem.used.size, _CUTS, jnp.uint8),
        num_trees=problem.trees,
        p_nonterminal=_SPLIT_CHANCE[:-1],
        leaf_prior_cov_inv=mcmcstep.Wishart(None, None, leaf_precision),
        error_cov_inv=mcmcstep.Wishart(single(1), single(1), single(1)),
        error_scale=jnp.ones(problem.y.size, single),
        log_s=jnp.where(problem.used, 0, -50).astype(single),
        # bartz's automatic choices suit far longer samples, and have no code for a TPU.
        resid_reduction_config=dense if width.is_wide() else mcmcstep.BatchedReduction(),
        count_reduction_config=mcmcstep.BatchedReduction(),
        prec_reduction_config=mcmcstep.OneHotReduction(),
        prec_count_num_trees=None,
    )
    # bartz checks these constants by host callbacks, which would turn off the compilation cache.
    # Setting them again leaves the checks unused, and so they are not compiled.
    chance = jnp.asarray(_SPLIT_CHANCE[np.log2(np.arange(2**_LEVELS).clip(1)).astype(int)])
    forest = replace(
        bart.forest,
        offset=single(0),
        p_nonterminal=chance,
        p_propose_grow=chance[: chance.size // 2],
    )
    fixed = mcmcstep.Wishart(None, None, single(1))
    return replace(bart, forest=forest, y=y, resid=y / bart.resid_unit, error_cov_inv=fixed)


def step(key: PRNGKeyArray, problem: Regression, state: State) -> State:
    """One sweep: the trees given the errors' variances, then the variances given the trees."""
    tree_key, volatility_key = jax.random.split(key)
    precision = jnp.where(problem.seen, 1 / state.volatility.variances, 0)
    bart = reweighted(state.bart, precision.astype(jnp.float32))
    bart = _in_32_bits(mcmcstep.step)(tree_key, bart)
    errors = state._replace(bart=bart).errors
    variances = volatility.step(
        volatility_key, problem.errors, state.volatility, errors, problem.seen, _VOLATILITY_STEPS
    )
    return State(bart, variances)


def reweighted(bart: mcmcstep.State, precision: Float[Array, " row"]) -> mcmcstep.State:
    """With new precisions for the rows, and so for each leaf, whose totals bartz keeps."""
    forest = bart.forest
    leaves, node = forest.leaf_indices.astype(jnp.int32), forest.move_node[:, None]
    # bartz applies a sweep's prunings to the rows' leaves only at the next sweep.
    leaves = jnp.where(forest.to_prune[:, None] & (leaves // 2 == node), node, leaves)
    totals = jax.vmap(lambda index: bin_sums(precision, index, 2**_LEVELS))(leaves)
    return replace(
        bart,
        prec_scale=precision,
        inv_sdev_scale=jnp.sqrt(precision),
        forest=replace(forest, prec_tree=totals),
    )


def evaluate(trees: Trees, bins: UInt8[Array, " column"]) -> Scalar:
    """The sum of trees at one point."""
    forest = grove.TreesTrace(trees.column, trees.cut, trees.leaf.astype(jnp.float32))
    return _in_32_bits(grove.evaluate_forest)(bins[:, None], forest, sum_batch_axis=0)[0]
