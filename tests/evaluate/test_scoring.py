import numpy as np
import pandas as pd
import pytest
import scoringrules

from jaxnow.evaluate.scoring import DENSITY, SCORES, summarise


def test_each_row_gets_the_rule_that_suits_it():
    mixtures = [
        ([1], [1], [2], [np.inf]),
        ([0.5, 0.5], [-9, 9], [0.01, 0.01], [np.inf, np.inf]),
        ([1], [3], [0], [np.inf]),
        ([], [], [], []),
        ([1], [1], [2], [np.inf]),
    ]
    rows = [[np.array(part, float) for part in mixture] for mixture in mixtures]
    table = pd.DataFrame(rows, [9, 7, 5, 3, 1], DENSITY)
    found = summarise(table, np.array([0.5, 0.5, 0.5, 0.5, np.nan]))
    needles = scoringrules.crps_mixnorm(0.5, rows[1][1], rows[1][2], rows[1][0])
    expected = [scoringrules.crps_normal(0.5, 1.0, 2.0), needles, 2.5]
    np.testing.assert_allclose(found.loc[[9, 7, 5], "crps"], expected, rtol=1e-7)
    assert found.loc[3].isna().all()
    assert found.loc[1, SCORES].isna().all()
    assert found.loc[[9, 7, 5], "p_negative"].tolist() == pytest.approx([0.30853754, 0.5, 0])
    assert found.loc[1, "q95"] == pytest.approx(1 + 2 * 1.6448536)
