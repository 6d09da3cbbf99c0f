"""What kind of indicator a series is, and a guess at that from its name and label."""

import re
from typing import Literal, get_args

Role = Literal[
    "other",
    "production",
    "sales",
    "survey",
    "unemployment",
    "trade",
    "foreign",
    "shares",
    "prices",
]
ROLES: tuple[Role, ...] = get_args(Role)

# The first that matches decides: "retail confidence" is a survey, and "import prices" are prices.
_WORDS: tuple[tuple[Role, str], ...] = (
    ("other", r"invent|uncertain|volatil|\b(vix|ratio|yields?|spread|balance of|net|deficit)\b"),
    ("other", r"(price|inflation|unemployment) expect|expected (price|inflation)|prices paid"),
    (
        "survey",
        r"\b(pmi|pms|ism|napm|ifo|zew|esi|eei|ecs|bci|cci|conf|sent|umcsentx?)\b|confidence"
        r"|sentiment|climate|diffusion|tankan|survey|expectations|purchasing man|employment exp\b",
    ),
    (
        "shares",
        r"\b(stocks|shares|equit(y|ies)|s p ?500|sp500|dax|ftse|nikkei|\w*stoxx\w*)\b"
        r"|(share|stock) (price|market|index)",
    ),
    (
        "prices",
        r"\b(cpi\w*|\w*ppi\w*|hicp|pcepi\w*|fx|exr|dex[a-z]{4})\b|inflation|deflator|exchange rate"
        r"|(?<!constant )(?<!current )(?<!\d )\bprices?\b",
    ),
    ("unemployment", r"unemploy|jobless|\b(unrate|unemp|urx|icsa|claims\w?|claimant)\b"),
    ("other", r"employ|payroll|\b(jobs|hours|wages?|earnings|orders|loans|credit|tax\w*)\b"),
    ("foreign", r"\b(world|global|foreign demand)\b"),
    ("trade", r"\b(exports?|imports?|boptexp|boptimp)\b"),
    (
        "production",
        r"\b(ip|iip|ipi|indpro|ipman\w*|ind prod)\b|production|(industr|manufact)\w* (output|prod)",
    ),
    ("sales", r"retail|\b(r?rsafs|sales|turnover|consumption|pcec96|dpcera\w+)\b|consumer spend"),
)
_GDP = r"\b(r?gdp\w*|pib|bip|bbp|gva|routput)\b|gross (domestic|value added)"
_NOT_VOLUME = r"defl|gdpdef|gdpctpi|price index|nominal|current prices|ratio|\b(of|to) gdp\b"


def words_of(name: str) -> str:
    """In lower case, with spaces for punctuation and where a capital starts a word."""
    return re.sub(r"[\W_]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)).lower()


def propose_role(name: str, label: str = "") -> Role:
    """By the name, or else by the label. "other" is what nothing is known of."""
    for words in map(words_of, (name, label)):
        for role, pattern in _WORDS:
            if re.search(pattern, words):
                return role
    return "other"


def is_gdp(name: str, label: str = "") -> bool:
    """Whether the words speak of an economy's real output."""
    words = words_of(f"{name} {label}")
    return bool(re.search(_GDP, words)) and not re.search(_NOT_VOLUME, words)
