"""The frames that `fit` takes, as one checked series for each column."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxnow.errors import InputError

Frame: TypeAlias = pd.DataFrame | pd.Series
Data: TypeAlias = Frame | Sequence[Frame] | Mapping[str, Frame]


def columns_of(data: Data) -> dict[str, pd.Series]:
    """Every column by name. In a mapping, a Series takes the name of its key."""
    if isinstance(data, Mapping):
        data = [one.rename(key) if isinstance(one, pd.Series) else one for key, one in data.items()]
    found: dict[str, pd.Series] = {}
    for frame in data if isinstance(data, list | tuple) else [data]:
        for label, values in _dated(frame).items():
            name = ",".join(map(str, label)) if isinstance(label, tuple) else str(label)
            if name in found:
                raise InputError(f"Two columns are named '{name}'. Rename one, or drop it.")
            found[name] = _numbers(name, values)
    if not found:
        raise InputError("There is no data. Give a DataFrame with a column for each series.")
    return found


def _dated(frame: Frame) -> pd.DataFrame:
    """With its dates as the index, where they were its one column of dates."""
    if isinstance(frame, pd.Series):
        if frame.name is None:
            raise InputError('A Series has no name. Give it one: series.rename("gdp").')
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data holds a {type(frame).__name__}. Give pandas DataFrames or Series; "
            "jaxnow.read opens a file."
        )
    dates = [label for label, dtype in frame.dtypes.items() if _is_date(dtype)]
    return frame.set_index(dates) if len(dates) == 1 and not _is_date(frame.index.dtype) else frame


def _is_date(dtype: object) -> bool:
    return isinstance(dtype, pd.PeriodDtype) or pd.api.types.is_datetime64_any_dtype(dtype)


def _numbers(name: str, column: pd.Series) -> pd.Series:
    """The column's values in order of time, without its gaps."""
    if not _is_date(column.index.dtype):
        raise InputError(
            f"The column '{name}' has no dates: its index holds {column.index.dtype}. Give its "
            "frame a PeriodIndex or a DatetimeIndex, as with pd.to_datetime."
        )
    column = column.dropna()
    if column.empty:
        raise InputError(f"The column '{name}' has no values. Drop it.")
    values = pd.to_numeric(column.astype(object), errors="coerce")
    bad = ~np.isfinite(values.to_numpy()) | np.iscomplexobj(values)
    if bad.any():
        raise InputError(
            f"The column '{name}' holds '{column[bad].iloc[0]}' at {column.index[bad][0]}, which "
            "is no finite number. Put NaN there, or drop the column."
        )
    if column.index.hasnans:
        raise InputError(f"The column '{name}' has a value without a date. Drop that row.")
    if column.index.has_duplicates:
        twice = column.index[column.index.duplicated()][0]
        raise InputError(f"The column '{name}' has two values for {twice}. Keep one.")
    return values.astype(float).sort_index().rename(None).rename_axis(None)
