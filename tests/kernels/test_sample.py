import numpy as np
import pytest
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima_process import arma2ma

from jaxnow.kernels.sample.lags import embed, forecast_error_correlation
from jaxnow.kernels.sample.scales import column_quantiles, ends_at_a_new_level, is_outlier


def test_quantiles_are_numpys():
    rng = np.random.default_rng(0)
    table = np.where(rng.random((40, 5)) < 0.2, np.nan, rng.normal(size=(40, 5)))
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(column_quantiles(table, levels), np.nanquantile(table, levels, 0))


@pytest.mark.parametrize(
    ("ending", "outliers"),
    [
        ([30], [True]),
        ([30, 30, 30], [True] * 3),
        ([25, 30, 28, 33], [False] * 4),
        ([-25, np.nan, -30, -28, np.nan, -33], [False] * 6),
        ([30, -30, 30, -30], [True] * 4),
        ([-90, 20, 20, 20, 20, 90], [True, *[False] * 4, True]),
    ],
)
def test_a_lasting_move_is_no_outlier(ending, outliers):
    values = np.append(np.random.default_rng(0).normal(size=100), ending)
    assert is_outlier(values).tolist() == [False] * 100 + outliers
    beside = np.column_stack([np.arange(len(values)), values])
    assert (
        is_outlier(beside) == np.column_stack([0 * is_outlier(values), is_outlier(values)])
    ).all()


def test_a_new_level_is_told_from_a_trend_a_spike_and_a_move_that_has_ended():
    noise = np.random.default_rng(0).normal(size=100)
    time = np.arange(100)
    for count in (4, 10, 40):
        assert ends_at_a_new_level(noise - 12 * (time >= 100 - count))
    for other in (time, np.exp(time / 40) * 50, 12 * (time > 96), 12 * (abs(time - 85) < 9)):
        assert not ends_at_a_new_level(noise + other)


def test_rows_hold_a_period_and_then_its_lags():
    assert embed(np.arange(8).reshape(4, 2), 2).tolist() == [[4, 5, 2, 3, 0, 1], [6, 7, 4, 5, 2, 3]]


def test_the_correlation_of_forecast_errors_is_statsmodels():
    values = np.convolve(np.random.default_rng(1).normal(size=200), [1, 0.8, 0.4], "valid")
    slopes = yule_walker(values, 3, method="mle")[0]
    psi = arma2ma(np.append(1, -slopes), [1], 5)
    covariance = np.array(
        [
            [psi[: min(i, j) + 1] @ psi[abs(i - j) : max(i, j) + 1] for j in range(5)]
            for i in range(5)
        ]
    )
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        forecast_error_correlation(values, 3, 5), covariance / np.outer(sd, sd)
    )


def test_the_volatilitys_levels_follow_their_recursion_row_by_row():
    from jaxnow.kernels.sample import common_volatility as volatility

    distances = np.random.default_rng(0).standard_t(1, 200) ** 2
    dof, gain = (part[volatility._GAINS > 0] for part in (volatility._DOFS, volatility._GAINS))
    levels = [np.zeros(len(dof))]
    for distance in distances:
        step = np.log((dof + distance * np.exp(-levels[-1])) / (dof + 3))
        levels.append(0.95 * (levels[-1] + gain * step))
    found = volatility._levels(distances, 3, np.zeros((len(dof), 201)))
    np.testing.assert_allclose(found.T, levels, atol=1e-11)
