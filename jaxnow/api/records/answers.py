"""Which of the files of `news`, `ahead` and `scenario` still go with the folder's headline."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from jaxnow.api.dating import Occasion
from jaxnow.api.records.definitions import definition
from jaxnow.api.records.publish import resolved_config
from jaxnow.files import code_digest, digest


def note_answer(occasion: Occasion, name: str, models: Iterable[str]) -> None:
    """Enter in run.json what the file `name`.csv has just been made from."""
    folder = occasion.study.folder
    own = sorted(set(models).intersection(occasion.study.plan.models))
    entry = {"date": occasion.date, "models": own, "of": _made_from(occasion, name, own)}
    manifest = folder.manifest()
    if not manifest["records"]:  # the page takes its labels from there
        manifest["config"] = resolved_config(occasion.study)
    folder.write_manifest(manifest | {"answers": manifest.get("answers", {}) | {name: entry}})


def still_current(occasion: Occasion, answers: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of those that were made from all that this nowcast is made from."""
    return {
        name: entry
        for name, entry in answers.items()
        if entry["of"] == _made_from(occasion, name, entry["models"])
    }


def _made_from(occasion: Occasion, name: str, models: Iterable[str]) -> str:
    study, config = occasion.study, occasion.study.config
    defined = [one in study.plan.models and definition(study, one) for one in models]
    asked = [config.target, config.judgement, config.evaluate.headline]
    asked += [config.scenarios] * (name == "scenarios")
    data = json.dumps(study.plan.fingerprints, sort_keys=True)
    return digest(repr((occasion.origin, occasion.dated, defined, asked)), data, code_digest())
