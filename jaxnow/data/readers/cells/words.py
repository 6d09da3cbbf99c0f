"""The words by which headers and periods are recognised, in the languages of large publishers."""

import re
import unicodedata
from functools import lru_cache


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


@lru_cache(maxsize=8192)
def word(text: str) -> str:
    """A header without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", plain(text[:200]))


def plain(text: str) -> str:
    """Lower-case text without accents or full-width forms."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text)
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).lower()


YEAR = _set("year years yr jahr annee ano anno jaar ar rok")
MONTH = _set("month months mon monat mois mes mese maand manad maned")
QUARTER = _set("quarter quarters qtr quartal trimestre kwartaal kvartal")
DAY = _set("day tag jour dia giorno dag")
PERIOD = _set(
    "period periods timeperiod periode perioden periodo periodstartdate referenceperiod refperiod "
    "refdate referencedate zeitraum"
)
DATE = _set(
    "date dates datum fecha data sasdate observationdate obsdate time datetime timestamp zeit tid "
    "week weekending yearmonth yyyymm yyyymmdd yearquarter"
)
FISCAL = _set("fy fyear fiscalyear financialyear fiscalquarter fiscalperiod 年度")
TIME = YEAR | MONTH | QUARTER | DAY | PERIOD | DATE | FISCAL

VINTAGE = _set(
    "vintage vintagedate realtimestart realtimestartdate releasedate release released asof "
    "asofdate edition published publicationdate pubdate"
)
VINTAGE_END = _set("realtimeend realtimeenddate")
VALUE = _set("obsvalue value values observationvalue valeur wert valor valore waarde")
SERIES = _set(
    "series seriesid serieskey seriescode seriesname key variable name mnemonic cdid code ticker "
    "symbol idbank vector id"
)
DIMENSION = SERIES | _set(
    "indicator geo country location refarea region subject measure unit sector item freq frequency"
)
ATTRIBUTE = re.compile(
    r"flag|status|note|comment|update|dataflow|^structure|^action$|decimals|^obs(conf|com|pre)"
    r"|mult|^timeformat$|^collection$|^title|^source"
)
UNIT = re.compile(
    r"^[(\[].*[)\]]$|[%$€£=]|\b(units?|per ?cent|pct|index|mn|bn|mio|[mb]illions?|thousands?|eur"
    r"|usd|gbp|n?sa|saar|persons|points)\b",
    re.IGNORECASE,
)
# Rows that are skipped: sums and means, and half-years, for which there is no frequency.
SUMMARY = re.compile(
    r"total|sum|mean|average|avg|annual|median|gesamt|schnitt|moyenne|^\d{4}[sh]0?[12]$"
)

_MONTH_NAMES = (
    "january januar januari janvier enero gennaio janeiro janner",
    "february februar februari fevrier febrero febbraio fevereiro",
    "march marz maerz mrz mars marts marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august augusti augustus aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember desember decembre diciembre dicembre dezembro",
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
