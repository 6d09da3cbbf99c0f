"""What the desk itself published, against what came out."""

from collections.abc import Iterator

import pandas as pd

from jaxnow.data import periods as calendar
from jaxnow.report import wording
from jaxnow.report.blocks import Block, Text, tables
from jaxnow.report.names import Names

_FEW = 8  # periods


def published_record(rows: pd.DataFrame, names: Names) -> Iterator[Block]:
    """`rows` are one series' of `runs.published.track_record`."""
    series, period = rows["series"].iloc[0], rows["period"].iloc[0]
    count = wording.counted(len(rows), wording.UNITS[calendar.parse(period)[0]])
    error, own = ((rows[name] ** 2).mean() ** 0.5 for name in ("error", "own_error"))
    places = wording.decimals(rows[["mean", "q05", "q95"]].to_numpy().ravel())
    text = (
        f"As published: over {count}, the last nowcast of {names.label(series)} missed by "
        f"{error:.{places}f} {names.points(series, period)} (RMSE)"
    )
    if judged := bool((rows["own"] != rows["mean"]).any()):
        way = "helped" if error < own else "not helped"
        text += f", and the model alone by {own:.{places}f}, so judgement has {way}"
    inside = rows["actual"].between(rows["q05"], rows["q95"]).sum()
    text += f". Outcomes inside its 90% band: {inside} of {len(rows)}."
    yield Text(text + " That is too few to judge by." * (len(rows) < _FEW), "verdict")
    made = names.run.info["records"] if names.run else []
    dates = {one["last_origin"] for one in made if one.get("dated") == "replay"}
    if replays := rows["date"].isin(dates).sum():
        text = f"Made afterwards with --as-of, and not on the day: {replays} of {len(rows)}."
        yield Text(text, "warning")
    rows = rows[::-1]
    said = {name: wording.numbers(rows[name], places=places) for name in rows.select_dtypes(float)}
    table = {
        "Period": rows["period"],
        "Said on": rows["date"],
        "Nowcast": said["mean"],
        **({"Model alone": said["own"]} if judged else {}),
        "90% band": [f"{a} to {b}" for a, b in zip(said["q05"], said["q95"], strict=True)],
        "Came out": said["actual"],
        "Error": said["error"],
    }
    caption = ", ".join(filter(None, ["Published nowcasts", names.units(series, period)]))
    yield from tables(caption, pd.DataFrame(table), ["Period"])
