"""Conditions imposed jointly on every draw of a mixture (Waggoner and Zha, 1999).

A draw moves by its own component's regression on the conditioned quantities. Those that are not
linear in the cells are linearised at the conditional mean, and the move is repeated until it is
exact. Positive levels are taken in logarithms, in which even their averages are nearly linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, log_ndtr, ndtri_exp

from jaxnow.analysis.scenario.conditions import Condition, positive
from jaxnow.analysis.scenario.mixture import Mixture
from jaxnow.analysis.scenario.paths import Paths
from jaxnow.data.periods import MONTHS
from jaxnow.errors import InputError
from jaxnow.kernels.gaussian.host import Conditions, balanced_normals

_LINEARISATIONS, _MOVES, _RANGE_SWEEPS = 20, 60, 10
_MET = 1e-11  # the largest miss, relative to a quantity's size
_LEAST_SHARE_MET = 0.95


class Plausibility(NamedTuple):
    conditions: int  # those that are independent
    distance: float  # Mahalanobis, from the baseline
    p_value: float  # the chance of an outcome at least so far from it
    hardest: str  # the condition that surprises most, given those before it


class _Measure(NamedTuple):
    """The conditioned quantities as a function of the cells, some of them in logarithms."""

    conditions: Sequence[Condition]
    paths: Paths

    def linked(self, values: np.ndarray) -> np.ndarray:
        series = self.paths.series
        logged = [positive(one.quantity, series[one.quantity.series]) for one in self.conditions]
        return np.log(np.maximum(values, 0), out=np.array(values, float), where=logged)

    def __call__(self, cells: np.ndarray) -> np.ndarray:
        quantities = [condition.quantity for condition in self.conditions]
        values = self.paths.values(quantities, cells.reshape(-1, cells.shape[-1]))
        return self.linked(values).reshape(*cells.shape[:-1], -1)

    def field(self, name: str) -> np.ndarray:
        return np.array([getattr(condition, name) for condition in self.conditions])


def impose(
    mixture: Mixture, conditions: Sequence[Condition], paths: Paths, rng: np.random.Generator
) -> tuple[Float[np.ndarray, "draw cell"], Plausibility | None]:
    """Draws that meet the conditions. Conflicting or impossible ones raise `InputError`."""
    draws, plausibility = mixture.draws.reshape(-1, len(paths.cells)), None
    if not conditions:
        return draws, plausibility
    with np.errstate(all="ignore"):
        free, settled = _independent(mixture, _Measure(sorted(conditions, key=_rank), paths))
        if free:
            draws, plausibility = _moved(mixture, _Measure(free, paths), rng)
        for condition, causes in settled:
            _require_met(condition, causes, paths.values([condition.quantity], draws), mixture)
    return draws, plausibility


def _rank(condition: Condition) -> tuple:
    """Hard conditions, then normal ones, then ranges; each kind in the order of time."""
    series, frequency, period, transformed = condition.quantity
    months = MONTHS[frequency]
    return condition.ranged, condition.sd > 0, (period + 1) * months, months, series, transformed


def _linearised(
    measure: _Measure, point: np.ndarray, mixture: Mixture
) -> tuple[np.ndarray, Float[np.ndarray, "condition cell"]]:
    step = 1e-3 * np.linalg.norm(mixture.root[0], axis=1)
    moves = np.diag(step)
    values = measure(point + np.concatenate([0 * moves[:1], moves, -moves]))
    rise = values[1 : len(step) + 1] - values[len(step) + 1 :]
    return values[0], rise.T / np.where(step > 0, 2 * step, 1)


def _independent(
    mixture: Mixture, measure: _Measure
) -> tuple[list[Condition], list[tuple[Condition, list[Condition]]]]:
    """The conditions that add something, and each other one with those that settle it."""
    slopes = _linearised(measure, mixture.mean.mean(0), mixture)[1]
    loadings, tolerance = slopes @ mixture.root[0], np.sqrt(mixture.resolution)
    sizes = np.abs(slopes) @ np.linalg.norm(mixture.root[0], axis=1)
    free: list[int] = []
    settled = []
    for index, condition in enumerate(measure.conditions):
        if not np.isfinite(loadings[index]).all():
            raise InputError(
                f"{condition} cannot be worked out: a level that it builds on is missing, or the "
                'transform has no inverse. Use units = "transformed".'
            )
        row = loadings[index] = loadings[index] / (sizes[index] or 1)
        weights = np.linalg.lstsq(loadings[free].T, row)[0]
        if np.linalg.norm(row - weights @ loadings[free]) > tolerance:
            free.append(index)
        else:
            causes = np.array(free, int)[np.abs(weights) > 10 * tolerance]
            settled.append((condition, [measure.conditions[cause] for cause in causes]))
    return [measure.conditions[index] for index in free], settled


def _require_met(
    condition: Condition, causes: list[Condition], values: np.ndarray, mixture: Mixture
) -> None:
    size = np.abs([*values.mean(0), *(cause.mean for cause in causes if cause.hard)]).max()
    if condition.admits(values, max(1e-9, 100 * mixture.resolution) * size):
        return
    result = f"make it {values.mean():.12g}" if np.ptp(values) <= 1e-6 * size else "settle it"
    raise InputError(
        f"{condition} conflicts with {_listed(causes) or 'the data and the model'}, which "
        f"{result}. Change or remove one of them."
    )


def _moved(
    mixture: Mixture, measure: _Measure, rng: np.random.Generator
) -> tuple[np.ndarray, Plausibility]:
    point, level, slopes = _linearisation(mixture, measure)
    sums = Conditions.of(slopes, mixture.root)
    expected = (level + (mixture.mean - point) @ slopes.T)[:, None]
    wanted, surprise = _wanted(measure, expected, sums, mixture.draws.shape[1], rng)

    size = np.abs(level) + np.linalg.norm(sums.factor[0], axis=1)
    draws = mixture.draws + sums.move(wanted - level - (mixture.draws - point) @ slopes.T)
    worst = np.inf
    for _ in range(_MOVES):
        miss = wanted - measure(draws)
        share = (np.abs(miss) / size).max(-1)
        before, worst = worst, share.max(where=np.isfinite(share), initial=0)
        if worst < 1e-15 or before / 2 < worst < _MET:
            break
        draws += sums.move(miss)
    met = share < _MET
    if met.mean() < _LEAST_SHARE_MET:
        raise _unreachable(measure, int((np.abs(miss) / size < _MET).sum((0, 1)).argmin()))
    squares = (surprise[met] ** 2).sum(-1)
    hardest = measure.conditions[int(np.abs(surprise[met]).mean(0).argmax())]
    chance = chdtrc(len(level), squares).mean()
    return draws[met], Plausibility(len(level), np.median(squares) ** 0.5, chance, str(hardest))


def _unreachable(measure: _Measure, index: int) -> InputError:
    condition = measure.conditions[index]
    others = [one for one in measure.conditions if _overlap(one, condition)]
    beside = f", beside {_listed(others)}" if others else ""
    return InputError(
        f"{condition} is out of the model's reach{beside}. Check its units, or move it towards "
        "the data."
    )


def _overlap(one: Condition, other: Condition) -> bool:
    shared = set(one.quantity.parts("M")) & set(other.quantity.parts("M"))
    return one is not other and one.quantity.series == other.quantity.series and bool(shared)


def _listed(conditions: Sequence[Condition]) -> str:
    return " and ".join([*map(str, conditions[:12]), *["others"] * (len(conditions) > 12)])


def _linearisation(mixture: Mixture, measure: _Measure) -> tuple[np.ndarray, ...]:
    """The cells' conditional mean, by Gauss–Newton, and the quantities' level and slopes there."""
    point = start = mixture.mean.mean(0)
    covariance = mixture.covariance
    low, high, mean = (measure.linked(measure.field(name)) for name in ("low", "high", "mean"))
    for _ in range(_LINEARISATIONS):
        level, slopes = _linearised(measure, point, mixture)
        aim = np.where(np.isnan(mean), np.clip(level, low, high), mean)
        spread = slopes @ covariance @ slopes.T
        miss = np.abs(aim - level) / np.sqrt(np.diag(spread))
        if (miss < 1e-6).all():
            return point, level, slopes
        try:
            step = np.linalg.solve(spread, aim - level - slopes @ (start - point))
        except np.linalg.LinAlgError:
            break
        if not np.isfinite(step).all():
            break
        point = start + covariance @ slopes.T @ step
    raise _unreachable(measure, int(miss.argmax()))


def _wanted(
    measure: _Measure,
    expected: Float[np.ndarray, "component 1 condition"],
    sums: Conditions,
    draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Each draw's values of the conditioned quantities, and their standardised surprises."""
    sd, ranged = measure.field("sd"), measure.field("ranged")
    factor, whiten = sums.factor, sums.whiten
    noise = np.zeros((len(factor), draws, len(sd)))
    noise[..., sd > 0] = balanced_normals(rng, len(factor), draws // 2, int((sd > 0).sum()))
    wanted = np.where(ranged, expected, measure.linked(measure.field("mean") + sd * noise))
    surprise = np.where(ranged, 0, (wanted - expected) @ whiten.mT)
    if ranged.any():
        low, high = (measure.linked(measure.field(name)) - expected for name in ("low", "high"))
        _draw_in_ranges(surprise, factor, low, high, np.flatnonzero(ranged), rng)
        wanted = np.where(ranged, expected + surprise @ factor.mT, wanted)
    return wanted, surprise


def _draw_in_ranges(
    surprise: np.ndarray,
    factor: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    ranged: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill in the last surprises so that `factor @ surprise` lies between the bounds.

    The first sweep heeds one range at a time, which finds a start. The others are Gibbs sweeps.
    """
    values = surprise @ factor.mT
    for sweep in range(_RANGE_SWEEPS):
        for index in ranged:
            column = factor[:, None, :, index]
            values -= column * surprise[..., index, None]
            rows = slice(index, None if sweep else index + 1)
            ends = [
                (bound[..., rows] - values[..., rows]) / column[..., rows] for bound in (low, high)
            ]
            least = np.fmax.reduce(np.minimum(*ends), axis=-1)
            most = np.fmin.reduce(np.maximum(*ends), axis=-1)
            surprise[..., index] = _truncated_normal(least, most, rng)
            values += column * surprise[..., index, None]


def _truncated_normal(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By inversion in the lower tail, where probabilities keep their digits."""
    sign, share = np.where(low > 0, -1, 1), rng.random(low.shape)
    ends = log_ndtr(sign * low) + np.log1p(-share), log_ndtr(sign * high) + np.log(share)
    return np.clip(sign * ndtri_exp(np.logaddexp(*ends)), low, high)
