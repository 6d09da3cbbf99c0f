"""The full-information posterior of simultaneous equations, by Gibbs sampling.

With Σ integrated out, the likelihood is |det Γ|^T |S + E'E|^(-(T + ν)/2). Given the other
equations, one equation is a regression on its terms and on their errors, times the Jacobian.
The determinant is linear in one equation's coefficients (Waggoner and Zha, 2003), so their
conditional is normal in every direction but one, and that one is log-concave.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float, PRNGKeyArray, Scalar

from jaxnow.kernels.mcmc import run_chains
from jaxnow.kernels.random import chi_square, normal, uniform
from jaxnow.kernels.sem.system import System
from jaxnow.kernels.var.conjugate import draw_impact

_WARMUP = 500


def posterior_draws(
    key: PRNGKeyArray,
    system: System,
    prior_sd: Float[Array, "equation term"],
    prior_scale: Float[Array, " equation"],
    start: Float[Array, "equation term"],
    draws: int,
    thin: int = 1,
    chains: int = 2,
) -> tuple[Float[Array, "chain draw equation term"], Float[Array, "chain draw equation equation"]]:
    """Draws of the coefficients and of Σ's Cholesky factor, with det Γ of the sign at `start`.

    The coefficients' priors are independent normals around zero, and Σ's is
    IW(diag(prior_scale), equations + 2).
    """
    (equations, terms), dtype = start.shape, start.dtype
    size = equations + len(system.identities)
    dof = system.observations + equations + 2
    designs = jnp.einsum("rc,etc->ert", system.rows, system.terms)
    lefts = system.left @ system.rows.T
    ridge = jnp.diag(jnp.sqrt(prior_scale))

    def update(coefficients: Array, parts: tuple) -> tuple[Array, None]:
        index, noise, log_uniform, chi = parts
        others = jnp.arange(equations) != index
        errors = jnp.where(others[None], system.errors(coefficients), 0)
        own = jnp.column_stack([designs[index] * prior_sd[index][None], lefts[index]])
        stacked = jnp.block([[errors, own], [ridge, jnp.zeros((equations, terms + 1), dtype)]])
        # What the other equations' errors leave unexplained of the terms and the left side.
        rest = jnp.linalg.qr(stacked, mode="r")[equations:, equations:]
        old = coefficients[index] / prior_sd[index]
        residual = rest[:, -1] - rest[:, :-1] @ old
        rest *= lax.rsqrt((prior_scale[index] + residual @ residual) / chi)
        triangle = jnp.linalg.qr(
            jnp.concatenate([rest, jnp.eye(terms, terms + 1, dtype=dtype)]), mode="r"
        )
        root, centre = triangle[:terms, :terms], triangle[:terms, -1]

        # In whitened coordinates z, det Γ is its present value times 1 + slope @ (z - now).
        current = system.weights(coefficients)[:, :size]
        cofactors = jnp.linalg.solve(current, (jnp.arange(size) == index).astype(dtype))
        slope = -prior_sd[index] * (system.terms[index, :, :size] @ cofactors)
        slope = solve_triangular(root, slope, trans="T")
        length = jnp.linalg.norm(slope)
        direction = slope / jnp.where(length > 0, length, 1)
        now = direction @ (root @ old - centre)
        along = _tilted_step(now, length, system.observations, noise[-1], log_uniform)
        white = noise[:-1] + direction * (along - direction @ noise[:-1])
        drawn = prior_sd[index] * solve_triangular(root, centre + white)
        return coefficients.at[index].set(jnp.where(system.used[index], drawn, 0)), None

    def sweep(key: PRNGKeyArray, coefficients: Array) -> Array:
        keys = jax.random.split(key, 3)
        noise = normal(keys[0], (equations, terms + 1), dtype)
        log_uniform = jnp.log(uniform(keys[1], (equations,), dtype))
        chi = chi_square(keys[2], dof, (equations,))
        parts = (jnp.arange(equations), noise, log_uniform, chi)
        return lax.scan(update, coefficients, parts)[0]

    def impact(key: PRNGKeyArray, coefficients: Array) -> Array:
        errors = system.errors(coefficients)
        return draw_impact(key, jnp.diag(prior_scale) + errors.T @ errors, dof)

    chain_key, impact_key = jax.random.split(key)
    kept = run_chains(
        chain_key,
        lambda _: start,
        sweep,
        lambda state: state,
        draws=draws,
        warmup=_WARMUP,
        chains=chains,
        thin=thin,
        vectorise=False,
    )
    return kept, jax.vmap(jax.vmap(impact))(jax.random.split(impact_key, kept.shape[:2]), kept)


def _tilted_step(
    now: Scalar, slope: Scalar, power: Scalar, noise: Scalar, log_uniform: Scalar
) -> Scalar:
    """An independence Metropolis step for the density N(z) (1 + slope (z - now))^power."""
    base = 1 - slope * now
    spread = jnp.sqrt(base**2 + 4 * power * slope**2)
    # Two forms of one root, each free of cancellation on its side.
    mode = jnp.where(base > 0, 2 * power * slope / (spread + base), (spread - base) / (2 * slope))
    height = base + slope * mode
    sd = lax.rsqrt(1 + power * (slope / height) ** 2) * (1 + lax.rsqrt(power))

    def log_weight(z: Scalar) -> Scalar:
        tilt = power * jnp.log1p(jnp.maximum(slope * (z - mode) / height, -1))
        return tilt - (z - mode) * (z + mode) / 2 + ((z - mode) / sd) ** 2 / 2

    proposal = mode + sd * noise
    return jnp.where(log_uniform < log_weight(proposal) - log_weight(now), proposal, now)
