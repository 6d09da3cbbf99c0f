"""Options that settle how a file is read. Each is also a key of a [[data]] table."""

from collections.abc import Callable
from inspect import Parameter, signature
from typing import Annotated, Any

from typer import Option

_PANEL = "Where a file is ambiguous"
_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "sheet": (list[str], "NAME", "Read only this sheet. May be repeated."),
    "decimal": (str, "MARK", "The decimal mark: . or ,"),
    "date_order": (str, "ORDER", "dmy, mdy or ymd."),
    "date_column": (str, "NAME", "The header of the column of periods."),
    "encoding": (str, "NAME", "Such as cp1251 or shift_jis."),
    "separator": (str, "MARK", "What parts the cells."),
    "frequency": (str, "D|W|M|Q|A", "Which to keep, where a series has several."),
    "fiscal_year_ends": (int, "MONTH", "The fiscal year's last month: 3 for March."),
    "fiscal_year_named": (str, "start|end", "Whether FY2019 starts or ends in 2019."),
    "time_zone": (str, "ZONE", "Of dates that were saved with a time, such as Europe/Berlin."),
    "periods_back": (int, "N", "Where dates are release days: 1 if of the period before."),
}


def options(command: Any) -> Callable[..., None]:
    """Give a command these options, in the place of its last parameter, `**settings`."""
    *parameters, _ = signature(command).parameters.values()
    for name, (kind, metavar, text) in _OPTIONS.items():
        option = Option(metavar=metavar, help=text, rich_help_panel=_PANEL, show_default=False)
        typed = Annotated[kind | None, option]  # type: ignore[valid-type]
        parameters.append(Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=typed))
    command.__signature__ = signature(command).replace(parameters=parameters)
    return command
