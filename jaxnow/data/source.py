"""What a file holds: columns of values by period and vintage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.errors import InputError, suggest


class Values(NamedTuple):
    """Values by ascending period. A missing value has no entry."""

    periods: Int[np.ndarray, " time"]
    values: Float[np.ndarray, " time"]

    def where(self, keep: Bool[np.ndarray, " time"] | slice) -> "Values":
        return Values(self.periods[keep], self.values[keep])

    def starts_with(self, first: "Values") -> bool:
        """Whether those are its first periods and values, bit for bit."""
        start = self.where(slice(len(first.periods)))
        return all(a.tobytes() == b.tobytes() for a, b in zip(start, first, strict=True))


NOTHING = Values(np.zeros(0, np.int64), np.zeros(0))


def finite(periods: Int[np.ndarray, " time"], values: Float[np.ndarray, " time"]) -> Values:
    return Values(periods, values).where(np.isfinite(values))


@lru_cache(maxsize=256)
def _shared(periods: bytes) -> tuple[Int[np.ndarray, " time"], Int[np.ndarray, " time"]]:
    """Periods and their positions, held once for the many columns that span the same ones."""
    return np.frombuffer(periods, np.int64), np.arange(len(periods) // 8)


@dataclass(frozen=True, eq=False)
class Column:
    """One column through all its vintages, kept as a log of what each vintage changed.

    A NaN in the log withdraws a value, so a column that a vintage lacks is empty there.
    """

    frequency: Frequency
    periods: Int[np.ndarray, " time"]  # every period that some vintage holds
    vintages: Int[np.ndarray, " vintage"]  # ascending days; empty in a source without vintages
    codes: Int[np.ndarray, " vintage"]  # the file's own transform code, or 0
    ends: Int[np.ndarray, " vintage"]  # how much of the log makes each vintage
    slots: Int[np.ndarray, " change"]  # positions in `periods`
    changes: Float[np.ndarray, " change"]
    dated: bool = True  # False where vintages are named only by their month or quarter

    @classmethod
    def plain(cls, frequency: Frequency, values: Values, code: int = 0) -> "Column":
        """A column without vintages."""
        periods, numbers = values if np.isfinite(values.values).all() else finite(*values)
        periods, slots = _shared(periods.astype(np.int64).tobytes())
        ends = np.array([len(slots)])
        return cls(frequency, periods, NOTHING.periods, np.array([code]), ends, slots, numbers)

    @classmethod
    def from_vintages(
        cls,
        frequency: Frequency,
        days: Sequence[int],
        vintages: Sequence[Values],
        codes: Sequence[int] | None = None,
        dated: bool = True,
    ) -> "Column":
        """From whole vintages in ascending order of `days`."""
        codes = [0] * len(days) if codes is None else codes
        every = np.concatenate([vintage.periods for vintage in vintages])
        start = every.min(initial=0)
        periods = np.flatnonzero(np.bincount(every - start)) + start
        standing = np.full(len(periods), np.nan)
        slots, changes = [], []
        for vintage in vintages:
            new = np.full(len(periods), np.nan)
            new[np.searchsorted(periods, vintage.periods)] = vintage.values
            changed = np.flatnonzero((new != standing) & ~(np.isnan(new) & np.isnan(standing)))
            slots.append(changed.astype(np.int32))
            changes.append(new[changed])
            standing = new
        ends = np.cumsum([len(changed) for changed in slots])
        log = np.concatenate(slots), np.concatenate(changes)
        return cls(frequency, periods, np.asarray(days), np.asarray(codes), ends, *log, dated)

    @property
    def real_time(self) -> bool:
        return len(self.vintages) > 0

    def vintage(self, index: int) -> Values:
        end = self.ends[index]
        values = np.full(len(self.periods), np.nan)
        values[self.slots[:end]] = self.changes[:end]  # of repeated slots, the last one stands
        return finite(self.periods, values)

    def latest(self) -> Values:
        """The newest vintage that has any value of this column."""
        values = self.vintage(-1)
        if len(values.periods):
            return values
        return self.vintage(int(np.flatnonzero(self.holding())[-1]))

    def holding(self) -> Bool[np.ndarray, " vintage"]:
        """Which vintages have any value of this column."""
        present = np.zeros(len(self.periods), bool)
        held = np.zeros(len(self.ends), bool)
        for index, (start, end) in enumerate(zip([0, *self.ends[:-1]], self.ends, strict=True)):
            present[self.slots[start:end]] = ~np.isnan(self.changes[start:end])
            held[index] = present.any()
        return held

    def release_days(self, release_day: int | None) -> Int[np.ndarray, " vintage"]:
        """The day from which each vintage counts.

        -1 is the last day of the month before the vintage's, and 32 the first of the month after.
        """
        if release_day is None or self.dated:
            return self.vintages
        months = calendar.month_of(self.vintages)
        if release_day > 31:
            months, release_day = months + 1, release_day - 31
        start = calendar.first_day("M", months)
        if release_day < 0:
            return np.maximum(start + release_day, calendar.first_day("M", months - 1))
        return np.minimum(start + release_day - 1, calendar.last_day("M", months))


@dataclass(frozen=True, eq=False)
class Source:
    """The columns of one file, folder, archive or frame."""

    name: str
    columns: dict[str, Column]
    fingerprint: str
    notes: tuple[str, ...] = ()  # what the reader assumed or skipped

    def __post_init__(self) -> None:
        # A lone vintage says nothing of when its values first came out.
        if max((len(column.vintages) for column in self.columns.values()), default=0) == 1:
            columns = {
                name: Column.plain(column.frequency, column.vintage(-1), column.codes[-1])
                for name, column in self.columns.items()
            }
            object.__setattr__(self, "columns", columns)

    def keeping(self, names: Sequence[str] | None) -> "Source":
        """Only these columns, or all."""
        for name in set(names or ()) - self.columns.keys():
            raise InputError(
                f"[[data]]: '{self.name}' has no column '{name}'. {suggest(name, self.columns)}"
            )
        return replace(self, columns={n: self.columns[n] for n in names}) if names else self

    def pinned(self, first: int, last: int) -> "Source":
        """The last vintage dated between two days, alone, as a source without vintages."""
        columns = {}
        for name, column in self.columns.items():
            index = int(np.searchsorted(column.vintages, last, "right")) - 1
            # Exactly dated vintages of a series stand until its next release.
            if index >= 0 and (column.dated or column.vintages[index] >= first):
                values = column.vintage(index)
                if len(values.periods):
                    columns[name] = Column.plain(column.frequency, values, column.codes[index])
        return replace(self, columns=columns)
