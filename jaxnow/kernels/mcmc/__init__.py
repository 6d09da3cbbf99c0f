"""Running Markov chains, and judging them without leaving the device."""

from jaxnow.kernels.mcmc.chains import run_chains
from jaxnow.kernels.mcmc.diagnostics import effective_size, split_r_hat
from jaxnow.kernels.mcmc.no_u_turn import nuts

__all__ = ["effective_size", "nuts", "run_chains", "split_r_hat"]
