"""A system's sample, standardised so that no prior depends on units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxnow.kernels import sem
from jaxnow.kernels.sample.common_volatility import extremity, learn
from jaxnow.kernels.sample.lags import embed
from jaxnow.kernels.sample.scales import without_outliers
from jaxnow.kernels.var import priors
from jaxnow.models.base import CannotForecast
from jaxnow.models.equations.parsing import CONSTANT
from jaxnow.models.equations.structure import Structure
from jaxnow.models.padding import pad
from jaxnow.models.reasons import GAPPY, Reason
from jaxnow.models.var.data import VarData
from jaxnow.models.var.stacking import Stack

_PERSISTENT = 0.9
_SPARE_ROWS = 3
_DISCREPANCY = 0.01  # of an identity, as a share of its series' typical move


class SemSample(NamedTuple):
    system: sem.System
    instruments: Float[np.ndarray, "row basis"]
    intercept: Bool[np.ndarray, "equation term"]
    exogenous: priors.Regression  # each exogenous series on its own lags
    own_lag: Float[np.ndarray, " exogenous"]


@dataclass(frozen=True, eq=False)
class SemData:
    structure: Structure
    path: VarData  # places queries; its sample is a `SemSample`
    slope: Float[np.ndarray, "equation term term"]  # from the fit's coefficients to the user's
    offset: Float[np.ndarray, "equation term"]

    @classmethod
    def of(cls, structure: Structure, stack: Stack, own_lags: int, robust: bool) -> "SemData":
        first, last = stack.span()
        lags, size = structure.lags, len(structure.variables)
        table = stack.rows(first - lags, last, training=True)
        centre, spread, persistent = _scales(without_outliers(table) if robust else table)
        table = (table - centre) / spread
        rows = np.column_stack([embed(table, lags), np.ones(len(table) - lags)])
        # Weights on the user's columns, times this, are weights on the standardised ones.
        units = np.diag(np.append(np.tile(spread, lags + 1), 1))
        units[:-1, -1] = np.tile(centre, lags + 1)

        dropped = np.append(np.tile(~stack.active, lags + 1), False)
        terms = structure.terms * ~structure.terms[..., dropped].any(2, keepdims=True)
        left = structure.matrix([one.left for one in structure.equations])
        identities = structure.matrix([one.left for one in structure.identities])
        instruments = structure.matrix([{column: 1.0} for column in structure.instruments])
        instruments = instruments[~instruments[:, dropped].any(1)]
        used = np.vstack([*terms, left, instruments]).any(0)
        whole = np.isfinite(rows[:, used].sum(1))
        least = terms.any(2).sum(1).max() + len(terms) + _SPARE_ROWS
        if whole.sum() < least:
            raise CannotForecast(
                f"the equations' series are too short: they share {whole.sum()} periods, and "
                f"{least} are needed. Supply more history or use fewer terms"
            )
        notes = _notes(structure, stack, rows, whole, identities @ units, spread)
        law = None
        if robust:
            variance, law = _volatility(structure, stack, rows, persistent)
            rows = rows / np.sqrt(variance)[:, None]

        triangle = pad(np.linalg.qr(np.nan_to_num(rows[whole]), mode="r"), len(units))
        triangle = triangle / np.sqrt(whole.sum())
        left, terms, slope, offset = _standardised(left @ units, terms @ units, triangle)
        basis = _basis(triangle @ (instruments @ units).T)
        for one, own in zip(structure.equations, terms, strict=True):
            own = own[own.any(1)]
            if np.linalg.matrix_rank(basis.T @ triangle @ own.T, 1e-7) < len(own):
                raise CannotForecast(
                    f"'{one.text}' fails the rank condition in this sample: its terms, or the "
                    "instruments for them, are collinear. Drop a term"
                )
        identities = identities @ units
        identities /= np.abs(identities[:, :-1]).max(1, keepdims=True)
        parts: Any = (triangle * np.sqrt(whole.sum()), float(whole.sum()), left, terms, identities)
        outside = range(len(structure.endogenous), size)
        sample: Any = SemSample(
            sem.System(*map(np.asarray, parts)),  # type: ignore[arg-type]
            basis,
            np.logical_and(structure.terms.any(2), ~structure.terms[..., :-1].any(2)),
            _autoregressions(rows, structure, own_lags),
            persistent[outside].astype(float),
        )
        path = VarData(stack, lags, centre, spread, sample, last, stack.left_out | notes, law)
        return cls(structure, path, slope, offset)

    def coefficients(self, fitted: np.ndarray) -> Float[np.ndarray, "... equation term"]:
        """Coefficients in the series' units."""
        return self.offset + np.einsum("eut,...et->...eu", self.slope, fitted)


def _scales(table: Float[np.ndarray, "period variable"]) -> tuple[np.ndarray, ...]:
    """Each series' mean, its typical move, and whether it is persistent.

    An AR(1)'s residuals would not do: identities bring in trends and constants, which have none.
    """
    centre, level = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    move = np.ma.masked_invalid(np.diff(table, axis=0)).std(0).filled(np.inf)
    spread = np.maximum(np.clip(move, 1e-3 * level, level), 1e-6 * np.abs(centre))
    return centre, np.where(spread > 0, spread, 1.0), move**2 <= 2 * (1 - _PERSISTENT) * level**2


def _standardised(
    left: np.ndarray, terms: np.ndarray, moments: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Forms with unit mean squares, centred where there is a constant, and the way back.

    The cross-products of `moments` are the columns' mean cross-products.
    """
    forms = np.concatenate([left[:, None], terms], axis=1)
    constant = ~terms[:, 0, :-1].any(1) & (terms[:, 0, -1] != 0)
    one = moments[:, -1]
    means = (forms @ (moments.T @ one) / (one @ one)) * constant[:, None]
    means[:, 1] = 0
    forms[..., -1] -= means
    sizes = np.linalg.norm(forms @ moments.T, axis=2)
    sizes = np.where(sizes > 1e-12 * np.abs(forms).max(2), sizes, 1)
    forms /= sizes[..., None]
    ratio = sizes[:, :1] / sizes[:, 1:]
    slope = ratio[:, None] * np.eye(terms.shape[1])
    slope[:, 0] -= means[:, 1:] * ratio
    return forms[:, 0], forms[:, 1:], slope, means[:, :1] * np.eye(1, terms.shape[1])


def _basis(columns: Float[np.ndarray, "row column"]) -> Float[np.ndarray, "row row"]:
    """An orthonormal basis of the columns, padded with zeros."""
    lengths = np.linalg.norm(columns, axis=0)
    vectors, singular, _ = np.linalg.svd(columns / np.where(lengths > 0, lengths, 1))
    return vectors * pad(singular > 1e-9, len(vectors))


def _autoregressions(rows: np.ndarray, structure: Structure, lags: int) -> priors.Regression:
    triangles, counts = np.zeros((len(structure.exogenous), lags + 2, lags + 2)), []
    for triangle, name in zip(triangles, structure.exogenous, strict=True):
        wanted = [*((name, lag + 1) for lag in range(lags)), CONSTANT, (name, 0)]
        own = rows[:, [structure.columns.index(column) for column in wanted]]
        own = own[~np.isnan(own).any(1)]
        triangle[:] = np.linalg.qr(pad(own, max(len(own), lags + 2)), mode="r")
        counts.append(len(own))
    parts: Any = (triangles[..., :-1], triangles[..., -1:], np.array(counts, float))
    return priors.Regression(*parts)


def _volatility(
    structure: Structure, stack: Stack, rows: np.ndarray, persistent: np.ndarray
) -> tuple[Float[np.ndarray, " row"], Any]:
    """Each row's common variance factor, learnt on the reduced form, and the next ones' law."""
    size = len(structure.variables)
    implied = [one.subject for one in structure.identities]
    moving = stack.active & (np.nanstd(rows[:, :size], axis=0) > 0)
    shocked = moving & ~np.isin(structure.variables, implied)
    y = (rows[:, :size] - rows[:, size : 2 * size] * persistent)[:, shocked]
    x = rows[:, size:-1][:, np.tile(moving, structure.lags)]
    whole = ~np.isnan(np.hstack([x, y])).any(1)
    if whole.sum() < 2 * _SPARE_ROWS:
        raise CannotForecast("too few periods are complete to learn the extreme ones")
    variance = np.maximum(extremity(x), extremity(y))
    prior_sd = 0.5 / np.repeat(np.arange(1, structure.lags + 1), moving.sum())
    variance[whole], law = learn(x[whole], y[whole], prior_sd)
    return variance, law


def _notes(
    structure: Structure,
    stack: Stack,
    rows: np.ndarray,
    whole: np.ndarray,
    identities: np.ndarray,
    spread: np.ndarray,
) -> dict[str, Reason]:
    """The series that cost the others periods, and those whose identity the data belies."""
    size = len(structure.variables)
    missing = np.isnan(rows[:, :size])
    listed = missing[:, stack.active].all(1)
    costly = missing[~whole & ~listed & (np.arange(len(rows)) < np.flatnonzero(whole)[-1])].any(0)
    text = Reason("masked", f"{GAPPY}, so those periods leave the equations' sample")
    notes = {name: text for name, gappy in zip(structure.variables, costly, strict=True) if gappy}
    for one, weights in zip(structure.identities, identities, strict=True):
        miss = rows[:, weights != 0] @ weights[weights != 0] / one.left[one.subject, 0]
        miss = miss[~np.isnan(miss)]
        move = spread[structure.variables.index(one.subject)]
        if len(miss) and np.abs(miss).mean() > _DISCREPANCY * move:
            notes[one.subject] = Reason(
                "masked", f"off its identity '{one.text}' in the data, but on it in forecasts"
            )
    return notes
