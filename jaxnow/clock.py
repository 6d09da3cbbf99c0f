"""The one place that asks what day it is."""

import datetime


def today() -> int:
    """The local day, counted from 1970-01-01."""
    return (datetime.date.today() - datetime.date(1970, 1, 1)).days
