"""The series of a system at one origin: those without data, those left out, and the ragged edge."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from jaxnow.data import Observed, Snapshot
from jaxnow.data.periods import Frequency
from jaxnow.data.source import Values
from jaxnow.errors import InputError
from jaxnow.models.base import CannotForecast
from jaxnow.models.equations.parsing import CONSTANT, Equation
from jaxnow.models.equations.structure import Structure
from jaxnow.models.padding import ladder, pad
from jaxnow.models.screening import UNVARYING, require_target, unusable
from jaxnow.models.var.joint import JointQuery
from jaxnow.models.var.stacking import Stack


def definitions(structure: Structure, derived: Sequence[str]) -> dict[str, Equation]:
    """The identity that gives each series without data, in an order that can be followed."""
    found: dict[str, Equation] = {}
    while waiting := set(derived) - set(found):
        for one in structure.identities:
            unknown = [column for column in one.left if column[0] in waiting]
            if len(unknown) == 1 and unknown[0][1] == 0 and len(set(one.left) - {CONSTANT}) > 1:
                found[unknown[0][0]] = one
                break
        else:
            raise InputError(
                f"`derived` names '{min(waiting)}', but in no identity is that the one unknown, "
                "and without a lag. Add such an identity, or supply the data."
            )
    return found


def system_stack(
    structure: Structure,
    derived: Sequence[str],
    snapshot: Snapshot,
    targets: Sequence[str],
    frequency: Frequency,
) -> Stack:
    """An unusable exogenous series is left out, unless an identity needs it."""
    training, current = (
        _series(structure, derived, view, frequency) for view in (snapshot.training, snapshot)
    )
    for target in targets:
        require_target(training[target])
    needed = {name for one in structure.identities for name, _ in one.left}
    left_out = {}
    for name in structure.variables:
        reason = unusable(training[name], current[name], training[targets[0]])
        if reason and name not in (*needed, *structure.endogenous, *targets):
            left_out[name] = reason
        elif reason and reason != UNVARYING:
            why = reason.text.removeprefix("left out: ")
            raise CannotForecast(f"'{name}' is {why}, and the equations cannot do without it")
    return Stack(frequency, training, current, tuple(targets), left_out)


def _series(
    structure: Structure, derived: Sequence[str], snapshot: Snapshot, frequency: Frequency
) -> dict[str, Observed]:
    series = {n: snapshot[n].coarsened(frequency) for n in structure.variables if n not in derived}
    for name, identity in definitions(structure, derived).items():
        others = {c: w for c, w in identity.left.items() if c not in ((name, 0), CONSTANT)}
        periods = reduce(np.intersect1d, [series[other].periods + lag for other, lag in others])
        total = np.full(len(periods), identity.left.get(CONSTANT, 0.0))
        for (other, lag), weight in others.items():
            seen = series[other]
            total += weight * seen.values[np.searchsorted(seen.periods, periods - lag)]
        values = Values(periods, -total / identity.left[name, 0])
        series[name] = replace(Observed(name, frequency, values), masked=seen.masked)
    return {name: series[name] for name in structure.variables}


def without_redundancy(
    query: JointQuery, structure: Structure, identities: np.ndarray
) -> JointQuery:
    """Less the released values that others imply through an identity."""
    given, size = query.given[query.given[:, 0] >= 0], len(structure.variables)
    if not len(given) or not len(identities):
        return query
    steps = given[:, 0].max() + 1
    by_lag = identities[:, :-1].reshape(len(identities), -1, size)
    rows = sum(np.kron(np.eye(steps, k=-lag), by_lag[:, lag]) for lag in range(by_lag.shape[1]))
    explained = [structure.variables.index(one.subject) for one in structure.identities]
    kept = []
    for step, variable in sorted(given.tolist(), key=lambda cell: (cell[0], cell[1] in explained)):
        more = np.vstack([rows, np.eye(1, steps * size, step * size + variable)])
        if np.linalg.matrix_rank(more) == len(more):
            rows = more
            kept.append((step, variable))
    room = ladder(len(kept), 2 * size)
    return query._replace(given=pad(np.array(kept, int).reshape(-1, 2), room, -1))
