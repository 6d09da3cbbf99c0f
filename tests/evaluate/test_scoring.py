import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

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


def test_quantiles_and_chances_are_those_of_the_mixture():
    rng, rows = np.random.default_rng(0), []
    for size, apart in [(1, 1), (2, 50), (5, 1), (40, 3), (256, 1), (3, 1e4)]:
        dof = rng.choice([1.5, 4, 30, np.inf], size)
        scale = np.exp(rng.normal(size=size))
        rows.append([rng.dirichlet(np.ones(size)), apart * rng.normal(size=size), scale, dof])
    found = summarise(pd.DataFrame(rows, columns=DENSITY), np.full(len(rows), np.nan))
    for (weight, loc, scale, dof), row in zip(rows, found.itertuples(), strict=True):
        points = np.array([[row.q05], [row.q16], [row.q50], [row.q84], [row.q95], [0]])
        expected = [0.05, 0.16, 0.5, 0.84, 0.95, row.p_negative]
        np.testing.assert_allclose(stats.t.cdf(points, dof, loc, scale) @ weight, expected, 1e-9)


def test_draws_and_a_point_mass_have_quantiles_too():
    draws = [np.full(101, 1 / 101), np.arange(-10.0, 91), np.zeros(101), np.full(101, np.inf)]
    mixed = [np.array(part) for part in ([0.5, 0.5], [0.0, 0.0], [0.0, 1.0], [np.inf] * 2)]
    found = summarise(pd.DataFrame([draws, mixed], columns=DENSITY), np.full(2, np.nan))
    assert found.loc[0, ["q05", "q50", "p_negative"]].tolist() == pytest.approx([-5, 40, 10 / 101])
    expected = [stats.norm.ppf(0.1), 0, 0.25]
    assert found.loc[1, ["q05", "q50", "p_negative"]].tolist() == pytest.approx(expected, abs=1e-9)
