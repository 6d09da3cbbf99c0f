"""The stacked mixed-frequency BVAR of McCracken, Owyang and Sekhposyan (2021)."""

from typing import ClassVar, Literal

from jaxnow.data import Snapshot
from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.data.settings import Names
from jaxnow.models.base import Lags, Request, Restating
from jaxnow.models.derived import find_parents
from jaxnow.models.screening import indicator_names
from jaxnow.models.var.data import VarData
from jaxnow.models.var.joint import JointVar, var_floats
from jaxnow.models.var.stacking import Stack


class StackedBVAR(JointVar):
    """A quarterly VAR in which each month of a monthly series is a variable of its own.

    Daily and weekly indicators are averaged to months. With an annual series, rows are years.

    Attributes:
        indicators: The series that it reads besides the targets; "*" is every other one.
        lags: The order of the VAR, or "bic" to choose it at each origin.
        max_lags: The highest order that "bic" tries.
        draws: How many paths are simulated.
        responses: A horizon, which puts impulse responses among the estimates.
        ordering: The order of the series for Cholesky shocks; by default the targets come first.
    """

    kind: ClassVar[str] = "stacked_bvar"
    restating: ClassVar[Restating] = "yearly rates"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "lags", "max_lags", "ordering")

    indicators: Names = ()
    lags: Lags | Literal["bic"] = 1
    max_lags: Lags = 4

    def floats_held(self, snapshot: Snapshot, request: Request) -> float:
        months = [MONTHS.get(seen.frequency, 1) for seen in snapshot.series.values()]
        return var_floats(sum(max(*months, 3) // each for each in months), self.lags)

    def var_data(self, snapshot: Snapshot, request: Request) -> tuple[VarData, dict[str, str]]:
        indicators = indicator_names(self.indicators, snapshot, request)
        parents = find_parents(snapshot, request.targets, indicators)
        targets = [name for name in request.targets if name not in parents]
        targets += sorted(set(parents.values()) - set(targets))
        indicators = [name for name in indicators if name not in targets]
        annual = any(snapshot[name].frequency == "A" for name in (*targets, *indicators))
        frequency: Frequency = "A" if annual else "Q"
        stack = Stack.of(snapshot, targets, indicators, frequency, finest="M")
        return VarData.of(stack, self.lags, self.max_lags, robust=self.robust), parents
