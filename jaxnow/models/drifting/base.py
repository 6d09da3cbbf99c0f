"""What `uc` and `tvp_ar` share: one series, Markov chains, and a filter for each draw.

A forecast filters the snapshot's own values under each draw's parameters and variances. So it
takes in revisions and new values between refits.
"""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxnow.data import Observed, Snapshot
from jaxnow.data import periods as calendar
from jaxnow.data.observed import overlapping
from jaxnow.data.periods import PER_YEAR, Frequency
from jaxnow.kernels import Status, volatility
from jaxnow.kernels.mcmc import chains
from jaxnow.kernels.mcmc.no_u_turn import MOST_DIVERGENT, chain_parts
from jaxnow.kernels.sample.scales import fit_ar1, is_outlier
from jaxnow.kernels.tuning import width
from jaxnow.kernels.volatility.process import Variance
from jaxnow.models.bands import pooled
from jaxnow.models.base import Cell, Draws, Fit, Lags, Model, Request, Task
from jaxnow.models.padding import ladder, pad
from jaxnow.models.reasons import GAPPY
from jaxnow.models.sampling import Chains, RunOn, Sampler, Thin, Warmup
from jaxnow.models.screening import require_target

_KEPT = 512  # draws behind the bands and the forecasts
_VOLATILITY_STEP = 0.3  # the prior scale of a quarter's step in a log variance


class History(NamedTuple):
    """A standardised series from the sample's first period on, padded with NaN."""

    values: Float[np.ndarray, " time"]
    extreme: Bool[np.ndarray, " time"]  # listed periods, and gross outliers where those are learnt
    length: Int[np.ndarray, ""]  # up to the last value
    quarters: Float[np.ndarray, ""]  # in a period
    centre: Float[np.ndarray, ""]  # the mean that was taken out, in the same units

    @property
    def inside(self) -> Bool[Array, " time"]:
        return jnp.arange(len(self.values)) < self.length


class Query(NamedTuple):
    history: History  # longer than the sample by the room for new values and forecasts
    fitted: Int[np.ndarray, ""]  # the sample's length
    picks: Int[np.ndarray, " pick"]
    recent: Float[np.ndarray, " lag"]  # the last values, newest first, with gaps interpolated


@dataclass(frozen=True)
class Scale:
    name: str
    frequency: Frequency
    first: int
    last: int
    centre: float
    spread: float

    @property
    def periods(self) -> list[str]:
        return [calendar.label(self.frequency, p) for p in range(self.first, self.last + 1)]


class DriftingModel(Model):
    """Each target is fitted by itself, in units of its AR(1) residuals."""

    lags: Lags = eqx.field(default=2, kw_only=True)
    variance: Variance = eqx.field(default="constant", kw_only=True)
    draws: Draws = eqx.field(default=2000, kw_only=True)
    warmup: Warmup = eqx.field(default=500, kw_only=True)
    thin: Thin | None = eqx.field(default=None, kw_only=True)
    chains: Chains = eqx.field(default=2, kw_only=True)
    run_on: RunOn = eqx.field(default=8, kw_only=True)
    sampler: Sampler = eqx.field(default="gibbs", kw_only=True)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        return [self._task(snapshot, request, n) for n in filter(request.periods, request.targets)]

    def _task(self, snapshot: Snapshot, request: Request, name: str) -> Task:
        training, current = snapshot.training[name], snapshot[name]
        require_target(training, 2 * self.lags + 10)
        first, last, frequency = training.first, training.last, training.frequency
        values = training.window(first, last)
        centre, spread, _ = map(float, fit_ar1(values, self.robust))
        scale = Scale(name, frequency, first, last, centre, spread)
        sample = self._history(training, training, scale, ladder(len(values), 128, rungs=2))
        periods = np.array(request.periods(name))
        waits = PER_YEAR[frequency] if self.refit == "year" else 1
        room = ladder(int(periods.max()) - last, max(*request.horizons, 0) + waits + 3)
        history = self._history(current, training, scale, len(sample.values) + room)
        recent = np.interp(current.last - np.arange(self.lags), current.periods, current.values)
        picks = pad(periods - first, len(request.horizons))
        query = Query(history, sample.length, picks, (recent - centre) / spread)
        cells = tuple(Cell(name, period) for period in periods.tolist())
        gappy = (np.isnan(sample.values) & ~sample.extreme)[: len(values)].any()
        notes = {name: GAPPY} if gappy else {}
        return Task(sample, query, last, cells, centre, spread, notes, scale)

    def _history(self, seen: Observed, training: Observed, scale: Scale, size: int) -> History:
        values = (seen.window(scale.first, seen.last) - scale.centre) / scale.spread
        periods = np.arange(scale.first, seen.last + 1)
        extreme = overlapping(scale.frequency, periods, training.masked)
        if self.robust:
            extreme |= is_outlier(values)
        length, quarters = np.asarray(len(values)), np.asarray(4 / PER_YEAR[scale.frequency])
        centre = np.asarray(scale.centre / scale.spread)
        return History(pad(values, size, np.nan), pad(extreme, size), length, quarters, centre)

    def errors(self, history: History) -> volatility.Volatility:
        """The law of the errors that take the extreme periods."""
        return volatility.Volatility(
            self.variance,
            "student_t" if self.robust else "gaussian",
            level_sd=1.0,
            step_scale=_VOLATILITY_STEP * history.quarters**0.5,
            constant_shape=1.0,
            constant_rate=0.2,
            persistence_beta=(20.0, 1.5),
        )

    @abc.abstractmethod
    def numpyro_model(self, problem: Any) -> Any:
        """The model that `sampler = "nuts"` runs. A subclass may change it."""

    def sample(
        self, key: PRNGKeyArray, kernel: Any, problem: Any, named: Callable[[Any], Mapping]
    ) -> tuple[Any, Fit]:
        """Some of the chains' states, and a fit without its posterior.

        `kernel` has `init`, `step` and `with_paths`, and `named` gives a state's parameters.
        """
        by_nuts = self.sampler == "nuts"
        init: Callable = partial(kernel.init, problem=problem)
        step: Callable = lambda key, state: kernel.step(key, problem, state)  # noqa: E731
        if by_nuts:
            init, step, read = chain_parts(partial(self.numpyro_model, problem), self.warmup)

        def record(state: Any) -> tuple[Any, dict[str, Array], Array]:
            diverged = jnp.bool_(False)
            if by_nuts:
                path_key = jax.random.fold_in(state.rng_key, 2**16)
                state, diverged = read(state)
                state = kernel.with_paths(path_key, problem, state)
            return state, dict(named(state)), diverged

        run = chains.sample(
            key,
            init,
            step,
            record,
            lambda kept: kept[1],
            draws=self.draws,
            warmup=self.warmup,
            chains=self.chains,
            thin=self.thin or (1 if by_nuts else 2),
            run_on=self.run_on,
        )
        states, draws, diverged = run.draws
        finite = jnp.stack([jnp.isfinite(x).all() for x in draws.values()]).all()
        status = jnp.maximum(run.status, Status.NOT_FINITE.unless(finite))
        status = jnp.maximum(status, Status.POOR_MIXING.unless(diverged.mean() <= MOST_DIVERGENT))
        return pooled(states, _KEPT), Fit(None, status, run.report, draws)


def continued(
    key: PRNGKeyArray, law: volatility.Volatility, state: volatility.State, query: Query
) -> Float[Array, " time"]:
    """A draw's variances over the sample, and then simulated ones."""
    room = len(query.history.values) - len(state.log_variance)
    future = volatility.forecast(key, law, state, room, query.fitted - 1)
    whole = jnp.pad(state.variances, (0, room), constant_values=1)
    return lax.dynamic_update_slice_in_dim(whole, future, query.fitted, 0)


def for_each_draw(key: PRNGKeyArray, draws: Any, one: Callable[[PRNGKeyArray, Any], Any]) -> Any:
    keys = jax.random.split(key, len(jax.tree.leaves(draws)[0]))
    return width.each(lambda pair: one(*pair), (keys, draws), most=128)
