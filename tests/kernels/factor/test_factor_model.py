import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxnow.kernels import factor
from jaxnow.kernels.factor.idiosyncratic import fill_gaps
from tests import factor_peer

MONTHS, LAGS, BLOCKS = 120, 2, [0, 0, 1]
LOADS = np.array([[True, True, block] for block in (1, 1, 1, 0, 0, 0, 1, 0)], bool)
STRUCTURE = factor_peer.structure(LOADS, BLOCKS)
CELLS = np.array([[119, 6], [116, 6], [116, 7], [116, 0], [115, 0], [115, 3], [116, 3], [110, 1]])


def awkward():
    """A blank row, blank cells, a late start, long gaps that overlap, and a ragged edge."""
    fine, coarse = factor_peer.simulate(MONTHS, 6, 2, factors=2)
    fine[30], fine[41, 2], fine[40:42, 0], fine[:50, 5] = np.nan, np.nan, np.nan, np.nan
    fine[60:70, 1], fine[64:90, 2], fine[105:113, 1], coarse[53, 0] = np.nan, np.nan, np.nan, np.nan
    fine[117:], coarse[117:], coarse[116, 0], fine[115:, 3] = np.nan, np.nan, np.nan, np.nan
    return fine, coarse


@pytest.fixture(scope="module")
def parameters():
    rng = np.random.default_rng(1)
    linked = np.tile(STRUCTURE.linked, LAGS)
    return factor.Parameters(
        rng.normal(size=LOADS.shape) * LOADS * 0.5,
        (0.5 * np.eye(3, 6) + 0.15 * rng.normal(size=(3, 6))) * linked,
        np.array([[1, 0, 0], [0.3, 0.8, 0], [0, 0, 0.6]]),
        np.array([0.5, 0.95, -0.9, 0.3, 0, 0.7, 0.4, -0.2]),
        rng.uniform(0.1, 0.6, 8),
    )


@jax.jit
def answers(parameters, panel):
    arguments = parameters, STRUCTURE, panel, factor.plain_scales(*panel[:2], 3)
    return factor.log_likelihood(*arguments), *factor.cell_moments(*arguments, CELLS)


def smoothed_by_peer(parameters, fine, coarse):
    model = factor_peer.peer(fine, coarse, LOADS, BLOCKS, LAGS)
    model.ssm.tolerance = 0
    return model.smooth(factor_peer.peer_parameters(model, parameters, LOADS))


def test_likelihood_and_nowcasts_equal_dynamic_factor_mq(parameters):
    fine, coarse = awkward()
    panel = factor_peer.panel(fine, coarse, LAGS)
    assert panel.capture.shape[1] == 2
    height, mean, covariance = answers(parameters, panel)
    theirs = smoothed_by_peer(parameters, fine, coarse)
    predicted = theirs.get_prediction(information_set="smoothed")
    rows, columns = CELLS.T
    assert_allclose(height, theirs.llf, rtol=0, atol=1e-8)
    assert_allclose(mean, predicted.predicted_mean.to_numpy()[rows, columns], rtol=0, atol=1e-8)
    variance = predicted.var_pred_mean[rows, columns, columns]
    assert_allclose(np.diag(covariance), variance, rtol=0, atol=1e-8)


def test_news_weights_and_impacts_equal_dynamic_factor_mq(parameters):
    fine, coarse = awkward()
    table = np.hstack([fine, coarse])
    released = [1, 5, 6, 7]  # GDP, two months of one series, and a value inside a long gap
    table[tuple(CELLS[released].T)] = values = np.array([0.7, -1.2, 0.4, 2.0])
    _, mean, covariance = answers(parameters, factor_peer.panel(fine, coarse, LAGS))
    weights = np.linalg.solve(covariance[np.ix_(released, released)], covariance[released, 0])

    before = smoothed_by_peer(parameters, fine, coarse)
    after = smoothed_by_peer(parameters, table[:, :6], table[:, 6:])
    news = after.news(
        before, impact_date="1979-12", impacted_variable="q0", comparison_type="previous"
    )
    order = np.lexsort(CELLS[released].T[::-1])
    details = news.details_by_impact
    assert_allclose(weights[order], details["weight"], rtol=0, atol=1e-8)
    impacts = weights * (values - np.asarray(mean)[released])
    assert_allclose(impacts[order], details["impact"], rtol=0, atol=1e-8)


def test_two_noisy_readings_of_one_factor_each_weigh_a_third():
    parameters = factor.Parameters(
        np.ones((3, 1)), np.zeros((1, 1)), np.ones((1, 1)), np.zeros(3), np.ones(3)
    )
    panel = factor.panel_of(np.full((2, 3), np.nan), np.zeros((2, 0)), np.zeros((0, 1)), 1)
    structure = factor_peer.structure(np.ones((3, 1), bool), [0])
    cells = np.array([[1, 0], [1, 1], [1, 2]])
    arguments = parameters, structure, panel, factor.plain_scales(*panel[:2], 1), cells
    _, covariance = jax.jit(factor.cell_moments)(*arguments)
    assert_allclose(np.linalg.solve(covariance[1:, 1:], covariance[1:, 0]), 1 / 3)


def test_gaps_are_filled_from_the_exact_bridge():
    rng = np.random.default_rng(0)
    variances, terms = rng.uniform(0.5, 2, (7, 1)), np.full((7, 1), np.nan)
    terms[[2, 5], 0] = 1.0, -2.0
    fill = jax.jit(jax.vmap(lambda z: fill_gaps(np.array([-0.8]), variances, terms, z[:, None])))
    draws = np.asarray(fill(np.eye(8, 7)))[..., 0]
    lag = np.subtract.outer(np.arange(7), np.arange(7))
    root = np.tril((-0.8) ** np.abs(lag)) * np.sqrt(variances[:, 0] / [0.36, *[1] * 6])
    prior = root @ root.T
    gain = np.linalg.solve(prior[np.ix_([2, 5], [2, 5])], prior[[2, 5]]).T
    slope = draws[:-1] - draws[-1]
    assert_allclose(draws[-1], gain @ [1, -2], atol=1e-12)
    assert_allclose(slope.T @ slope, prior - gain @ prior[[2, 5]], atol=1e-12)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Maximum Likelihood optimization failed")
def test_em_reaches_the_peak_of_the_peers_likelihood():
    fine, coarse = factor_peer.simulate(240, 5, 1)
    fine[30], fine[41, 2], fine[:50, 4], fine[60:70, 1] = np.nan, np.nan, np.nan, np.nan
    loads = np.ones((6, 1), bool)
    structure, panel = factor_peer.structure(loads, [0]), factor_peer.panel(fine, coarse, 1)

    @jax.jit
    def fit(iterations):
        arguments = structure, panel, factor.plain_scales(*panel[:2], 1)
        return factor.estimate(factor.starting_values(*arguments, 1), *arguments, 1e-8, iterations)

    found, early = fit(500), fit(2)
    assert found.converged and not early.converged and found.iterations < 40
    assert early.log_likelihood < found.log_likelihood - 0.5
    model = factor_peer.peer(fine, coarse, loads, [0], 1)
    ours = factor_peer.peer_parameters(model, found.parameters, loads)
    assert_allclose(found.log_likelihood, model.loglike(ours), rtol=0, atol=1e-6)
    polished = model.fit(ours, method="lbfgs", maxiter=8, disp=False, return_params=True)
    assert model.loglike(polished) - found.log_likelihood < 0.05
