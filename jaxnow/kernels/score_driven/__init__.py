"""Score-driven (GAS) filters with MIDAS weights, after Gorgi, Koopman and Li (2019).

`score_filter` takes any densities. The rest is their location and scale model, tuned for speed.
"""

from jaxnow.kernels.score_driven.general import Dynamics, Indicator, ordered_logit, score_filter

__all__ = ["Dynamics", "Indicator", "ordered_logit", "score_filter"]
