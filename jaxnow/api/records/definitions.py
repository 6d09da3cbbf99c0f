"""Telling whether a model is still the one that made a record."""

import dataclasses
import datetime
import json
from pathlib import Path

from jaxnow.api.study import Study
from jaxnow.engine.fingerprints import fingerprint
from jaxnow.engine.identity import settings_of
from jaxnow.files import digest


def definition(study: Study, name: str) -> str:
    """A hash of all the settings that shape one model's rows.

    Defaults stay out of it, so that a key added by a later release hides no stored result.
    """
    config, model = study.config, study.plan.models[name]
    names = study.plan.names(model)
    for one in names:  # the list grows by the series that formulas read
        formula = getattr(config.series.get(one), "formula", None) or ""
        names += [other for other in config.series if other in formula and other not in names]
    series = {n: config.series.get(n) for n in names}
    defaults = [entry.model_dump(exclude={"path"}, exclude_defaults=True) for entry in config.data]
    scoring = (config.target.actual, config.target.common_base, *study.plan.before_release)
    defined = {
        key: value.model_dump(exclude={"group", "label"}, exclude_defaults=True, exclude_none=True)
        for key, value in series.items()
        if value
    }
    shaping = (defined, [d for d in defaults if d], scoring, config.seed, config.engine.precision)
    members = [(member, definition(study, member)) for member in study.plan.members(name)]
    unset = {field.name: field.default for field in dataclasses.fields(model)}
    own = {
        key: value
        for key, value in settings_of(model).items()
        if hasattr(value, "__array__") or value != unset.get(key)
    }
    return digest(json.dumps((own, shaping, members), sort_keys=True, default=_as_text))


def _as_text(value: object) -> str:
    return str(value) if isinstance(value, datetime.date | Path) else fingerprint(value)
