"""A stored nowcast as the start of a move, whatever has happened to the config since."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from jaxnow.analysis.news.steps import InformationSet
from jaxnow.analysis.news.stored import StoredNowcast
from jaxnow.api.records.definitions import definition
from jaxnow.api.study import Study
from jaxnow.files import code_digest
from jaxnow.models import Cell
from jaxnow.runs.published import JUDGED

_MAKE_LEVELS = ("formula", "divide_by", "aggregate", "adjust", "calendar", "year_to_date")


def remade(study: Study, stored: StoredNowcast) -> dict[str, str]:
    """The series whose stored levels are of something else, each with the key that has changed.

    A new transform or scale can be applied to stored levels, but these keys cannot.
    """
    then = stored.record.get("config", {}).get("series", {})
    found: dict[str, str] = {}
    for name in sorted(stored.names.intersection(study.picked_plan.used)):
        now = study.config.series[name].model_dump() if name in study.config.series else {}
        for key in _MAKE_LEVELS:
            if _plain(then.get(name, {}), key) != _plain(now, key):
                found.setdefault(name, key)
    return found


def _plain(settings: Mapping[str, Any], key: str) -> object:
    value = settings.get(key) or None
    return tuple(value) if isinstance(value, list) else value


def starting_from(study: Study, stored: StoredNowcast) -> InformationSet:
    """The figures of models that have changed since are `given`, and are worked out again."""
    others = stored.names != {*study.picked_plan.used, *study.config.target.series}
    others |= stored.record.get("code") != code_digest()
    stored.names.difference_update(remade(study, stored))
    start = stored.information_set(study.config.target.series)
    same = {
        name
        for name in study.picked
        if stored.record["models"].get(name) == definition(study, name)
    }
    return start._replace(
        means={key: mean for key, mean in start.means.items() if key[0] in same and not others},
        weights={key: weights for key, weights in start.weights.items() if key[0] in same},
        given=start.means,
    )


def as_published(start: InformationSet, model: str, cell: Cell, row: pd.Series) -> InformationSet:
    """With a row of `as_given` as the figure from which today's headline `model` moves."""
    judged = {(model, cell): row["mean"] - row["own"]} if row["model"] == JUDGED else {}
    return start._replace(
        given={**start.given, (model, cell): row["own"]}, judgement={**start.judgement, **judged}
    )
