"""Few shapes, so few compilations."""

from typing import Any

import numpy as np


def ladder(length: int, least: int = 64, rungs: int = 1) -> int:
    """A padded size: `least` times a power of two, with `rungs` equal steps to each doubling."""
    size = least
    while 2 * size < length:
        size *= 2
    step = max(size // rungs, 1)
    return size + step * max(-(-(length - size) // step), 0)


def pad(array: Any, size: int | None = None, fill: float = 0, front: bool = False) -> np.ndarray:
    """Lengthen the first axis to `size`, by default the next rung of the ladder."""
    array = np.asarray(array)
    extra = (ladder(len(array)) if size is None else size) - len(array)
    filler = np.full((extra, *array.shape[1:]), fill, array.dtype)
    return np.concatenate([filler, array] if front else [array, filler])
