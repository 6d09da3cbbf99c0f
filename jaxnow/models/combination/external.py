"""Forecasts from a file, as a benchmark or as a member of a combination."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.dataset import Dataset
from jaxnow.data.periods import LATEST, PER_YEAR
from jaxnow.data.published import Entry, Published, Units, read_entries
from jaxnow.errors import InputError, suggest
from jaxnow.files import file_digest
from jaxnow.kernels import density
from jaxnow.kernels.sample.scales import without_outliers
from jaxnow.models.base import CannotForecast, Fit, Prediction, Request, Task
from jaxnow.models.combination.base import Discount, Learning
from jaxnow.models.combining import Relay
from jaxnow.models.padding import pad
from jaxnow.models.reasons import Reason

_LEAST_ERRORS = 6
_ROBUST_DOF = 5.0


class Errors(NamedTuple):
    """Past errors, oldest first, over their largest; padding has no weight."""

    error: Float[np.ndarray, " time"]
    weight: Float[np.ndarray, " time"]


class External(Relay, Learning):
    """The latest forecast that was published by the origin.

    A point gets a Student-t density from its own errors at the same position in earlier periods.

    Attributes:
        path: The file of published forecasts.
        sheet: Where they are, in a workbook of several sheets.
        column: Which they are, among several columns.
        units: "target", or "saar", "pct" or "level", which are converted to the target's.
        lag_days: Days added to the dates in the file.
        before_release: Let no forecast count before the eve of its period's release.
        history: How many past errors give a point its density, or the period of the first.
        discount: The weight of an error relative to the next one.
    """

    kind: ClassVar[str] = "external"

    sheet: str | None = None
    column: str | None = None
    units: Units | None = None
    lag_days: Annotated[int, Field(ge=-3660, le=3660)] | None = None
    before_release: bool = False
    discount: Discount = 0.97

    def read(self, base: Path, dataset: Dataset) -> Published:
        path = base / Path(self.path).expanduser()
        if not path.is_file():
            near = suggest(path.name, (other.name for other in path.parent.glob("*")))
            raise InputError(f"{path} is not a file. {near} Check the path, or set --data-dir.")
        targets = {name: dataset.series(name).at(LATEST) for name in self.targets or ()}
        frequencies = {name: target.frequency for name, target in targets.items()}
        found: dict[tuple[str, int], dict[int, tuple[float, float]]] = defaultdict(dict)
        try:
            lag = 0 if self.before_release and self.lag_days is None else self.lag_days
            for entry in read_entries(path, frequencies, self.sheet, self.column, lag):
                target = targets[entry.series or next(iter(targets))]
                if self.before_release:
                    eve = dataset.outcomes(target.name).released(entry.period) - 1
                    entry = entry._replace(day=max(eve, entry.day))
                forecast = _converted(entry, self.units or entry.units or "target", target)
                if np.isnan(forecast[0]):
                    continue
                if found[target.name, entry.period].setdefault(entry.day, forecast) != forecast:
                    raise InputError(
                        f"it has two forecasts of {calendar.label(target.frequency, entry.period)} "
                        f"that were published on {calendar.day_label(entry.day)}. Remove one."
                    )
            if not found:
                raise InputError(f"it has no forecast of {', '.join(targets)}. Add some.")
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        ordered = {key: [(day, *days[day]) for day in sorted(days)] for key, days in found.items()}
        return Published(ordered, file_digest(path))

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = []
        for cell in request.cells:
            panel = request.panels[cell]
            if (now := panel.current["file"]) is None:
                continue
            said = np.array([one.mean if (one := row["file"]) else np.nan for row in panel.past])
            errors, notes = panel.outcomes - said, {}
            if self.robust and np.isfinite(errors).any():
                errors = without_outliers(errors)
            known = np.isfinite(errors)
            unit = np.abs(errors[known]).max(initial=0)
            if now.is_point and (known.sum() < _LEAST_ERRORS or unit == 0):
                notes = {f"the density of {cell.series}": Reason.left_out("too few past errors")}
            known &= now.is_point and not notes
            last = int(panel.periods[known].max(initial=0))
            size = self.padded_length(len(errors))
            weights = self.discount ** (last - panel.periods[known])
            sample = Errors(pad(errors[known] / unit, size), pad(weights, size))
            scale = unit if now.is_point else now.sd
            stated = np.asarray(not now.is_point)
            tasks.append(Task(sample, stated, last, (cell,), now.mean, scale, notes))
        if not tasks:
            raise CannotForecast("no forecast of this period had been published")
        return tasks

    def fit(self, sample: Errors, key: PRNGKeyArray) -> Fit:
        error, weight = map(jnp.asarray, sample)
        total = jnp.maximum(weight.sum(), 1)
        dof = jnp.maximum(total, 3)
        # Extreme errors are not in the sample, so the tails must allow for the next one.
        dof = jnp.minimum(dof, _ROBUST_DOF) if self.robust else dof
        return Fit((jnp.sqrt(weight @ error**2 / total), dof), 0, {"errors": (weight > 0).sum()})

    def predict(
        self, posterior: tuple[jnp.ndarray, jnp.ndarray], query: np.ndarray, key: PRNGKeyArray
    ) -> Prediction:
        scale, dof = posterior
        loc = jnp.zeros((1, 1), scale.dtype)
        return Prediction(
            density.mixture(loc, jnp.where(query, 1, scale), jnp.where(query, jnp.inf, dof))
        )


def _converted(entry: Entry, units: Units, target: Observed) -> tuple[float, float]:
    """A forecast's mean and standard deviation under the target's transform and scale."""
    if units == "target":
        return entry.value, entry.sd
    year, transform = PER_YEAR[target.frequency], target.transform
    values = entry.value + np.array([0, -entry.sd, entry.sd])
    with np.errstate(all="ignore"):
        ratio = values / entry.before if units == "level" else 1 + values / 100
        ratio = ratio ** (1 / year) if units == "saar" else ratio
        options = {"dlog": np.log(ratio), "pct": ratio - 1, "saar": ratio**year - 1}
        if units == "level":
            options |= {"level": values, "log": np.log(values), "diff": values - entry.before}
    if transform not in options or target.cumulate > 1:
        raise InputError(
            f"its values, in units of '{units}', cannot be turned into '{target.name}', whose "
            f"transform is '{transform}'. If they are in the target's units, set "
            'units = "target".'
        )
    mean, low, high = target.scale * options[transform]
    return float(mean), float(np.nan_to_num(abs(high - low) / 2))
