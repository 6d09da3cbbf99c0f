"""Conditioning a joint Gaussian: the algebra of news and of scenarios.

Given NumPy arrays alone, these functions compute in NumPy and compile nothing.
"""

from jaxnow.kernels.gaussian.conditioning import Gaussian, News, condition, condition_draws, news

__all__ = ["Gaussian", "News", "condition", "condition_draws", "news"]
