"""A monthly VAR in which some variables are seen only as weighted sums of their months.

The variables that are seen monthly come first, the latent ones last. All are standardised, so
that a month's shock is of about unit size.
"""

from jaxnow.kernels.mixed_var.process import Panel, Parameters, Prior
from jaxnow.kernels.mixed_var.sampler import State, init, step
from jaxnow.kernels.mixed_var.window import Window, window_moments

__all__ = [
    "Panel",
    "Parameters",
    "Prior",
    "State",
    "Window",
    "init",
    "step",
    "window_moments",
]
