"""Arithmetic on series, written as text. It is parsed into a tree, and never run as code."""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np
from jaxtyping import Float, Int

from jaxnow.data.periods import MONTHS, Frequency
from jaxnow.data.source import NOTHING, Values, finite
from jaxnow.data.transforms import earlier
from jaxnow.errors import InputError, suggest

Path = Float[np.ndarray, " time"]
Back = Callable[[Path], Path]
"""Moves a path by one period, so that each period holds its predecessor's value."""

_LONGEST_TEXT, _LONGEST_LAG = 500, 366
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<sign>\*\*|[-+*/^(),])|\S"
)
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}


def _lag(path: Path, back: Back, count: int) -> Path:
    for _ in range(count):
        path = back(path)
    return path


def _diff(path: Path, back: Back, count: int) -> Path:
    return path - _lag(path, back, count)


def _sum(path: Path, back: Back, count: int) -> Path:
    total = path
    for _ in range(count - 1):
        total = path + back(total)
    return total


_POINTWISE = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_OVER_TIME: dict[str, Callable[[Path, Back, int], Path]] = {
    "lag": _lag,
    "d": _diff,
    "diff": _diff,
    "dlog": lambda path, back, count: _diff(np.log(path), back, count),
    "sum": _sum,
    "mean": lambda path, back, count: _sum(path, back, count) / count,
}

Step = Callable[[Mapping[str, Path], Back], Any]


class Formula:
    """A parsed formula, such as `orders - d(unfilled)`. `names` are the series that it reads."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        if len(self.text) > _LONGEST_TEXT:
            self._fail(
                f"it is over {_LONGEST_TEXT} characters long; give its parts their own names"
            )
        # Every word is replaced by its number, so that a series may have any name.
        self._words: list[str] = []
        self.names: list[str] = []
        try:
            self._step = self._compiled(
                ast.parse(_TOKEN.sub(self._token, self.text).strip(), mode="eval").body
            )
        except SyntaxError:
            self._fail("a bracket, a sign or a name is missing")
        except RecursionError:
            self._fail("it is nested too deeply; give its parts their own names")
        if not self.names:
            self._fail("it names no series")

    def __call__(self, frequency: Frequency, inputs: Mapping[str, Values]) -> Values:
        """Its value in each period for which all that it reads is there, and the result finite."""
        if not all(len(values.periods) for values in inputs.values()):
            return NOTHING
        periods: Int[np.ndarray, " time"] = np.concatenate([one.periods for one in inputs.values()])
        whole = frequency in MONTHS
        periods = np.arange(periods.min(), periods.max() + 1) if whole else np.unique(periods)
        paths = {name: np.full(len(periods), np.nan) for name in inputs}
        for name, values in inputs.items():
            paths[name][np.searchsorted(periods, values.periods)] = values.values

        def back(path: Path) -> Path:
            return earlier(frequency, periods, np.broadcast_to(path, periods.shape))

        with np.errstate(all="ignore"):
            return finite(periods, self._step(paths, back))

    def _fail(self, cause: str) -> NoReturn:
        raise InputError(
            f"in the formula '{self.text[:80]}', {cause}. Write a formula like "
            "'100 * dlog(sales / prices) - d(stocks(-1))', with odd names in `backticks`."
        )

    def _token(self, found: re.Match[str]) -> str:
        if found.lastgroup is None:
            self._fail(f"'{found[0]}' is not allowed")
        if found.lastgroup == "sign":
            return found[0].replace("^", "**")
        if found.lastgroup == "number":
            if not np.isfinite(float(found[0])):
                self._fail(f"{found[0]} is too large")
            return f" {float(found[0])} "
        self._words.append(found[found.lastgroup])
        return f" _{len(self._words) - 1} "

    def _word(self, node: ast.expr) -> str | None:
        return self._words[int(node.id[1:])] if isinstance(node, ast.Name) else None

    def _compiled(self, node: ast.expr) -> Step:
        match node:
            case ast.Constant(value=number):
                return lambda paths, back: number
            case ast.Name():
                name = str(self._word(node))
                self.names += [name] * (name not in self.names)
                return lambda paths, back: paths[name]
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return self._applied(_OPERATORS[type(sign)], left, right)
            case ast.UnaryOp(sign, operand):
                return self._applied(_OPERATORS[type(sign)], operand)
            case ast.Call(series, [ast.UnaryOp(ast.USub(), ast.Constant() as count)], []):
                return self._over_time(_lag, series, count)
            case ast.Call(function, [first, *rest], []) if word := self._word(function):
                if word in _POINTWISE and not rest:
                    return self._applied(_POINTWISE[word], first)
                if word in _OVER_TIME and len(rest) < 2:
                    return self._over_time(_OVER_TIME[word], first, *rest)
                if word in (known := _POINTWISE.keys() | _OVER_TIME.keys()):
                    self._fail(f"'{word}' has too many arguments")
                self._fail(
                    f"'{word}(' is neither a function nor a lag like x(-1), and later periods "
                    f"cannot be read. {suggest(word, known).rstrip('.?')}"
                )
        return self._fail("a bracket, a comma or a sign is out of place")

    def _applied(self, function: Callable[..., Path], *nodes: ast.expr) -> Step:
        steps = [self._compiled(node) for node in nodes]
        return lambda paths, back: function(*(step(paths, back) for step in steps))

    def _over_time(
        self, function: Callable[[Path, Back, int], Path], node: ast.expr, span: Any = None
    ) -> Step:
        count: Any = 1 if span is None else span.value if isinstance(span, ast.Constant) else 0
        if count not in range(1, _LONGEST_LAG + 1):
            self._fail(f"a number of periods must be a whole one from 1 to {_LONGEST_LAG}")
        step = self._compiled(node)
        return lambda paths, back: function(step(paths, back), back, int(count))
