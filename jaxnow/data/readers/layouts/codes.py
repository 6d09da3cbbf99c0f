"""Numbers such as -999 that stand for a missing value."""

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.data.readers.cells.dates import Dates, Rows
from jaxnow.data.readers.layouts.frequencies import periods_of
from jaxnow.data.readers.reading import Reading

_NINES = [float("9" * whole + rest) for whole in range(2, 10) for rest in ("", ".9", ".99")]
CODES = np.array([-code for code in _NINES] + [code for code in _NINES if code >= 999])


def coded(values: Float[np.ndarray, " row"], days: Rows) -> Bool[np.ndarray, " row"]:
    """The rows that hold nines, far from every other value of their series.

    Where the newest value is the only one, it stays, and the nowcast sets it aside.
    """
    nines = np.isin(values, CODES)
    if nines.all() or (nines.sum() == 1 and nines[days.argmax()]):
        return np.zeros(len(values), bool)
    low, high = values[~nines].min(), values[~nines].max()
    return nines & np.where(values < 0, values < 10 * low, values > 4 * high)


def note_codes(
    name: str, frequency: Frequency, dates: Dates, rows: Rows, code: float, reading: Reading
) -> None:
    periods = np.unique(periods_of(frequency, dates, rows)).tolist()
    named = ", ".join(calendar.label(frequency, period) for period in periods[:6])
    more = f" and {len(periods) - 6} more" if len(periods) > 6 else ""
    reading.note(f"'{name}' is {code:.12g} in {named}{more}, which was read as missing.")
