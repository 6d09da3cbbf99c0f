"""Parsing equations, and the checks of identification."""

import pytest

from jaxnow.errors import InputError
from jaxnow.models.equations.parsing import CONSTANT, parse
from jaxnow.models.equations.sem import SEM


def test_lags_differences_and_sums_become_weights():
    equation = parse("d(c) ~ (w - 0.5 * `S&P 500`(-2)) + diff(d(y))(-1) + d(-1) + 0")
    assert equation.left == {("c", 0): 1, ("c", 1): -1}
    assert [term.form for term in equation.terms] == [
        {("S&P 500", 2): -0.5, ("w", 0): 1},
        {("d", 1): 1},
        {("y", 1): 1, ("y", 2): -2, ("y", 3): 1},
    ]
    assert parse("c ~ y").terms[0].form == {CONSTANT: 1}
    assert len(parse("c ~ y - 1").terms) == 1
    assert parse("k = -i / 4 + k(-1) * 0.9 + 2").left == {
        CONSTANT: -2,
        ("i", 0): 0.25,
        ("k", 0): 1,
        ("k", 1): -0.9,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c ~ print('x')", "''' is not allowed"),
        ("c ~ log(y)", "neither a lag"),
        ("c ~ y(1)", "neither a lag"),
        ("c ~ y * r", "only by a number"),
        ("c = y / 0", "only by a number"),
        ("c ~ y ** 2", "a series or a number is needed"),
        ("c ~ y - r", "put a difference in brackets"),
        ("c ~ y r", "'\\+' is needed before 'r'"),
        ("c ~ (y", "'\\)' is needed before the end"),
        ("c ~ d(c)", "left side's series"),
        ("c + i ~ y", "exactly one series"),
        ("c ~ y(-99)", "longer than 60"),
        ("c = 1e999 * y", "too large"),
        ("c ~ " + "(" * 5000 + "y", "nested too deeply"),
        ("", "needed before the end"),
    ],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse(text)


@pytest.mark.parametrize(
    ("equations", "keys", "message"),
    [
        (["q ~ p + x", "q ~ p"], {"endogenous": ("p",)}, r"'q ~ p \+ x' fails the order condition"),
        (["q ~ p + x", "q ~ p + w"], {}, "explain the same series"),
        # The two instruments that the first equation leaves out reach it only through p.
        (["q ~ p + r", "p ~ x + w", "r ~ p"], {}, r"'q ~ p \+ r' fails the rank condition"),
        (["q ~ x + x(-1) + d(x)"], {}, "repeat each other"),
        (["q ~ x", "p = r + q", "r = p - q"], {}, "cannot be solved"),
        (["q = x"], {}, "nothing to estimate"),
        (["q ~ x"], {"derived": ("x",)}, "`derived` names 'x'"),
    ],
)
def test_an_unsound_system_is_refused_by_name(equations, keys, message):
    with pytest.raises(InputError, match=message):
        SEM(equations=tuple(equations), targets=("q",), **keys)
