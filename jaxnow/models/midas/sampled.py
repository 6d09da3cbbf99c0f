"""What the MIDAS regressions that are estimated by MCMC share.

They are direct: y[t] = f(own lags, compressed lags of the indicators) + error[t], with one fit
for each period forecast. The kinds differ in f.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Bool, Float, PRNGKeyArray
from pydantic import Field

from jaxnow.data import Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.periods import Frequency
from jaxnow.data.settings import Names
from jaxnow.errors import InputError
from jaxnow.kernels import Status, density, volatility
from jaxnow.kernels.mcmc import chains, no_u_turn
from jaxnow.kernels.midas.bases import Basis
from jaxnow.kernels.sample.scales import is_outlier
from jaxnow.kernels.volatility import sampler
from jaxnow.kernels.volatility.process import Tails, Variance
from jaxnow.models.bands import band_table, bands, pooled
from jaxnow.models.base import (
    Cell,
    Draws,
    Extremes,
    Fit,
    Lags,
    Model,
    Request,
    Task,
    extremes_under,
)
from jaxnow.models.midas.alignment import Alignment, Design, design_floats, most_lags
from jaxnow.models.midas.arrays import SHAPE_SD, Inputs, Query, Sample
from jaxnow.models.sampling import Chains, RunOn, Warmup
from jaxnow.models.screening import indicator_names

_FUTURE_VARIANCES = 8  # for each draw
_MOST_FAILURES = 0.05  # the share of sweeps that may fail to factorise
BAND_DRAWS = 128  # sorting is slow under XLA, so quantiles come from some of the draws


class Labels(NamedTuple):
    frequency: Frequency
    periods: range
    columns: dict[int, str]
    spreads: Float[np.ndarray, " column"]  # of the series behind each column
    indicators: dict[str, int]  # those in use, and their places


class Draw(NamedTuple):
    mean: Any  # the parameters of f
    variances: volatility.State
    errors: Float[Array, " row"]
    trouble: Bool[Array, ""]  # a failed factorisation, or a divergence under NUTS


class SampledMidas(Model):
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "weights", "degree", "lags", "ar_lags")

    indicators: Names = ()
    weights: Literal[Basis, "exp_almon"] = "exp_almon"
    degree: Annotated[int, Field(ge=0, le=10)] = 3
    lags: Annotated[int, Field(ge=1, le=2000)] | None = None  # default: four target periods' worth
    ar_lags: Lags = 4
    variance: Variance = "stochastic"
    errors: Tails | None = None  # default: Gaussian, unless extremes are learnt
    draws: Draws = 2000
    warmup: Warmup | None = None
    chains: Chains = 2
    run_on: RunOn = eqx.field(default=8, kw_only=True)

    @property
    def default_extremes(self) -> Extremes:
        return extremes_under(self.errors)

    def __check_init__(self) -> None:
        if self.errors == "outliers" and self.by_nuts:
            raise InputError(
                "errors = 'outliers' has discrete states, which sampler = 'nuts' cannot draw. "
                "Use errors = 'student_t', or sampler = 'gibbs'."
            )
        if self.errors == "gaussian" and self.robust:
            raise InputError(
                "errors = 'gaussian' cannot learn extreme periods. Remove that key, or set "
                "extremes = 'off' for this model."
            )

    @property
    def by_nuts(self) -> bool:
        return False

    @property
    def error_model(self) -> volatility.Volatility:
        learnt: Tails = "student_t" if self.by_nuts else "outliers"
        tails = self.errors or (learnt if self.robust else "gaussian")
        scale = 0.3 if self.variance == "random_walk" else 1.0
        return volatility.Volatility(self.variance, tails, step_scale=scale)

    @property
    def gibbs_warmup(self) -> int:
        return max(self.draws // 20, 40)

    def rungs(self, rows: int) -> int:
        """Of the ladder of padded sizes."""
        return 2

    def align(self, snapshot: Snapshot, request: Request, target: str) -> Alignment:
        return Alignment.of(
            snapshot,
            target,
            indicator_names(self.indicators, snapshot, request),
            lags=self.lags or (lambda per_period: 4 * per_period),
            ar_lags=self.ar_lags,
            robust=self.robust,
            rungs=self.rungs(len(snapshot.training[target])),
        )

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        lags = most_lags(self.lags, snapshot, request, 4)
        return design_floats(snapshot, request, lags, self.weights == "unrestricted")

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        tasks = []
        for target in filter(request.periods, request.targets):
            alignment = self.align(snapshot, request, target)
            tasks += [self._task(alignment, period) for period in request.periods(target)]
        return tasks

    def lags_seen(
        self, snapshot: Snapshot, request: Request
    ) -> dict[Cell, dict[tuple[str, int], float]]:
        targets = filter(request.periods, request.targets)
        aligned = {target: self.align(snapshot, request, target) for target in targets}
        return {cell: aligned[cell.series].seen(cell.period) for cell in request.cells}

    def _task(self, alignment: Alignment, period: int) -> Task:
        design = alignment.design(period)
        rows, row, target = design.sample, design.query, alignment.target
        bases = None if self.weights == "exp_almon" else alignment.bases(self.weights, self.degree)

        def inputs(own: np.ndarray, x: np.ndarray) -> Any:
            if bases is None:
                return Inputs(own.T, x.T, rows.counts)  # type: ignore[arg-type]
            terms = np.einsum("...il,ilt->...it", x, bases)[..., bases.any(1)]
            return Inputs(np.concatenate([own.T, terms.T]), x.T[:0, :0], rows.counts[:0])  # type: ignore[arg-type]

        labels, age = self._labels(alignment, design, bases)
        y = rows.y[rows.mask]
        usual = ~(is_outlier(y) & self.robust)
        y, lagged = y[usual], rows.own[rows.mask, 0][usual]
        slope = np.linalg.lstsq(np.c_[np.ones_like(y), lagged], y)[0]
        unexplained = max(np.var(y - slope[1] * lagged), 0.01)
        summaries = (np.asarray(value) for value in (age, unexplained, max(np.ptp(y), 1.0)))
        parts: Any = (rows.y, rows.mask, rows.length - 1, inputs(rows.own, rows.x), *summaries)
        return Task(
            Sample(*parts),
            Query(inputs(row.own, row.x), row.ahead, row.period),  # type: ignore[arg-type]
            design.last,
            (Cell(target.series.name, period),),
            target.centre,
            target.spread,
            design.left_out,
            labels,
        )

    def _labels(
        self, alignment: Alignment, design: Design, bases: np.ndarray | None
    ) -> tuple[Labels, list[float]]:
        """The regressors' names and ages."""
        target = alignment.target
        names: list[str | None] = [
            f"{target.series.name}, lag {design.distance + lag}" for lag in range(self.ar_lags)
        ]
        spreads, age = [target.spread] * self.ar_lags, [1.0 + lag for lag in range(self.ar_lags)]
        unrestricted, places = self.weights == "unrestricted", {}
        for place, name in enumerate(alignment.names):
            terms = 1 if bases is None else int(bases[place].any(0).sum())
            if one := alignment.indicators.get(name):
                places[name] = place
            for term in range(terms):
                suffix = f", {'lag' if unrestricted else 'term'} {term}" if terms > 1 else ""
                names.append(name + suffix if one else None)
                spreads.append(one.spread if one else 1.0)
                age.append(1.0 + unrestricted * (term // alignment.per_period[place]))
        columns = {place: name for place, name in enumerate(names) if name}
        periods = range(design.first, design.last + 1)
        return Labels(target.series.frequency, periods, columns, np.array(spreads), places), age

    def named(self, mean: Any) -> dict[str, Array]:
        """The parameters of f that are kept for the user, and must mix."""
        return {}

    def numpyro_model(self, problem: Any) -> tuple[Any, volatility.State]:
        """The model that `sampler = "nuts"` runs. A subclass may change it."""
        raise NotImplementedError

    def residuals(
        self, problem: Any, mean: Any, variances: volatility.State
    ) -> Float[Array, " row"]:
        """The errors' expectation, given what `numpyro_model` returns."""
        raise NotImplementedError

    def run(
        self,
        key: PRNGKeyArray,
        sample: Sample,
        problem: Any,
        kernel: Any,
        record: Callable[[Any], Draw],
        most: int = 1000,
        kept: Callable[[Draw], Any] = lambda draws: draws.mean,
    ) -> tuple[Fit, Draw]:
        """A fit, and all its draws, by NUTS or by the `init` and `step` of a Gibbs `kernel`.

        The posterior is (sample, what is `kept`, the last period's variances), for at most `most`
        evenly spaced draws.
        """
        usual = no_u_turn.WARMUP if self.by_nuts else self.gibbs_warmup
        warmup = usual if self.warmup is None else self.warmup
        parts = (
            lambda key: kernel.init(key, problem),
            lambda key, state: kernel.step(key, problem, state),
            record,
        )
        if self.by_nuts:
            *moves, read = no_u_turn.chain_parts(partial(self.numpyro_model, problem), warmup)

            def draw(state: Any) -> Draw:
                (mean, variances), diverged = read(state)
                return Draw(mean, variances, self.residuals(problem, mean, variances), diverged)

            parts = (moves[0], moves[1], draw)

        def named(draws: Draw) -> dict[str, Array]:
            found = self.named(draws.mean) | sampler.parameters(self.error_model, draws.variances)
            shapes = range(sample.inputs.shapes)
            return found | {f"almon_{i + 1}": SHAPE_SD * draws.mean.shape[..., i] for i in shapes}

        def watched(draws: Draw) -> tuple:
            newest = (x[..., sample.last] for x in (draws.errors, draws.variances.log_variance))
            return named(draws), *newest

        schedule: Any = {"draws": self.draws, "chains": self.chains, "run_on": self.run_on}
        run = chains.sample(key, *parts, watched, warmup=warmup, **schedule)
        mean, variances, errors, trouble = draws = run.draws
        report = run.report | {name: values.mean() for name, values in named(draws).items()}
        report["volatility"] = bands(jnp.exp(pooled(variances.log_variance, BAND_DRAWS) / 2))
        report["fitted"] = sample.y - errors.mean((0, 1))
        if sample.inputs.shapes:
            report["lag_weights"] = jax.vmap(sample.inputs.weights)(pooled(mean.shape, 256)).mean(0)
        ending = variances._replace(
            log_variance=variances.log_variance[..., sample.last][..., None],
            inflation=variances.inflation[..., sample.last][..., None],
        )
        fault = Status.CHOLESKY_FAILED.unless(trouble.mean() <= _MOST_FAILURES)
        if self.by_nuts:
            fault = Status.POOR_MIXING.unless(trouble.mean() <= no_u_turn.MOST_DIVERGENT)
        posterior = (sample, *pooled((kept(draws), ending), most))
        return Fit(posterior, jnp.maximum(run.status, fault), report, named(draws)), draws

    def predictive(
        self,
        key: PRNGKeyArray,
        query: Query,
        ending: volatility.State,
        means: Float[Array, " draw"],
        variances: Float[Array, " draw"] | None = None,
    ) -> density.Predictive:
        """f's draws, or its Gaussians, with errors of simulated variance added."""
        model = self.error_model
        count = (
            1 if (model.variance, model.tails) == ("constant", "gaussian") else _FUTURE_VARIANCES
        )
        keys = jax.random.split(jax.random.fold_in(key, query.period), means.size)
        total = jax.vmap(
            lambda key, state: sampler.variance_ahead(key, model, state, query.ahead, count)
        )(keys, ending)
        total += 0 if variances is None else variances[:, None]
        return density.mixture(jnp.repeat(means, count)[None], jnp.sqrt(total).reshape(1, -1))

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        labels: Labels = task.labels
        index = [calendar.label(labels.frequency, period) for period in labels.periods]
        tables = {"volatility": band_table(task.scale * report["volatility"], index)}
        if "lag_weights" in report and labels.indicators:
            weights = report["lag_weights"][:, list(labels.indicators.values())]
            tables["lag_weights"] = pd.DataFrame(weights, columns=list(labels.indicators))
        return tables

    def fitted_values(self, task: Task, report: Mapping[str, np.ndarray], target: str) -> pd.Series:
        """The posterior mean of f."""
        periods = task.labels.periods
        path = pd.Series(task.shift + task.scale * report["fitted"][: len(periods)], periods)
        return path[task.sample.seen[: len(periods)]]
