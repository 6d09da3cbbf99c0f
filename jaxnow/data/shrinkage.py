"""A regression in which the data choose how far each group of slopes is shrunk towards zero."""

import numpy as np
from jaxtyping import Float, Int

_ROUNDS = 6
_STRONG = 10.0  # twice the log of the Bayes factor
_DOUBT = 0.5  # so a lone slope stays only if it lies about two standard errors from zero


def shrunk_slopes(
    design: Float[np.ndarray, "time slope"],
    values: Float[np.ndarray, " time"],
    groups: Int[np.ndarray, " slope"],
    freedom: float,
) -> Float[np.ndarray, " slope"] | None:
    """Posterior means, with each group's prior variance set by MacKay's (1992) fixed point.

    `freedom` is the degrees of freedom that the values have. A group that does nothing goes to 0.
    There are no slopes unless the evidence for the regression as a whole is very strong.
    """
    gram, cross, total = design.T @ design, design.T @ values, values @ values
    if not total:
        return None
    # At first, each group is expected to explain as much as ten values' noise would.
    spreads = 10 / np.maximum(np.bincount(groups, gram.diagonal()), 1e-6)
    identity = np.eye(len(groups))
    for _ in range(_ROUNDS):
        scales = np.sqrt(spreads)[groups]  # of the slopes, over that of the noise
        inverse = np.linalg.inv(precision := gram * np.outer(scales, scales) + identity)
        slopes = scales * (inverse @ (scales * cross))
        left = max(total - slopes @ cross, 1e-9 * total)
        if (gain := freedom * np.log(total / left)) < _STRONG:
            return None
        determined = np.bincount(groups, 1 - inverse.diagonal())
        spreads = np.bincount(groups, slopes**2) * freedom / left / (determined + _DOUBT)
    return slopes if gain - np.linalg.slogdet(precision)[1] > _STRONG else None
