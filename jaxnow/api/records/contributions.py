"""The table of contributions: what each component adds to a model's mean."""

import pandas as pd

from jaxnow.evaluate.long_table import KEYS

_OTHERS = "other models"


def with_combinations(
    parts: pd.DataFrame, weights: pd.DataFrame, forecasts: pd.DataFrame
) -> pd.DataFrame:
    """Add rows for each combination that has a member with components.

    They are the weighted mean of those members' rows, and one more for the way from there to the
    combination's own mean.
    """
    cell, means = KEYS[1:], forecasts.set_index(KEYS)["mean"]
    weights, found = weights[weights["weight"] > 0], parts
    while len(parts):
        rows = weights.merge(parts.rename(columns={"model": "member"}), on=["member", *cell])
        rows = rows[~rows["model"].isin(found["model"])]
        total = rows.drop_duplicates([*KEYS, "member"]).groupby(KEYS)["weight"].sum()
        weighted = rows.assign(contribution=rows["weight"] * rows["contribution"])
        mean = weighted.groupby([*KEYS, "component"], sort=False)["contribution"].sum()
        mean = mean.reset_index("component").query("component != @_OTHERS")
        mean["contribution"] /= total.reindex(mean.index)
        gap = (means - mean.groupby(KEYS)["contribution"].sum()).dropna()
        gap = gap[gap.abs() > 1e-12 * mean["contribution"].abs().max()]
        others = gap.to_frame("contribution").assign(component=_OTHERS)
        parts = pd.concat([mean, others]).reset_index() if len(mean) else parts[:0]
        found = pd.concat([found, parts[found.columns]], ignore_index=True)
    return found.merge(means.dropna().reset_index()[KEYS])
