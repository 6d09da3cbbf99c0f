"""NumPyro's NUTS as a pure function, so that it can be compiled and batched like any fit."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array, PRNGKeyArray

from jaxnow.kernels.mcmc.chains import run_chains


def nuts(
    key: PRNGKeyArray,
    model: Callable[[], Any],
    *,
    draws: int,
    warmup: int,
    chains: int = 2,
    vectorise: bool = False,
) -> Any:
    """What a NumPyro model returns at each draw, with chain and draw as leading axes.

    Also whether each draw's trajectory diverged.
    """
    from numpyro import handlers
    from numpyro.infer import NUTS, init_to_uniform

    # At the usual 0.8, a chain now and then sticks in the funnel of a half-Cauchy scale.
    kernel = NUTS(model, target_accept_prob=0.9, init_strategy=init_to_uniform(radius=0.5))

    def record(state: Any) -> tuple[Any, Array]:
        values = kernel.postprocess_fn((), {})(state.z)
        return handlers.substitute(model, data=values)(), state.diverging

    return run_chains(
        key,
        lambda key: kernel.init(key, warmup),
        lambda key, state: kernel.sample(state, (), {}),
        record,
        draws=draws,
        warmup=warmup,
        chains=chains,
        vectorise=vectorise,
    )
