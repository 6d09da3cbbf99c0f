from pathlib import Path

import numpy as np
import pytest

import jaxnow

CONFIGS = Path(__file__).parents[2] / "configs"
# RMSE at the ends of months 2 to 4, from an independent implementation on the same vintages.
REFERENCE = {
    "ar2": [1.80, 1.81, 1.81],
    "small": [1.54, 1.35, 1.34],
    "medium": [1.45, 1.31, 1.32],
    "large": [1.41, 1.42, 1.47],
}


@pytest.mark.slow
def test_rmse_is_that_of_an_independent_implementation(data_dir, tmp_path):
    run = jaxnow.backtest(CONFIGS / "stacked_bvar.toml", data_dir=data_dir, out=tmp_path)
    rows = run.forecasts[run.forecasts["position"].between(2, 4)]
    # The reference has month 4's end, which lies after the release and so is not scored.
    assert rows.loc[rows["position"] == 4, "actual"].count() == 2 * len(REFERENCE)  # two delays
    errors = rows["mean"] - rows.groupby("period")["actual"].transform("first")
    squares = (errors**2).groupby([rows["model"], rows["position"]])
    assert (squares.count() == 80).all()
    found = np.sqrt(squares.mean()).unstack().loc[list(REFERENCE)]
    np.testing.assert_allclose(found, list(REFERENCE.values()), atol=0.06)
