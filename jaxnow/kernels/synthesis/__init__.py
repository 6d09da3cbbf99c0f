"""Bayesian predictive synthesis: a discount DLM on latent draws from agents' densities."""

from jaxnow.kernels.synthesis.agents import Agents
from jaxnow.kernels.synthesis.gibbs import Posterior, Problem, dependence, sample

__all__ = ["Agents", "Posterior", "Problem", "dependence", "sample"]
