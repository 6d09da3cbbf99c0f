"""The kind `accounts`: a total as the sum of its components, each with a bridge of its own."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float, PRNGKeyArray
from pydantic import AfterValidator, Field

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import PER_YEAR
from jaxnow.errors import InputError
from jaxnow.kernels import bridge
from jaxnow.models.base import Cell, Prediction, Request, Task
from jaxnow.models.bridge.chaining import Link
from jaxnow.models.bridge.components import Decomposition, in_terms_of
from jaxnow.models.bridge.design import Design, Equation, Term
from jaxnow.models.bridge.model import BridgeSystem, HalfLife
from jaxnow.models.bridge.shares import Component, Weighing
from jaxnow.models.by_month import Slopes
from jaxnow.models.padding import ladder, pad


class _Table(dict[str, Component]):
    """Components by name. A model's settings must be hashable, and are never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Query(NamedTuple):
    """The cells, as sums over values of the components' joint path."""

    edge: bridge.Edge
    loadings: Float[np.ndarray, "cell pick"]


class Labels(NamedTuple):
    parts: Decomposition
    path: Task  # of the components' own values, from which the cells are summed


class Accounts(BridgeSystem):
    """A total's growth, added up from its components as the statisticians add it up.

    growth[t] = Σ share[k, t − 1] × growth[k, t] + remainder[t], as in GDPNow (Higgins, 2014). Each
    component and the remainder has a bridge equation. They share one panel of filled months and
    have correlated errors, so the total's band allows for errors that offset one another.

    Attributes:
        components: A `Component` for each series that is a part of the target, and at most one,
            under any name, for the remainder.
        shares_of: The series whose level divides the components' levels to give their shares. By
            default it is the target.
        link: How the total is chained: each "december", as price indexes are, or by
            "annual_overlap", as volumes are. Shares then change once a year.
        half_life: The age in years at which a period counts half.
        drift: How fast the intercepts move: a year's variance, over that of a quarter's error.
    """

    kind: ClassVar[str] = "accounts"
    host_keys: ClassVar[tuple[str, ...]] = ("components", "shares_of", "link", "half_life", "drift")

    components: Annotated[
        dict[str, Component], Field(min_length=1, max_length=40), AfterValidator(_Table)
    ]
    shares_of: str | None = None
    half_life: HalfLife = 15.0
    drift: Annotated[float, Field(ge=0, le=100)] = 0.01
    link: Link | None = None

    def __check_init__(self) -> None:
        remainders = [name for name, one in self.components.items() if one.remainder]
        if len(remainders) > 1:
            raise InputError(
                f"{' and '.join(remainders)} are both the remainder. Keep one, and let it stand "
                "for all that the other components leave out."
            )
        for name, one in self.components.items():
            for series, lag in one.terms():
                if not lag and series in self._series:
                    raise InputError(
                        f"the component '{name}' has the component '{series}' of the same period "
                        f"among its indicators, which is not yet known. Write '{series}(-1)'."
                    )

    @property
    def _series(self) -> list[str]:
        return [name for name, one in self.components.items() if not one.remainder]

    def inputs(self) -> tuple[str, ...]:
        terms = (series for one in self.components.values() for series, _ in one.terms())
        return *self.summed(), *terms

    def summed(self) -> tuple[str, ...]:
        shares = [one.share for one in self.components.values()] + [self.shares_of]
        return *self._series, *(share for share in shares if isinstance(share, str))

    def _total(self, request: Request) -> str:
        totals = [name for name in request.targets if name not in self._series]
        if len(totals) != 1:
            raise InputError(
                f"it needs one target that is not among its components, and has {len(totals)}. "
                "Name the total in its `targets`."
            )
        return totals[0]

    def modelled(self, snapshot: Snapshot, request: Request) -> dict[str, Observed]:
        total = snapshot[self._total(request)]
        terms = {series for _, one in self.components.items() for series, _ in one.terms()}
        found = {name: snapshot[name].coarsened("M") for name in sorted({total.name, *terms})}
        return found | {name: in_terms_of(snapshot[name], total) for name in self._series}

    def design(self, snapshot: Snapshot, request: Request, target: str) -> Design:
        return self._system(snapshot, request, request.cells)[0]

    def _system(
        self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]
    ) -> tuple[Design, Decomposition]:
        total = self._total(request)
        for name in set(request.targets) - {total}:
            if snapshot[name].transform != snapshot[total].transform:
                raise InputError(
                    f"'{name}' is a target and a component, but lacks the transform of "
                    f"'{total}'. Give it that, or take it out of this model's `targets`."
                )
        own = (cell.period for cell in cells if cell.series in (total, *self._series))
        weighing = Weighing(total, self.components, self.shares_of, self.link)
        parts = Decomposition.of(snapshot, weighing, max(own, default=-(10**6)))
        equations = []
        for name, one in sorted(parts.modelled.items()):
            terms = {(name, 1 + lag): 0.0 for lag in range(one.ar_lags)} | one.terms()
            if any(series == total for series, _ in terms):
                raise InputError(
                    f"the total '{total}' is among a component's indicators. Use the components' "
                    "own lags instead."
                )
            chosen = (Term(*key, mean, one.penalty) for key, mean in sorted(terms.items()))
            equations.append(Equation(name, tuple(chosen), self.half_life, self.drift))
        design = Design.of(parts.snapshot, equations)
        return replace(design, left_out={**design.left_out, **parts.left_out}), parts

    def _task(
        self, snapshot: Snapshot, request: Request, cells: Sequence[Cell], method: str
    ) -> Task:
        design, parts = self._system(snapshot, request, cells)
        if method == "predict":  # a component that is left out does not stop the total
            cells = [cell for cell in cells if cell.series not in parts.left_out] or cells
        sums = [parts.weights(cell) for cell in cells]
        picks = list(dict.fromkeys(pick for one in sums for pick in one))
        # Room for as many as at any other origin, so that one program serves them all.
        steps = len(request.horizons)
        inner = design.task(picks, method, room=len(design.targets) * steps)
        size = ladder(len(cells), len(request.targets) * steps if method == "predict" else 64)
        weights = np.zeros((len(cells), len(inner.shift)))
        for row, one in enumerate(sums):
            weights[row, list(map(picks.index, one))] = list(one.values())
        shift = weights @ inner.shift + [parts.fixed(cell) for cell in cells]
        scale = np.linalg.norm(weights * inner.scale, axis=1)
        loadings = pad((weights * inner.scale).T / scale, len(inner.query.picks)).T
        query, labels = Query(inner.query, pad(loadings, size)), Labels(parts, inner)
        return replace(
            inner, query=query, cells=tuple(cells), shift=shift, scale=scale, labels=labels
        )

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        return [self._task(snapshot, request, request.cells, "predict")]

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return self._task(snapshot, request, cells, "joint")

    def joint(self, posterior: bridge.Estimates, query: Query, key: PRNGKeyArray) -> Prediction:
        _, status, path = super().joint(posterior, query.edge, key)
        assert path is not None
        loadings = jnp.asarray(query.loadings)
        extras = {
            "mean": path["mean"] @ loadings.T,
            "covariance": (loadings @ path["covariance"][0] @ loadings.T)[None],
            "picks": path["mean"][0],
        }
        return Prediction(None, status, extras)

    def contributions(self, task: Task, prediction: Prediction) -> dict[Cell, dict[str, float]]:
        assert prediction.extras is not None
        parts, path = task.labels
        means = path.shift + path.scale * prediction.extras["picks"][: len(path.cells)]
        values = dict(zip(path.cells, np.asarray(means, float).tolist(), strict=True))
        totals = (cell for cell in task.cells if cell.series == parts.total)
        seen = parts.snapshot[parts.total]
        past = parts.published(range(seen.last - 2 * PER_YEAR[seen.frequency], seen.last + 1))
        return past | {cell: parts.contributions(cell.period, values) for cell in totals}

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        parts, path = task.labels
        shares = parts.shares(parts.snapshot[parts.total].last + 1)
        return super().tables(path, report) | {
            "shares": pd.Series(shares, dtype=float).to_frame("share")
        }

    def by_month(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> Slopes:
        """Each indicator's slopes in the components' equations, times the components' shares."""
        parts, path = task.labels
        slopes: dict[str, float] = defaultdict(float)
        for (name, _), weight in parts.weights(
            Cell(target, parts.snapshot[target].last + 1)
        ).items():
            for indicator, slope in super().by_month(path, report, name).items():
                slopes[indicator] += weight * slope
        return slopes

    def fitted_values(
        self, task: Task, report: Mapping[str, np.ndarray], target: str
    ) -> pd.Series | None:
        parts, path = task.labels
        fitted = pd.DataFrame({name: path.labels.fitted(report, name) for name in parts.modelled})
        if target != parts.total:
            own = fitted[target].dropna()
            return own + [parts.fixed(Cell(target, period)) for period in own.index]
        periods = fitted.index[fitted.index >= parts.first]
        values = {
            Cell(name, period): value for name in fitted for period, value in fitted[name].items()
        }
        sums = [sum(parts.contributions(period, values).values()) for period in periods]
        return pd.Series(sums, periods, float).dropna()
