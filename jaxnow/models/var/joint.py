"""A VAR's joint distribution over any cells, for scenarios and news."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Int, PRNGKeyArray

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import MONTHS, NAMES, Frequency
from jaxnow.errors import InputError
from jaxnow.kernels import Status, density, var
from jaxnow.kernels.tuning import width
from jaxnow.kernels.var.moments import draw_volatility, path_moments
from jaxnow.models.base import CannotForecast, Cell, Prediction, Request, Task
from jaxnow.models.joint import JointModel, as_one_gaussian
from jaxnow.models.padding import ladder, pad
from jaxnow.models.var.conjugate import ConjugateVar
from jaxnow.models.var.data import VarData, VarQuery
from jaxnow.models.var.responses import RespondingVar, VarDraws, Variables

_COMPONENTS = 1024
_FOR_MOMENTS = 256  # mirrored draws that settle a mean and a covariance
_NUMBERS = 2**22  # about the most that the components' covariances or coefficients may hold
_CELLS, _STEPS = 16, 4  # the first rungs of the ladders


class JointQuery(NamedTuple):
    edge: VarQuery
    given: Int[np.ndarray, "given 2"]  # the step and variable of each value in the ragged edge

    @classmethod
    def of(cls, edge: VarQuery) -> "JointQuery":
        given = np.argwhere(~np.isnan(edge.known))
        return cls(edge, pad(given, ladder(len(given), 2 * edge.known.shape[1]), -1))


def require_one_frequency(
    kind: str, snapshot: Snapshot, targets: Sequence[str], others: Sequence[str]
) -> Frequency:
    """The targets' frequency. The other series may be faster, but not slower."""
    frequency = snapshot[targets[0]].frequency
    for name in (*targets, *others):
        own = snapshot[name].frequency
        if own != frequency and (name in targets or MONTHS.get(own, 0) > MONTHS[frequency]):
            raise InputError(
                f"`{kind}` runs at one frequency, but '{name}' is {NAMES[own]} and "
                f"'{targets[0]}' is {NAMES[frequency]}. Use kind = \"stacked_bvar\"."
            )
    return frequency


def var_floats(columns: int, lags: int | str) -> int:
    """Squares of the regressors' number: filling gaps, the decomposition and each node's root."""
    return 16 * (columns * ((lags if isinstance(lags, int) else 1) + 1)) ** 2


def components(draws: int, numbers: int) -> int:
    """How many parameter draws make a mixture, when each takes so many numbers to hold.

    Each is a whole Gaussian, so fewer serve than there would be paths.
    """
    return min(draws, _COMPONENTS, max(_NUMBERS // numbers, 64))


def mirrored_draws(posterior: var.NormalInverseWishart, key: PRNGKeyArray, count: int) -> VarDraws:
    """Draws from a stack of posteriors, in pairs, so that the coefficients' mean is exact."""
    nodes = len(posterior.dof)
    pairs = -(-count // (2 * nodes))

    def node(arguments: tuple[PRNGKeyArray, var.NormalInverseWishart]) -> VarDraws:
        keys, part = jax.random.split(arguments[0], pairs), arguments[1]
        coefficients, impact = jax.vmap(var.draw_parameters, (0, None))(keys, part)
        mirrored = jnp.concatenate([coefficients, 2 * part.mean[None] - coefficients])
        return VarDraws(mirrored, jnp.concatenate([impact, impact]))

    draws = width.each(node, (jax.random.split(key, nodes), posterior))
    return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), draws)


def joint_task(
    data: VarData, cells: Sequence[Cell], picks: int = _CELLS, steps: int = _STEPS
) -> Task:
    """A task with method "joint", with room for at least so many picks and steps."""
    stack = data.stack
    for name in sorted({cell.series for cell in cells}):
        if name not in stack.current:
            raise CannotForecast(f"'{name}' is not one of the model's variables")
        if name in stack.left_out:
            raise CannotForecast(f"'{name}' is {stack.left_out[name]}")
    wanted = [stack.locate(cell) for cell in cells]
    columns = [column for _, column in wanted]
    query = JointQuery.of(data.query(wanted, picks, steps))
    shift, scale = data.centre[columns], data.spread[columns]
    return Task(
        data.sample, query, data.last, tuple(cells), shift, scale, data.notes, data, "joint"
    )


def joint_moments(draws: VarDraws, query: JointQuery, key: PRNGKeyArray) -> Prediction:
    """The picks' mean and covariance under each draw, given the ragged edge."""
    edge, given = jax.tree.map(jnp.asarray, query)

    def one(arguments: tuple[VarDraws, PRNGKeyArray]) -> tuple[Array, Array]:
        setting = (*arguments[0], edge.recent, edge.known, given)
        law = edge.volatility
        volatility = None if law is None else draw_volatility(arguments[1], law, *setting)
        mean, loadings = path_moments(*setting, edge.picks, volatility)
        return mean, loadings @ loadings.T

    keys = jax.random.split(key, len(draws.impact))
    mean, covariance = width.each(one, (draws, keys), most=128)
    status = Status.NOT_FINITE.unless(jnp.isfinite(mean).all() & jnp.isfinite(covariance).all())
    return Prediction(None, status, {"mean": mean, "covariance": covariance})


def marginal_densities(draws: VarDraws, query: JointQuery, key: PRNGKeyArray) -> Prediction:
    """Each pick's forecast, with a Gaussian for each draw."""
    _, status, extras = joint_moments(draws, query, key)
    assert extras is not None
    scale = jnp.sqrt(jnp.diagonal(extras["covariance"], axis1=1, axis2=2))
    return Prediction(density.mixture(extras["mean"].T, scale.T), status)


class JointVar(ConjugateVar, RespondingVar, JointModel):
    """A conjugate VAR with scenarios, news and impulse responses."""

    @property
    def paths_wanted(self) -> int:
        return self.draws

    @abc.abstractmethod
    def var_data(self, snapshot: Snapshot, request: Request) -> tuple[VarData, dict[str, str]]:
        """The sample, and the parent of each target that follows from another series."""

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        data, parents = self.var_data(snapshot, request)
        self.check_ordering(list(data.stack.current))
        return self.tasks(data, snapshot, request, parents)

    def modelled(self, snapshot: Snapshot, request: Request) -> dict[str, Observed]:
        return self.var_data(snapshot, request)[0].stack.current

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return joint_task(self.var_data(snapshot, request)[0], cells)

    def joint(self, posterior: Any, query: JointQuery, key: PRNGKeyArray) -> Prediction:
        return self._mixture(posterior, query, key, self.draws)

    def moments(self, posterior: Any, query: JointQuery, key: PRNGKeyArray) -> Prediction:
        return as_one_gaussian(self._mixture(posterior, query, key, min(self.draws, _FOR_MOMENTS)))

    def _mixture(
        self, posterior: Any, query: JointQuery, key: PRNGKeyArray, most: int
    ) -> Prediction:
        parameter_key, key = jax.random.split(key)
        edge = query.edge
        numbers = max(len(edge.picks) ** 2, edge.recent.size * edge.known.shape[1])
        draws = self.parameter_draws(posterior, parameter_key, components(most, numbers))
        return joint_moments(draws, query, key)

    def parameter_draws(self, posterior: Any, key: PRNGKeyArray, count: int) -> VarDraws:
        return mirrored_draws(posterior, key, count)

    def variables(self, task: Task) -> Variables:
        data: VarData = getattr(task.labels, "data", task.labels)
        stack = data.stack
        ends = np.array([(place + 1) / stack.width(name) for name, place in stack.columns])
        series = [name for name, _ in stack.columns]
        return Variables(series, stack.column_labels(), data.spread, stack.active, ends)

    def tables(self, task: Task, report: Mapping[str, np.ndarray]) -> dict[str, pd.DataFrame]:
        return super().tables(task, report) | self.response_tables(task, report)
