"""Equations as text. They are parsed into sums of lagged series, and never run as code."""

import math
import re
from collections import defaultdict
from typing import NamedTuple, NoReturn

from jaxnow.errors import InputError

Column = tuple[str, int]
"""A series and its lag."""
Form = dict[Column, float]
"""A weighted sum of columns."""
CONSTANT: Column = ("", 0)

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<sign>==|[-+*/()~=]))"
)
_DIFFERENCE = ("d", "diff")
_LONGEST_LAG, _DEEPEST = 60, 10


class Term(NamedTuple):
    label: str
    form: Form


class Equation(NamedTuple):
    """With `terms`, each has a coefficient to estimate. Without, `left` is zero: an identity."""

    text: str
    subject: str  # the series that the left side names
    label: str  # the left side, as written
    left: Form
    terms: tuple[Term, ...] | None

    @property
    def forms(self) -> list[Form]:
        return [self.left, *(term.form for term in self.terms or ())]


def parse(text: str) -> Equation:
    return _Parser(text).equation()


def _combined(*parts: tuple[float, Form]) -> Form:
    total: Form = defaultdict(float)
    for factor, form in parts:
        for column, weight in form.items():
            total[column] += factor * weight
    return {column: weight for column, weight in sorted(total.items()) if weight != 0}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.place, self.depth = text.strip(), 0, 0
        self.tokens: list[_Token] = []
        end = 0
        while end < len(self.text):
            if not (found := _TOKEN.match(self.text, end)):
                self.fail(f"'{self.text[end:].strip()[0]}' is not allowed")
            kind, end = str(found.lastgroup), found.end()
            self.tokens.append(_Token(kind, found[kind], found.start(), end))
        self.tokens += [_Token("end", "the end", end, end)] * 5

    def fail(self, cause: str) -> NoReturn:
        raise InputError(
            f"in the equation '{self.text}', {cause}. Write an equation like "
            "'c ~ y + c(-1) + d(r)', and an identity like 'y = c + i + g'."
        )

    def sees(self, *signs: str, ahead: int = 0) -> bool:
        token = self.tokens[self.place + ahead]
        return token.kind == "sign" and token.text in signs

    def take(self) -> _Token:
        self.place += 1
        return self.tokens[self.place - 1]

    def expect(self, *signs: str) -> str:
        if not self.sees(*signs):
            self.fail(f"'{signs[0]}' is needed before {self.upcoming()}")
        return self.take().text

    def upcoming(self) -> str:
        token = self.tokens[self.place]
        return token.text if token.kind == "end" else f"'{token.text}'"

    def since(self, place: int) -> str:
        return self.text[self.tokens[place].start : self.tokens[self.place - 1].end].strip()

    def equation(self) -> Equation:
        left = self.sum()
        label, current = self.since(0), [name for name, lag in left if name and not lag]
        if len(current) != 1:
            self.fail("the left side must hold exactly one series without a lag")
        if self.expect("~", "=", "==") == "~":
            terms = self.terms(left)
        else:
            left, terms = _combined((1, left), (-1, self.sum())), None
        if self.tokens[self.place].kind != "end":
            self.fail(f"'+' is needed before {self.upcoming()}")
        equation = Equation(self.text, current[0], label, left, terms)
        if (current[0], 0) not in left:
            self.fail(f"'{current[0]}' cancels out")
        if not all(math.isfinite(weight) for form in equation.forms for weight in form.values()):
            self.fail("a number is too large")
        return equation

    def terms(self, left: Form) -> tuple[Term, ...]:
        """The constant comes first unless 0 is a term, or -1 follows; the others are sorted."""
        terms, constant, sign = [], True, "+"
        while True:
            start, form = self.place, self.product()
            if (sign, form) in (("+", {}), ("-", {CONSTANT: 1})):
                constant = False
            elif sign == "-":
                self.fail("terms are joined by '+'; put a difference in brackets")
            elif any(name and not lag and (name, 0) in left for name, lag in form):
                self.fail(f"the left side's series stands in the term '{self.since(start)}'")
            elif set(form) != {CONSTANT}:
                terms.append(Term(self.since(start), form))
            if not self.sees("+", "-"):
                break
            sign = self.take().text
        terms.sort(key=lambda term: list(term.form.items()))
        if not (terms or constant):
            self.fail("there is nothing to estimate")
        return (*[Term("constant", {CONSTANT: 1.0})] * constant, *terms)

    def sum(self) -> Form:
        sign = self.take().text if self.sees("+", "-") else "+"
        parts = [(-1.0 if sign == "-" else 1.0, self.product())]
        while self.sees("+", "-"):
            parts.append((-1.0 if self.take().text == "-" else 1.0, self.product()))
        return _combined(*parts)

    def product(self) -> Form:
        form = self.factor()
        while self.sees("*", "/"):
            dividing, other = self.take().text == "/", self.factor()
            if not dividing and set(form) <= {CONSTANT}:
                form, other = other, form
            number = other.get(CONSTANT, 0.0)
            if set(other) - {CONSTANT} or (dividing and not number):
                self.fail("a series may be multiplied or divided only by a number")
            form = _combined((1 / number if dividing else number, form))
        return form

    def factor(self) -> Form:
        if self.sees("("):
            return self.shifted(self.bracketed(), self.lag())
        if self.tokens[self.place].kind in ("sign", "end"):
            self.fail(f"a series or a number is needed before {self.upcoming()}")
        token = self.take()
        if token.kind == "number":
            return _combined((float(token.text), {CONSTANT: 1.0}))
        if not self.sees("(") or self.sees_lag():
            return self.shifted({(token.text, 0): 1.0}, self.lag())
        if token.kind == "quoted" or token.text not in _DIFFERENCE:
            self.fail(
                f"'{token.text}(' is neither a lag, like x(-1), nor a difference, like d(x); "
                "other transforms belong in [series]"
            )
        inner = self.bracketed()
        return self.shifted(_combined((1, inner), (-1, self.shifted(inner, 1))), self.lag())

    def bracketed(self) -> Form:
        self.depth += 1
        if self.depth > _DEEPEST:
            self.fail("the brackets are nested too deeply")
        self.expect("(")
        form = self.sum()
        self.expect(")")
        self.depth -= 1
        return form

    def sees_lag(self) -> bool:
        digits = self.tokens[self.place + 2].text
        around = self.sees("(") and self.sees("-", ahead=1) and self.sees(")", ahead=3)
        return around and digits.isascii() and digits.isdigit() and len(digits) < 9

    def lag(self) -> int:
        if not self.sees_lag():
            return 0
        self.place += 4
        return int(self.tokens[self.place - 2].text)

    def shifted(self, form: Form, by: int) -> Form:
        if any(lag + by > _LONGEST_LAG for _, lag in form):
            self.fail(f"a lag is longer than {_LONGEST_LAG}")
        return {(name, lag + by if name else 0): weight for (name, lag), weight in form.items()}
