"""Linear simultaneous equations: two-stage least squares, the posterior, and multipliers.

An equation is a row of weights on the *columns*: all variables now, then at lag one and so on,
then the constant. The weighted sum is its error, which is zero in an identity.
"""

from jaxnow.kernels.sem.posterior import posterior_draws
from jaxnow.kernels.sem.reduced import Multipliers, multipliers, reduced_form
from jaxnow.kernels.sem.system import System
from jaxnow.kernels.sem.two_stage import TwoStage, two_stage_draws, two_stage_least_squares

__all__ = [
    "Multipliers",
    "System",
    "TwoStage",
    "multipliers",
    "posterior_draws",
    "reduced_form",
    "two_stage_draws",
    "two_stage_least_squares",
]
