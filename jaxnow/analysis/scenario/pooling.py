"""A model's scenarios from its members', with the nowcast as the baseline.

Each member meets the conditions by itself, and the draws are mixed by weight. A target's mean then
moves from its nowcast by the weighted sum of the members' moves, as it would if the conditions
were released. Its band is the nowcast's, narrowed as much as the conditions narrow the members'.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxnow.analysis.path.marginals import reshaped
from jaxnow.analysis.path.members import Member, Path, roots
from jaxnow.analysis.scenario.conditions import BASELINE, Quantity, Scenario, untransformed
from jaxnow.analysis.scenario.imposing import Plausibility
from jaxnow.analysis.scenario.outlook import Outlook, Projection
from jaxnow.analysis.scenario.paths import Paths
from jaxnow.engine.plan import Plan
from jaxnow.models import Cell

Draws = Float[np.ndarray, " draw"]


class _Part(NamedTuple):
    """One member under one scenario."""

    member: Member
    outlook: Outlook
    draws: Mapping[Quantity, Draws]
    baseline: Mapping[Quantity, Draws]
    plausibility: Plausibility | None

    @property
    def share(self) -> float:
        return float(np.mean([*self.member.weights.values()] or 1))


def declined(
    plan: Plan, name: str, scenario: Scenario, outlooks: Mapping[str, Outlook]
) -> str | None:
    """Why a model cannot run a scenario, if it cannot."""
    members, named = roots(plan, name), {one.quantity.series for one in scenario.conditions}
    able = [outlooks[member] for member in members if member in outlooks]
    for series in sorted(named):
        if all(series in outlook.lacking for outlook in able):
            return able[0].lacking[series]
    for member in members:
        if member in outlooks and (why := outlooks[member].declined.get(scenario.name)):
            return why if member == name else f"its member {member} cannot, as {why}"
        read = {s for one in plan.needed([member]) for s in plan.names(plan.models[one])} & named
        if read and not plan.models[member].as_joint():
            return f"its member {member} reads '{min(read)}', and cannot run scenarios"
    return None


def pooled(
    path: Path,
    outlooks: Mapping[str, Outlook],
    projections: Mapping[str, Sequence[Projection]],
    scenarios: Sequence[str],
    anchor: Sequence[str] = (),
) -> Iterator[Projection]:
    """The named scenarios of one model, from the `projections` of the joint models, by name.

    The targets in `anchor` follow the path's forecasts even where that breaks an identity.
    """
    members = [
        one for one in path.members or [Member(path.job, {}, {})] if one.job.name in projections
    ]
    joint = path.job.model.as_joint()
    # A system's nowcast comes from these very draws' distribution, and its identities must hold.
    anchored = {cell.series for cell in path.forecasts}
    anchored = anchored.intersection(anchor) if joint and joint.has_identities else anchored
    for scenario in scenarios if members else ():
        parts = []
        for member in members:
            own = {one.scenario: one for one in projections[member.job.name]}
            draws, baseline = (
                dict(zip(own[key].quantities, own[key].draws.T, strict=True))
                for key in (scenario, BASELINE)
            )
            outlook = outlooks[member.job.name]
            parts.append(_Part(member, outlook, draws, baseline, own[scenario].plausibility))
        columns = {
            quantity: _mixed(parts, quantity)
            for quantity in dict.fromkeys(quantity for part in parts for quantity in part.draws)
        }
        for target in anchored:
            columns |= _anchored(path, parts, scenario, target, columns)
        yield Projection(
            scenario, list(columns), np.column_stack([*columns.values()]), _judged(parts)
        )


def _mixed(parts: Sequence[_Part], quantity: Quantity, centred: bool = False) -> Draws:
    """Each member's draws, as many as its weight says. One that lacks the quantity borrows."""
    lender = max((part for part in parts if quantity in part.draws), key=lambda part: part.share)
    heaviest, blocks = max(part.share for part in parts), []
    for part in parts:
        draws = (part if quantity in part.draws else lender).draws[quantity]
        count = round(len(next(iter(part.draws.values()))) * part.share / heaviest)
        blocks.append(
            (draws - centred * draws.mean())[np.arange(count) * len(draws) // max(count, 1)]
        )
    return np.concatenate(blocks)


def _anchored(
    path: Path, parts: Sequence[_Part], scenario: str, name: str, columns: Mapping[Quantity, Draws]
) -> dict[Quantity, Draws]:
    """A target's draws around its nowcasts. The periods that conditions bind stay as they are."""
    seen = path.job.snapshot[name]
    rows = [one for one in columns if one.series == name and one.frequency == seen.frequency]
    values = {one.period: one for one in rows if one.transformed or untransformed(seen)}
    found = {}
    for period, quantity in values.items():
        near = path.nearest(cell := Cell(name, period))
        base = quantity._replace(period=near.period)
        holders = [one for one in parts if quantity in one.draws and base in one.baseline]
        if not holders or any(_binds(part.outlook, scenario, cell) for part in holders):
            continue
        shares = np.array([part.member.weight(cell) for part in holders]) + 1e-15
        now, before, variance, usual = shares @ [
            (new.mean(), part.baseline[quantity].mean(), new.var(), part.baseline[base].var())
            for part in holders
            for new in [part.draws[quantity]]
        ]
        forecast = path.forecasts[near]
        anchor = forecast.mean if near == cell else before / shares.sum()
        deviations = reshaped(_mixed(parts, quantity, centred=True), forecast)
        found[quantity] = anchor + now - before + np.sqrt(variance / (usual or 1)) * deviations
    if found and (levels := [one for one in rows if one not in values.values()]):
        paths = Paths.covering(levels, {name: seen}, {})
        if all(cell.period in values for cell in paths.cells):
            draws = [{**columns, **found}[values[cell.period]] for cell in paths.cells]
            found |= zip(levels, paths.values(levels, np.column_stack(draws)).T, strict=True)
    return found


def _binds(outlook: Outlook, scenario: str, cell: Cell) -> bool:
    """Whether a condition is a function of the cell, or is on another form of the same series."""
    seen, parents = outlook.paths.series[cell.series], outlook.paths.parents
    for quantity, *_ in outlook.conditions[scenario]:
        if quantity.series == cell.series:
            periods = quantity.parts(seen.frequency)
            builds_on_it = not (quantity.transformed or untransformed(seen))
            if cell.period in periods or (builds_on_it and cell.period < periods.stop):
                return True
        elif parents.get(quantity.series, quantity.series) == parents.get(cell.series, cell.series):
            return True
    return False


def _judged(parts: Sequence[_Part]) -> Plausibility | None:
    """The weighted mean over the members that meet the most conditions."""
    found = [(part.share, part.plausibility) for part in parts if part.plausibility is not None]
    if not found:
        return None
    most = max(one.conditions for _, one in found)
    shares, fullest = zip(*(pair for pair in found if pair[1].conditions == most), strict=True)
    distance, p_value = np.average([one[1:3] for one in fullest], axis=0, weights=shares)
    return fullest[int(np.argmax(shares))]._replace(distance=distance, p_value=p_value)
