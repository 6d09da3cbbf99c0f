"""One cell's spelling of a period. What only the whole column can settle is left open."""

import datetime
import re
from functools import lru_cache
from typing import Literal, NamedTuple

from jaxnow.data.readers.cells import words


class Spelling(NamedTuple):
    """The forms are the frequencies, and three that are still open:

    "either" has day and month in unknown order (1/2/2020), "part" a month or a quarter (2020:1),
    and "number" is a bare number (2020, 202001, 43831).
    """

    form: Literal["D", "W", "M", "Q", "A", "either", "part", "number"]
    year: float  # below 100 where the century is not written; of a "number", the number
    first: int = 0  # the month or quarter; of "either", the first field
    second: int = 0  # the day; of "either", the second field
    mark: str = ""  # what parts the fields of "either"


_NUMBER = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_ISO = re.compile(r"([1-9]\d{3})-(\d\d)-(\d\d)")
_DOTTED_MONTH = re.compile(r"(0[1-9]|1[0-2])\.((?:19|20)\d\d)")
CLOCK = re.compile(
    r"(?<=\d)(?:t|,? +)(\d\d?):(\d\d)(?::\d\d(?:\.\d+)?)? *(?:([ap]m)|uhr)? *"
    r"(?:z|utc|gmt|([-+])(\d\d):?(\d\d)?)?$"
)
# A quarter as its months, as in 2019/ 4- 6. A third field after a hyphen would make it a day.
_MONTH_RANGE = re.compile(
    r"(?<![\d-])(?<!- )(0?1 ?[-~] ?0?3|0?4 ?[-~] ?0?6|0?7 ?[-~] ?0?9|10 ?[-~] ?12)(?![\d-])月?期?"
)
_FOOTNOTE = re.compile(r" ?(?:\[[^\[\]]*\]|\([a-z\d]{1,4}\.?\)|\([a-z]+ ?- ?[a-z]+\)|\*+)$| \d\)$")
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKERS = {
    **dict.fromkeys((*words.QUARTER, "q", "qu", "quart", "t", "tr", "trim", "k", "kv", "vj"), "q"),
    **dict.fromkeys(("vierteljahr", "季度", "季"), "q"),
    **dict.fromkeys(("m", "mm", "月", "month", "monat"), "m"),
    **dict.fromkeys(("w", "wk", "week", "kw", "u"), "w"),
}
_FILLERS = frozenset(
    "st nd rd th er e o de del of p r prov 年 年第 日 mon tue wed thu fri sat sun monday tuesday "  # noqa: SIM905
    "wednesday thursday friday saturday sunday".split()
)
# A shape has a letter a token: y four digits, n one or two, b a month's name, r a Roman numeral,
# and q, m, w the markers. Each gives the form, and which numbers are its year, first and second.
_SHAPES: dict[str, tuple[str, tuple[int, ...]]] = {
    shape: (form, order)
    for shapes, form, order in (
        ("y", "A", (0,)),
        ("yqn ynq yr yqr yrq nqn", "Q", (0, 1)),
        ("qny nqy qnn ry rqy qry", "Q", (1, 0)),
        ("ymn ynm yb nb nmn", "M", (0, 1)),
        ("by bn mny", "M", (1, 0)),
        ("bby", "M", (2, 1)),
        ("ybb", "M", (0, 2)),
        ("yn", "part", (0, 1)),
        ("ny", "part", (1, 0)),
        ("ynn ybn ynmn ymnn", "D", (0, 1, 2)),
        ("nby nbn", "D", (2, 1, 0)),
        ("bny bnn", "D", (2, 0, 1)),
        ("ynnynn", "D", (3, 4, 5)),
        ("nny nnn", "either", (2, 0, 1)),
        ("ywn", "W", (0, 1)),
        ("wny", "W", (1, 0)),
    )
    for shape in shapes.split()
}


@lru_cache(maxsize=65536)
def spelling(text: str) -> Spelling | None:
    if not text or len(text) > 48:
        return None
    if found := _ISO.fullmatch(text):
        return Spelling("D", int(found[1]), int(found[2]), int(found[3]))
    if found := _DOTTED_MONTH.fullmatch(text):
        return Spelling("number", int(found[2]) + int(found[1]) / 100)
    return Spelling("number", float(text)) if _NUMBER.fullmatch(text) else _written(text)


def _written(text: str) -> Spelling | None:
    text = words.plain(re.sub("[¹²³⁰⁴-⁹]", "", text)).strip("'=\" ")
    text = CLOCK.sub("", _FOOTNOTE.sub("", text))
    # Statistics Netherlands writes 2020KW01 for a quarter and 2020JJ00 for a year.
    text = re.sub(r"^(\d{4})kw0([1-4])$", r"\1q\2", text).removesuffix("jj00")
    text = re.sub(r"^(\d{4}m\d\d)d", r"\1-", text)
    if re.fullmatch(r"[-+(]?\d*[,.]\d+\)?|[-+(]?\d{1,3}([,. ']\d{3})+([,.]\d+)?\)?|[-(].*", text):
        return None
    shape, numbers = _tokens(text)
    if shape == "nqn" and re.match(r"\d\D", text):
        shape = "qnn"  # 1Q20, unlike 20Q1
    if shape not in _SHAPES:
        return None
    form, order = _SHAPES[shape]
    year, first, second = (*(numbers[index] for index in order), 0, 0)[:3]
    if form == "M" and first == 13:
        return Spelling("A", year)  # the BLS's annual average
    if form == "W":
        try:
            sunday = datetime.date.fromisocalendar(year, first, 7)
        except ValueError:
            return None
        return Spelling("W", sunday.year, sunday.month, sunday.day)
    most = {"A": 0, "Q": 4, "either": 99}.get(form, 12)
    if first > most or (first == 0 and form not in ("A", "either")) or 100 <= year < 1000:
        return None
    mark = next((mark for mark in ".-" if mark in text), "/") if form == "either" else ""
    return Spelling(form, year, first, second, mark)  # type: ignore[arg-type]


def _tokens(text: str) -> tuple[str, list[int]]:
    shape, numbers = "", []
    text = _MONTH_RANGE.sub(lambda months: f" q{int(months[1][-2:].strip(' -~')) // 3} ", text)
    for token in _TOKEN.findall(text):
        if token.isdecimal() and len(token) in (1, 2, 4):
            shape += "y" if len(token) == 4 else "n"
            numbers.append(int(token))
        elif token in _MARKERS:
            shape += _MARKERS[token]
        elif number := words.MONTH_NUMBERS.get(token) or _ROMAN.get(token):
            shape += "r" if token in _ROMAN else "b"
            numbers.append(number)
        elif token not in _FILLERS:
            return "?", []
    return shape, numbers


@lru_cache(maxsize=4096)
def part_of_year(text: str) -> str | None:
    """A month or quarter written without its year (Feb, Q1, M02), as M2 or Q1."""
    if not text or len(text) > 24 or _NUMBER.fullmatch(text):
        return None
    shape, numbers = _tokens(_FOOTNOTE.sub("", words.plain(text)))
    if shape in ("b", "bb", "mn", "nm") and 1 <= numbers[-1] <= 13:
        return f"M{numbers[-1]}"
    if shape in ("qn", "nq", "r", "rq", "qr") and 1 <= numbers[0] <= 4:
        return f"Q{numbers[0]}"
    return None
