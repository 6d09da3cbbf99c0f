"""Metropolis–Hastings on a few parameters, with a proposal that learns their posterior.

Most proposals are independent draws from a Student-t fitted to the chain so far: when each
likelihood costs a factorisation, they go much further for it than a random walk. The rest are
random-walk steps, which free a chain from a corner that the fit missed.

A short chain says little about its own spread, so the first calls fit the proposal by Newton steps
on the density. After them the fit follows the draws, ever more slowly, and goes on after the
warm-up (Giordani and Kohn, 2010): one that stops is too narrow, and the chain sticks in the tails.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray, PyTree, Scalar

from jaxnow.kernels.random import normal
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.small_matrices import cholesky, product, squared_lengths

_DEGREES = 4
_WALK_BELOW = -0.84  # a standard normal is below this one time in five
_PRIOR_MOVES = 100  # the weight of the Newton steps' fit
_NEWTON_STEPS = 8
_NEWTON_EVERY = 2  # calls; between them the rest of the model settles
_LONGEST_STEP = 3.0  # in standard deviations
_CURVATURES = (0.25, 6.0)  # relative to the last fit's, so that one odd place cannot spoil it
_WIDER = 1.5  # a skewed posterior has more variance than its top shows

OPENING = _NEWTON_STEPS * _NEWTON_EVERY  # the calls among which the Newton steps fall

opened = jax.make_user_context(False)
"""`with opened(True):` traces calls that come after the `OPENING`, without the branch for it."""


class Proposal(NamedTuple):
    mean: Float[Array, " parameter"]
    covariance: Float[Array, "parameter parameter"]
    moves: Scalar  # made so far

    @classmethod
    def around(cls, position: Array, spread: Array) -> "Proposal":
        return cls(position, jnp.diag(spread**2), jnp.zeros((), position.dtype))


class Point(NamedTuple):
    position: Float[Array, " parameter"]
    log_density: Scalar  # NaN where it could not be computed
    work: PyTree[Array]  # such as a factorisation, to be reused


def metropolis(
    key: PRNGKeyArray,
    proposal: Proposal,
    point: Point,
    evaluate: Callable[[Array], Point],
    moves: int,
) -> tuple[Proposal, Point]:
    """Moves from a `point` that `evaluate` gave. None leaves or enters a density of NaN."""
    size, dtype = point.position.size, point.position.dtype

    def move(
        carry: tuple[Proposal, Point], noise: Array, again: bool = False
    ) -> tuple[tuple[Proposal, Point], None]:
        proposal, point = carry
        root = cholesky(proposal.covariance)
        direction, (*squares, first, second, choice) = product(root, noise[:size]), noise[size:]
        walk = choice < _WALK_BELOW
        independent = proposal.mean + direction * lax.rsqrt(sum(x**2 for x in squares) / _DEGREES)
        position = jnp.where(walk, point.position + 1.6 / size**0.5 * direction, independent)
        if again:  # two points take no more launches than one, and the caller's are then spared
            pair = jax.vmap(evaluate)(jnp.stack([point.position, position]))
            point, new = (jax.tree.map(lambda x, i=i: x[i], pair) for i in range(2))
        else:
            new = evaluate(position)

        both = jnp.stack([point.position, new.position]) - proposal.mean[None]
        distances = squared_lengths(root, both)
        log_proposal = -(_DEGREES + size) / 2 * jnp.log1p(distances / _DEGREES)
        log_ratio = new.log_density - point.log_density
        log_ratio += jnp.where(walk, 0, log_proposal[0] - log_proposal[1])
        log_ratio = jnp.where(jnp.isnan(log_ratio), -jnp.inf, log_ratio)
        # Half the sum of two squared normals is minus the log of a uniform.
        accept = -(first**2 + second**2) / 2 < log_ratio
        chance = jnp.exp(jnp.minimum(log_ratio, 0))
        point = width.select(accept, new, point)
        return (_learn(proposal, both, jnp.stack([1 - chance, chance])), point), None

    if not opened.value:
        calls = proposal.moves // moves
        early = (calls < OPENING) & (calls % _NEWTON_EVERY == 0)
        proposal = width.when(early, lambda old: _newton(old, evaluate), proposal)
    noises = normal(key, (moves, size + 7), dtype)
    if not width.is_wide():
        return lax.scan(move, (proposal, point), noises)[0]
    return lax.scan(move, move((proposal, point), noises[0], again=True)[0], noises[1:])[0]


def _newton(proposal: Proposal, evaluate: Callable[[Array], Point]) -> Proposal:
    """Fit a parabola through points a standard deviation from the mean, and go towards its top."""
    size, dtype = proposal.mean.size, proposal.mean.dtype
    axes, (first, second) = np.eye(size), np.triu_indices(size)
    pairs = (axes[first] + axes[second])[first < second] / 2**0.5
    design = np.concatenate([np.zeros((1, size)), axes, -axes, pairs])
    squares = design[:, first] * design[:, second] / (1 + (first == second))
    solver = np.linalg.inv(np.c_[np.ones(len(design)), design, squares]).astype(dtype)

    root = jnp.linalg.cholesky(proposal.covariance)
    points = proposal.mean[None] + design.astype(dtype) @ root.T
    terms = solver @ width.each(lambda point: evaluate(point).log_density, points, most=7)
    slope, upper = terms[1 : 1 + size], terms[1 + size :]
    known = jnp.isfinite(terms).all()
    hessian = jnp.zeros_like(root).at[first, second].set(upper).at[second, first].set(upper)
    curvatures, vectors = jnp.linalg.eigh(jnp.where(known, -hessian, 0))
    curvatures = jnp.clip(jnp.abs(curvatures), *_CURVATURES)
    step = slope @ vectors / curvatures
    step *= jnp.minimum(1, _LONGEST_STEP / jnp.linalg.norm(step))
    basis = root @ vectors
    covariance = _WIDER * basis / curvatures[None] @ basis.T
    fitted = Proposal(proposal.mean + basis @ step, covariance, proposal.moves)
    return width.select(known, fitted, proposal)


def _learn(proposal: Proposal, deviations: Array, weights: Array) -> Proposal:
    """Running moments, in which later moves count for more, so that the start is forgotten."""
    rate = 2 / (proposal.moves + _PRIOR_MOVES)
    shift = rate * product(weights, deviations)
    spread = product((deviations * weights[:, None]).T, deviations)
    covariance = (1 - rate) * proposal.covariance + rate * spread - jnp.outer(shift, shift)
    return Proposal(proposal.mean + shift, covariance, proposal.moves + 1)
