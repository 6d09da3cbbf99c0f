"""The kind `learnt_bridge`: a bridge whose settings come from backtests of many economies."""

import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import numpy as np
from pydantic import BeforeValidator

from jaxnow.data import Snapshot
from jaxnow.data.roles import ROLES
from jaxnow.data.settings import Names
from jaxnow.data.transforms import GROWTH
from jaxnow.errors import suggest
from jaxnow.kernels import bridge
from jaxnow.kernels.bridge.learning import SIGNED
from jaxnow.kernels.bridge.learnt import OWN_LAGS
from jaxnow.models.base import Cell, Request, Task
from jaxnow.models.bridge.design import Design, Equation, Term
from jaxnow.models.bridge.model import BridgeSystem, comes_late
from jaxnow.models.padding import pad

_LARGEST = 1e6  # of any setting

Table = tuple[tuple[str, Any], ...]
"""Every setting by name, as a number or a tuple. Correlations are in the order of `ROLES`."""


@cache
def _world() -> dict[str, Any]:
    return tomllib.loads(Path(__file__).with_name("world.toml").read_text(encoding="utf-8"))


def as_table(given: Any = ()) -> Table:
    """Some settings, checked, with the world's for those that are left out."""
    if not isinstance(given, Mapping | tuple):
        raise ValueError("it must be a table, as `jaxnow.learn` writes it")
    given, world = dict(given), _world()
    for name in given.keys() - world.keys():
        raise ValueError(f"there is no setting '{name}'. {suggest(name, world)}")
    found = world | given
    if isinstance(by_role := found["correlation"], Mapping):
        for role in by_role.keys() - {*ROLES}:
            raise ValueError(f"there is no role '{role}'. {suggest(role, ROLES)}")
        found["correlation"] = [by_role.get(role, world["correlation"][role]) for role in ROLES]
    return tuple((name, _checked(name, found[name])) for name in bridge.Settings._fields)


def _checked(name: str, value: Any) -> Any:
    count = len(usual) if isinstance(usual := _world()[name], list | dict) else None
    values = value if count and isinstance(value, list | tuple) else [value]
    least = -_LARGEST if name in SIGNED else 0
    if len(values) != (count or 1) or not all(
        isinstance(one, int | float) and least < one < _LARGEST for one in values
    ):
        what = f"{count} numbers" if count else "a number"
        raise ValueError(f"`{name}` must be {what} between {least:g} and {_LARGEST:g}")
    return tuple(map(float, values)) if count else float(value)


@lru_cache(8)
def as_arrays(table: Table) -> bridge.Settings:
    return bridge.Settings._make(np.array(value, float) for _, value in table)


class LearntSample(NamedTuple):
    settings: bridge.Settings
    sample: bridge.Sample
    hints: bridge.Hints


class LearntBridge(BridgeSystem):
    """A bridge equation with a prior for each `role` of indicator, and bands that follow the times.

    Large common moves pass through more fully than small ones. Its settings were learnt on
    quarterly GDP growth in 28 economies, from forecasts made in 2004 to 2019.

    Attributes:
        indicators: Series of any frequency; "*" is every other series.
        settings: Those of your own, from `jaxnow.learn`. Any that are left out are the world's.
    """

    kind: ClassVar[str] = "learnt_bridge"
    host_keys: ClassVar[tuple[str, ...]] = ("indicators", "settings")

    indicators: Names = ()
    settings: Annotated[Table, BeforeValidator(as_table)] = eqx.field(default_factory=as_table)

    def design(self, snapshot: Snapshot, request: Request, target: str) -> Design:
        """Targets of one frequency share a system. A target of another may be an indicator."""
        frequency = snapshot[target].frequency
        targets = sorted(n for n in request.targets if snapshot[n].frequency == frequency)
        names = sorted(set(snapshot if "*" in self.indicators else self.indicators) - {*targets})
        equations = []
        for one in targets:
            late = tuple(comes_late(snapshot[name], snapshot[one]) for name in names)
            equations.append(_equation(one, (*names,), late))
        return Design.of(snapshot, equations)

    def prepare(self, snapshot: Snapshot, request: Request) -> list[Task]:
        return [self._with_settings(task) for task in super().prepare(snapshot, request)]

    def prepare_joint(self, snapshot: Snapshot, request: Request, cells: Sequence[Cell]) -> Task:
        return self._with_settings(super().prepare_joint(snapshot, request, cells))

    def _with_settings(self, task: Task) -> Task:
        design: Design = task.labels
        roles = np.array([ROLES.index(design.snapshot[name].role) for name in design.names], int)
        centre, spread = (part[len(roles) :] for part in design.panel.units)
        targets = [design.snapshot[name] for name in design.targets]
        growth = np.array([seen.transform in GROWTH for seen in targets]) * centre / spread
        roles = pad(roles, task.sample.panel.shape[1], -1)
        hints = bridge.Hints._make((np.tile(roles, (len(targets), 1)), growth))
        return replace(task, sample=LearntSample(as_arrays(self.settings), task.sample, hints))

    def estimate(self, sample: Any) -> tuple[bridge.Estimates, jax.Array]:
        return bridge.estimate_learnt(*sample)


@lru_cache(8)
def _equation(target: str, names: tuple[str, ...], late: tuple[bool, ...]) -> Equation:
    own = [Term(target, 1 + lag) for lag in range(OWN_LAGS)]
    pairs = zip(names, late, strict=True)
    return Equation(target, (*own, *(Term(n, k + lag) for n, k in pairs for lag in (0, 1))))
