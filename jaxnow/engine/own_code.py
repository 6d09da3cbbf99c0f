"""What a user's own `fit` and `predict` compute, as a hash.

Their source cannot tell: they may read any module, constant or file. Their traced programs hold
all that they read.
"""

import re
import uuid
from collections.abc import Hashable
from typing import Any

import jax
from jax import export

from jaxnow.engine.batch import Query, Unit
from jaxnow.engine.identity import program_id
from jaxnow.engine.programs import cast, program
from jaxnow.engine.settings import Precision
from jaxnow.files import code_digest, digest
from jaxnow.models import Model

_PLACES = re.compile(
    r"^#loc.*\n| loc\((#loc\d*|unknown)\)", re.MULTILINE
)  # in the source, and its callers


class OwnCode:
    """It lasts for one command, and traces each program once."""

    def __init__(self) -> None:
        self._traced: dict[Hashable, tuple[str, Any]] = {}

    def ids(self, model: Model, unit: Unit, query: Query, precision: Precision) -> tuple[str, str]:
        """Of the fit, and of the query's method."""
        fit = program_id(model), precision, unit.shape
        if fit not in self._traced:
            self._traced[fit] = "", None
            if unit.sample is not None:
                found, output = _traced(model, "fit", cast(unit.arguments, precision))
                self._traced[fit] = found, output.posterior
        found, posterior = self._traced[fit]
        if (step := (fit, query.method, query.shape)) not in self._traced:
            arguments = posterior, *cast(query.arguments, precision)
            self._traced[step] = _traced(model, query.method, arguments)
        return f"{found} {unit.numbers}", self._traced[step][0]


def _traced(model: Model, method: str, arguments: tuple[Any, ...]) -> tuple[str, Any]:
    """The hash, and the shapes of the output.

    Only an exported program holds its large constants. One that cannot be exported, such as one
    that calls back into Python, may do anything.
    """
    function = jax.jit(program(model, method))
    output = jax.eval_shape(function, *arguments)
    try:
        text = _PLACES.sub("", export.export(function)(*arguments).mlir_module())
    except (ValueError, NotImplementedError):
        text = uuid.uuid4().hex
    return digest(code_digest("engine"), text, str(jax.tree.structure((arguments, output)))), output
