"""NumPyro's NUTS as a pure function, so that it can be compiled and batched like any fit."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, PRNGKeyArray

from jaxnow.kernels.mcmc.chains import run_chains

WARMUP = 300
MOST_DIVERGENT = 0.05  # the share of trajectories above which a fit is doubtful


def nuts(
    key: PRNGKeyArray,
    model: Callable[[], Any],
    *,
    draws: int,
    warmup: int,
    chains: int = 2,
    vectorise: bool = False,
) -> Any:
    """What a NumPyro `model` returns at each draw, and whether the draw's trajectory diverged.

    Both have chain and draw as leading axes. The sampler is that of Hoffman and Gelman (2014), and
    adapts during the `warmup`. `draws`, `chains` and `vectorise` are those of `run_chains`.
    """
    parts = chain_parts(model, warmup)
    schedule: Any = {"draws": draws, "warmup": warmup, "chains": chains, "vectorise": vectorise}
    with jax.numpy_dtype_promotion("standard"):  # NumPyro's adaptation divides by integers
        return run_chains(key, *parts, **schedule)


def chain_parts(model: Callable[[], Any], warmup: int) -> tuple[Callable, Callable, Callable]:
    """The `init`, `step` and `record` of `nuts`."""
    from numpyro import handlers
    from numpyro.infer import NUTS, init_to_uniform

    # At the usual 0.8, a chain now and then sticks in the funnel of a half-Cauchy scale.
    kernel = NUTS(model, target_accept_prob=0.9, init_strategy=init_to_uniform(radius=0.5))

    def record(state: Any) -> tuple[Any, Array]:
        values = kernel.postprocess_fn((), {})(state.z)
        return handlers.substitute(model, data=values)(), state.diverging

    return (
        lambda key: kernel.init(key, warmup),
        lambda key, state: kernel.sample(state, (), {}),
        record,
    )
