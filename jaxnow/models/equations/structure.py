"""A set of equations as matrices, and whether it is complete and identified."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float

from jaxnow.errors import InputError, suggest
from jaxnow.models.equations.parsing import CONSTANT, Column, Equation, Form


@dataclass(frozen=True, eq=False)
class Structure:
    """Everything is in a canonical order, so the order in which it was written changes nothing."""

    equations: list[Equation]
    identities: list[Equation]
    endogenous: list[str]
    exogenous: list[str]
    lags: int

    @classmethod
    def of(cls, written: Iterable[Equation], endogenous: Sequence[str], lags: int) -> "Structure":
        """`lags` is the least number of lags that get columns."""
        ordered = sorted(written, key=lambda one: (one.subject, [[*f.items()] for f in one.forms]))
        columns = {column for one in ordered for form in one.forms for column in form} - {CONSTANT}
        names = {name for name, _ in columns}
        for name in endogenous:
            if name not in names:
                raise InputError(
                    f"`endogenous` names '{name}', which is in no equation. {suggest(name, names)}"
                )
        subjects = Counter(one.subject for one in ordered)
        inside = sorted({*endogenous, *subjects})
        if len(inside) != len(ordered):
            twice = [f"'{one.text}'" for one in ordered if subjects[one.subject] > 1]
            raise InputError(
                f"{len(ordered)} equations and identities cannot determine the {len(inside)} "
                f"endogenous series {', '.join(inside)}. "
                + (f"{' and '.join(twice)} explain the same series. " if twice else "")
                + "List one series for each equation under `endogenous`."
            )
        structure = cls(
            [one for one in ordered if one.terms is not None],
            [one for one in ordered if one.terms is None],
            inside,
            sorted(names - set(inside)),
            max([lags, *(lag for _, lag in columns)]),
        )
        structure._check()
        return structure

    @cached_property
    def variables(self) -> list[str]:
        return [*self.endogenous, *self.exogenous]

    @cached_property
    def columns(self) -> list[Column]:
        return [*((name, lag) for lag in range(self.lags + 1) for name in self.variables), CONSTANT]

    def matrix(self, forms: Sequence[Form]) -> Float[np.ndarray, "form column"]:
        rows = [[form.get(column, 0.0) for column in self.columns] for form in forms]
        return np.array(rows).reshape(len(forms), len(self.columns))

    @cached_property
    def terms(self) -> Float[np.ndarray, "equation term column"]:
        width = max(len(one.forms) for one in self.equations)
        return np.stack(
            [self.matrix((one.forms + [{}] * width)[1:width]) for one in self.equations]
        )

    @cached_property
    def instruments(self) -> list[Column]:
        """The predetermined columns. An identity in lags alone gives its series, not its parts."""
        settled = [
            one for one in self.identities if sum(bool(n) and not lag for n, lag in one.left) == 1
        ]
        used = {
            column
            for one in (*self.equations, *self.identities)
            if one not in settled
            for form in one.forms
            for column in form
        }
        open_ = set(self.endogenous) - {one.subject for one in settled}
        return sorted((name, lag) for name, lag in used if lag or name not in open_)

    def _check(self) -> None:
        """Ranks are taken at arbitrary coefficients, at which they are as high as they can be."""
        if not self.equations:
            raise InputError("there is nothing to estimate. Add an equation like 'c ~ y + c(-1)'.")
        size, everything = len(self.endogenous), [*self.equations, *self.identities]
        terms = _unit_rows(self.terms)
        weights = _unit_rows(self.matrix([one.left for one in everything]))
        arbitrary = np.random.default_rng(0).uniform(0.2, 0.8, terms.shape[:2])
        weights[: len(terms)] -= (arbitrary[..., None] * terms).sum(1)
        for count, one in enumerate(everything, 1):
            if np.linalg.matrix_rank(weights[:count, :size], 1e-10) < count:
                raise InputError(
                    f"'{one.text}' determines no series that the other equations leave open, so "
                    "the system cannot be solved. Replace it."
                )
        solved = -np.linalg.solve(weights[:, :size], weights[:, size:])
        for one, own in zip(self.equations, terms, strict=True):
            own = own[: len(one.forms) - 1]
            if np.linalg.matrix_rank(own, 1e-10) < len(own):
                raise InputError(f"the terms of '{one.text}' repeat each other. Remove one.")
            self._check_order(one)
            if np.linalg.matrix_rank(own[:, :size] @ solved + own[:, size:], 1e-10) < len(own):
                raise InputError(
                    f"'{one.text}' fails the rank condition: the series that it leaves out do not "
                    "move its terms independently. Drop a term from it, or add an exogenous series "
                    "to an equation that determines one of its terms."
                )

    def _check_order(self, equation: Equation) -> None:
        terms = equation.terms or ()
        inner = [term.label for term in terms if set(term.form) - set(self.instruments)]
        spare = len(self.instruments) - (len(terms) - len(inner))
        if spare < len(inner):
            raise InputError(
                f"'{equation.text}' fails the order condition: its endogenous terms "
                f"({', '.join(inner)}) need {len(inner)} instruments that it leaves out, and there "
                f"are {spare}. Drop a term from it, or add an exogenous series to another equation."
            )


def _unit_rows(weights: np.ndarray) -> np.ndarray:
    largest = np.abs(weights).max(-1, keepdims=True)
    return weights / np.where(largest > 0, largest, 1)
