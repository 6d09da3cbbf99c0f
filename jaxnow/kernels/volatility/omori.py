"""The log of a squared normal as a mixture of ten normals (Omori and others, 2007)."""

import itertools
import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxnow.kernels.tuning.width import materialised

# Weight, mean and variance.
COMPONENTS = (
    (0.00609, 1.92677, 0.11265),
    (0.04775, 1.34744, 0.17788),
    (0.13057, 0.73504, 0.26768),
    (0.20674, 0.02266, 0.40611),
    (0.22715, -0.85173, 0.62699),
    (0.18842, -1.97278, 0.98583),
    (0.12047, -3.46788, 1.57469),
    (0.05591, -5.55246, 2.54498),
    (0.01575, -8.68384, 4.16591),
    (0.00115, -14.65000, 7.33342),
)
# Past this, a shock of 5.5 standard deviations, the wide left-tail components would take over
# and read a huge shock as a tiny one.
_LARGEST = 3.4


def draw_components(
    uniform: Float[Array, " time"], gap: Float[Array, " time"]
) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
    """The mean and precision of each period's component, given log(error²) − h.

    The components are spelled out so that all fuses into one pass, which float32 is enough for.
    """
    x = jnp.clip(gap, -40, _LARGEST).astype(jnp.float32)
    masses = (w / math.sqrt(v) * jnp.exp((x - m) ** 2 * (-0.5 / v)) for w, m, v in COMPONENTS)
    *edges, total = itertools.accumulate(masses)
    index = sum((uniform.astype(jnp.float32) * total > edge).astype(jnp.int32) for edge in edges)
    # Without the barrier XLA would compute the exponentials once for each result.
    index = materialised(index)
    means = [jnp.full_like(gap, m) for _, m, _ in COMPONENTS]
    precisions = [jnp.full_like(gap, 1 / v) for _, _, v in COMPONENTS]
    return lax.select_n(index, *means), lax.select_n(index, *precisions)
