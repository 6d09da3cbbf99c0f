"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

Config = Annotated[Path, Argument(metavar="CONFIG", help="A TOML config.", show_default=False)]
Configs = Annotated[
    list[Path],
    Argument(
        metavar="CONFIG...",
        help="A TOML config. Several run as one batch, each into a folder under --out.",
        show_default=False,
    ),
]
AsOf = Annotated[
    str | None, Option(metavar="DATE", help="Replay a past day: use only what was visible then.")
]
Today = Annotated[
    str | None,
    Option(metavar="DATE", help="Use all that the files hold, on this day. Default: the clock's."),
]
Period = Annotated[
    str | None,
    Option("--period", metavar="PERIOD", help="Default: the oldest that is not yet published."),
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The run folder. Default: runs/<the config's name>.")
]
DataDir = Annotated[
    Path | None,
    Option(metavar="DIR", help="The base of relative paths. Default: the config's folder."),
]
Precision = Annotated[Literal["float64", "float32"] | None, Option(help="Default: float64.")]
Models = Annotated[
    list[str] | None,
    Option("--model", metavar="NAME", help="Run only this model, or pattern. May be repeated."),
]
Force = Annotated[
    bool, Option("--force", help="Replace files that jaxnow did not write. Never an input.")
]
Device = Annotated[
    Literal["auto", "cpu", "gpu", "tpu"] | None,
    Option(help="Default: an accelerator if there is one."),
]
