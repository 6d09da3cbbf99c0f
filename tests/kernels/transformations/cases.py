"""Tiny calls of every public kernel. A case's defaults are its inputs, and all of them are traced.

Sizes differ between axes, so that a wrong annotation shows. An input without axes is also given as
a Python number.
"""

# ruff: noqa: B008

import jax
import jax.numpy as jnp
import numpy as np

from tests.kernels.transformations.shapes import k

SMOOTH, ROUGH, TRACED = [], [], []  # with a derivative; without; and too slow to compile here
rng = np.random.default_rng(0)
SEED, NAN, INF = np.array([1, 2], np.uint32), np.nan, np.inf
a = np.array


def smooth(case):
    SMOOTH.append(case)
    return case


def rough(case):
    ROUGH.append(case)
    return case


def normal(*shape, gaps=()):
    values = rng.normal(size=shape)
    values.flat[list(gaps)] = NAN
    return values


def positive(*shape):
    return rng.uniform(0.5, 1.5, shape)


def covariance(size):
    return np.cov(normal(size, 3 * size)) + np.eye(size)


def key(seed):
    return jax.random.wrap_key_data(seed)


STATE_SPACE = (0.4 * normal(2, 2), normal(2, 2), normal(5, 1, 2), positive(1), normal(2), normal(1))
VALUES = normal(5, 1, gaps=[2])


@smooth
def kalman(fields=STATE_SPACE, values=VALUES, seed=SEED):
    model = k.state_space.StateSpace(*fields)
    start = k.state_space.stationary_start(model)
    return (
        k.state_space.kalman_filter(model, start, values),
        k.state_space.log_likelihood(model, start, values),
        k.state_space.draw_states(key(seed), model, start, values),
    )


@smooth
def diffuse_smoother(fields=STATE_SPACE, values=VALUES, marked=a([True, False])):
    model = k.state_space.StateSpace(*fields)
    return k.state_space.kalman_smoother(model, k.state_space.diffuse_start(model, marked), values)


@smooth
def parallel_forms(fields=(a([[0.7]]), a([[0.9]]), a([[1.1]]), a([0.5])), values=VALUES):
    model, start = k.state_space.StateSpace(*fields), k.state_space.Start(fields[3], fields[0])
    return (
        k.state_space.parallel_filter(model, start, values),
        k.state_space.parallel_smoother(model, start, values),
    )


WISHART = (0.2 * normal(5, 2), 0.3 * covariance(5), covariance(2))


@smooth
def conjugate_var(data=normal(9, 2), prior=WISHART, dof=a(6.0)):
    x, y = k.var.lagged(data, 2)
    x, prior = jnp.pad(x, ((0, 0), (0, 1)), constant_values=1), (*prior, dof)
    prior = k.var.NormalInverseWishart(*prior)
    return k.var.update(prior, x, y), k.var.log_marginal_likelihood(prior, x, y)


@smooth
def minnesota(
    rows=(normal(7, 3), normal(7, 2), positive(7)),
    prior=(normal(3, 2), positive(3), covariance(2)),
    tightness=a(0.3),
    dof=a(11.0),
    variables=a(2.0),
):
    sample = k.var.spectrum(*rows, *prior)
    _, root, *_ = posterior = k.var.posterior_at(sample, tightness, dof)
    # The singular vectors' signs are arbitrary.
    return posterior._replace(root=root @ root.T), k.var.tightness_nodes(sample, dof, variables, 4)


@smooth
def var_paths(
    coefficients=0.3 * normal(6, 2),
    impact=covariance(2),
    recent=normal(2, 2),
    shocks=normal(3, 2),
    conditions=(normal(4, 3, 2) * a([1, 1, 1, 0])[:, None, None], a([0.3, -1, 0.5, 0])),
    exogenous=normal(3, 1),
):
    return (
        k.var.path(coefficients, recent, shocks, exogenous),
        k.var.conditional_path(coefficients, impact, recent, shocks, *conditions, exogenous)[0],
    )


@smooth
def var_responses(slopes=0.3 * normal(4, 2), errors=covariance(2), order=a([1, 0])):
    responses = k.var.cholesky_responses(slopes, errors, 3, order)
    return (
        responses,
        k.var.generalised_responses(slopes, errors, 3),
        k.var.variance_shares(responses),
    )


@smooth
def nested_updates(mean=normal(3), errors=covariance(3), values=normal(3, gaps=[2])):
    return k.var.nested_updates(mean, errors, values)


@smooth
def var_draws(
    posterior=WISHART,
    recent=normal(2, 2),
    known=normal(3, 2, gaps=[1, 2, 4, 5]),
    picks=a([[0, 0], [0, 1], [1, 0], [2, 1]]),
    steps=a(2),
    period=a(7),
    volatility=(a(0.1), a(8.0), a(0.3), a(0.9)),
    seed=SEED,
):
    # A gamma variate's derivative is not that of its rejection sampler, so `dof` is held.
    posterior, law = (
        k.var.NormalInverseWishart(*posterior, 9.0),
        k.var.CommonVolatility(*volatility),
    )
    return (
        k.var.draw_parameters(key(seed), posterior),
        k.var.simulate(key(seed), posterior, recent, known, picks, 6, steps, period, law),
    )


@smooth
def gaussian(
    prior=(normal(4), covariance(4)),
    sums=normal(3, 4),
    values=normal(3, gaps=[1]),
    noise=a(0.2),
    draws=normal(5, 4),
):
    prior = k.gaussian.Gaussian(*prior)
    return (
        k.gaussian.condition(prior, sums, values, noise),
        k.gaussian.news(prior, sums, values),
        k.gaussian.condition_draws(prior, sums, values, draws),
    )


@smooth
def disaggregation(
    totals=a([3.0, 3.2, NAN, 3.1, 3.5, 3.4]),
    indicators=normal(12, 1),
    guide=0.01 * normal(12),
    rho=a(0.6),
    penalty=a(2.0),
):
    fit = k.disaggregation.fit_growth(totals, guide, indicators, penalty)
    return (
        k.disaggregation.chow_lin(totals, indicators, rho),
        k.disaggregation.fernandez(totals, indicators),
        k.disaggregation.spread_growth(totals, fit.growth, fit.lasting, fit.lasting),
    )


@smooth
def lag_weights(theta=a([0.2, -0.1]), shape=a([1.5, 3.0]), count=a(4)):
    k.midas.basis("legendre", 5)
    return k.midas.exp_almon(theta, 5, count), k.midas.beta(shape, 5, count)


@smooth
def score_driven(
    cuts=a([-0.5, 0.7]),
    dynamics=(normal(1), 0.3 * positive(2, 1), positive(1, 1), positive(1, 1)),
    initial=normal(1),
    categories=a([0, 2, 1, 1]),
    indicator=(normal(4, 3, gaps=[4]), positive(3), a(0.5)),
):
    return k.score_driven.score_filter(
        k.score_driven.ordered_logit(cuts),
        k.score_driven.Dynamics(*dynamics),
        initial,
        categories.astype(cuts.dtype),
        k.score_driven.Indicator(lambda x, f: -((x - f[0]) ** 2) / 2, *indicator),
    )


DLM_PRIOR = (normal(2), positive(2), a(5.0), a(0.7))


@smooth
def dlm(
    x=normal(2, 5),
    y=normal(5),
    weight=a([0, 1.2, 0, 0.8, 1]),
    prior=DLM_PRIOR,
    start=a(1),
    ahead=a(2),
    normals=normal(2, 5),
):
    discounts = k.dlm.Discounts(0.95, 0.9)
    filtered = k.dlm.filter_(x, y, weight, k.dlm.Prior(*prior), discounts, start)
    precision = k.dlm.sample_precisions(k.dlm.shock_shapes(filtered.dof, discounts), discounts)
    return (
        k.dlm.smooth(filtered, discounts),
        k.dlm.sample_states(filtered, precision, normals, discounts),
        k.dlm.forecast(filtered.at(-1), x[:, 0], discounts, ahead),
    )


@rough
def synthesis(
    y=normal(5),
    agents=(normal(1, 5, 1), positive(1, 5, 1), 5 * positive(1, 5, 1)),
    prior=DLM_PRIOR,
    start=a(0),
    seed=SEED,
):
    parts = k.synthesis.Agents(*agents), k.dlm.Prior(*prior), start
    problem = k.synthesis.Problem(y, y == y, *parts)
    return k.synthesis.sample(problem, k.dlm.Discounts(0.95, 0.9), key(seed), 3, 2)


@smooth
def dependence(states=covariance(3)):
    return k.synthesis.dependence(states)


@smooth
def summaries(loc=normal(2, 3), scale=positive(3), dof=a([4, 9, INF]), weight=a(1.0), x=a(0.4)):
    density = k.density.mixture(loc, scale, dof, weight)
    return (
        k.density.mean(density),
        k.density.variance(density),
        k.density.cdf(density, x),
        k.density.cdf(density, loc[:, 0]),  # at a component's very centre
        k.density.log_density(density, x),
    )


@smooth
def draws_to_a_density(draws=normal(12), weight=positive(12), dof=a(7.0)):
    return k.density.merge(k.density.from_draws(draws, weight, dof=dof), 4)


@smooth
def scores(
    loc=a([-1.0, 0.4, 2.0]),
    # The fixed grid serves the first; the others have a narrow mode, a point, and points alone.
    scale=a([[1, 0.8, 1.2], [1, 0.01, 1.2], [1, 0, 1.2], [0, 0, 0]]),
    dof=a([5, INF, 8]),
    weight=a([0.3, 0.45, 0.25]),
    outcome=a(0.7),
):
    def one(scale):
        density = k.density.mixture(loc, scale, dof, weight)
        return k.density.crps(density, outcome), k.density.weighted_crps(density, outcome)

    return jax.lax.map(one, scale)


@smooth
def quantiles(
    loc=a([-1.0, 0.4, 2.0]),
    scale=a([[1, 0.8, 1.2], [1, 0, 1.2], [0, 0, 0]]),
    dof=a([5, INF, 8]),
    weight=a([0.3, 0.45, 0.25]),
    levels=a([0.1, 0.5, 0.9]),
):
    densities = k.density.mixture(jnp.broadcast_to(loc, scale.shape), scale, dof, weight)
    return jax.lax.map(lambda density: k.density.quantiles(density, levels), densities)


@smooth
def forecast_tests(
    gaps=normal(12, gaps=[11]),
    actual=normal(12),
    pit=np.append(rng.uniform(size=11), NAN),
    lags=a(1),
    horizon=a(2),
    window=a(4),
    seed=SEED,
):
    return (
        k.inference.diebold_mariano(gaps, horizon),
        k.inference.mincer_zarnowitz(gaps, actual, lags),
        k.inference.pit_uniformity(pit, lags),
        k.inference.fluctuation(key(seed), gaps, window, lags, simulations=9),
    )


@rough
def confidence_set(losses=positive(7, 3), count=a(7), block=a(2.0), seed=SEED):
    counts = k.inference.stationary_bootstrap(key(seed), 7, count, block, 20)
    return k.inference.confidence_set(losses, counts)


@smooth
def mixing(draws=normal(2, 12, 3).cumsum(1)):
    return k.mcmc.split_r_hat(draws), k.mcmc.effective_size(draws)


@rough
def chains(slope=a(0.5), start=normal(3), seed=SEED):
    def step(key, state):
        return slope * state + k.random.normal(key, (3,), state.dtype)

    def init(key):
        return start + k.random.uniform(key, (3,), start.dtype)

    return k.mcmc.run_chains(key(seed), init, step, jnp.square, draws=4, warmup=2)


@rough
def nuts(y=normal(3), seed=SEED):
    import numpyro

    def model():
        centre = numpyro.sample("centre", numpyro.distributions.Normal())
        numpyro.factor("y", -((y - centre.astype(y.dtype)) ** 2).sum().astype(centre.dtype) / 2)
        return centre.astype(y.dtype)

    return k.mcmc.nuts(key(seed), model, draws=2, warmup=2, chains=1)


@rough
def gamma(concentration=a([0.4, 3.0]), dof=a(5.0), seed=SEED):
    """Their derivatives hold ranks fixed, not random numbers: see test_random.py."""
    dtype = concentration.dtype
    return (
        k.random.gamma(key(seed), concentration),
        k.random.gamma(key(seed), dof, (3,)).astype(dtype),
        k.random.chi_square(key(seed), dof, (3,)).astype(dtype),
    )


@smooth
def maximum(centre=0.2 * normal(3), curvature=covariance(3), start=0.1 * normal(3), limit=a(50)):
    def objective(point):
        return centre.sum() - (point - centre) @ curvature @ (point - centre) / 2

    # With the exact covariance the search ends on the top itself. The last parameter is held.
    exact = jnp.pad(jnp.linalg.inv(curvature[:2, :2]), (0, 1))
    return k.optimise.maximise(objective, start, exact, limit, longest_step=5.0)


@smooth
def gp_algebra(
    inputs=normal(5, 2),
    y=normal(5),
    seen=a([True, True, False, True, True]),
    noise=positive(5),
    signal=a(1.3),
    inverse_length=a(0.6),
):
    distances = k.gp.squared_distances(inputs)
    factor = k.gp.factorise(
        k.gp.correlation(distances, inverse_length, seen), signal, noise, y, seen
    )
    return factor, k.gp.predict(factor, distances[2], signal, inverse_length, seen)


@rough
def volatility(errors=normal(6, gaps=[2]), scale=a(0.8), last=a(4), seed=SEED):
    model = k.volatility.Volatility(tails="student_t", step_scale=scale)
    state = k.volatility.step(key(seed), model, k.volatility.init(model, errors), errors)
    return state, k.volatility.forecast(key(seed), model, state, 3, last)


@smooth
def volatility_forecast(errors=normal(6, gaps=[2]), scale=a(0.2), seed=SEED):
    model = k.volatility.Volatility(step_scale=scale)
    return k.volatility.forecast(key(seed), model, k.volatility.init(model, errors), 3)


@rough
def gp_sampler(y=normal(5), inputs=normal(5, 2), signal=a(1.3), length=a(0.2), seed=SEED):
    distances, errors = k.gp.squared_distances(inputs), k.volatility.Volatility("constant")
    problem = k.gp.Regression(y, y == y, lambda _: distances, 0, errors, signal, length)
    return k.gp.step(key(seed), problem, k.gp.init(key(seed), problem))


@rough
def horseshoe(y=normal(5), x=normal(5, 2), scales=a(0.7), seed=SEED):
    errors = k.volatility.Volatility("constant")
    problem = k.horseshoe.Regression(y, y == y, lambda _: x, 0, errors, scales)
    return k.horseshoe.step(key(seed), problem, k.horseshoe.init(key(seed), problem))


@rough
def mixed_var(
    values=normal(7, 2),
    gaps=(np.arange(7) == 3)[:, None],
    sums=normal(7, 1, gaps=[0, 1, 3, 5]),
    aggregation=a([[0.5, 0.5]]),
    explained=np.arange(7) > 0,
    prior=(a([0.5, 0.0]), a([True, True])),
    seed=SEED,
):
    panel = k.mixed_var.Panel(values, gaps, sums, aggregation, explained)
    prior = k.mixed_var.Prior(*prior, 1, fat_tails=True)
    return k.mixed_var.step(key(seed), prior, panel, k.mixed_var.init(key(seed), prior, panel))


@smooth
def mixed_var_window(
    parameters=(0.3 * normal(3, 2), np.linalg.cholesky(covariance(2))),
    rows=(normal(5, 2), np.arange(5) > 0, np.arange(5) < 3),
    unknown=a([[2, 1], [3, 0], [3, 1], [4, 1]]),
    sums=(a([[0.5, 0, 0.5, 0]]), normal(1)),
    picks=(normal(3, 4), normal(3)),
    seed=SEED,
):
    window = k.mixed_var.Window(*rows, unknown, *sums, *picks)
    return k.mixed_var.window_moments(key(seed), k.mixed_var.Parameters(*parameters), window, 6.0)


FINE, COARSE = normal(12, 3, gaps=[13, 34, 35]), normal(12, 1, gaps=[*range(0, 12, 2), 11])
PANEL = k.factor.panel_of(FINE, COARSE, k.factor.triangular_weights(2)[None], 1)
SCALES = k.factor.plain_scales(FINE, COARSE, 1)
STRUCTURE = k.factor.Structure(np.ones((4, 1), bool), a([[True]]), a([0.0]), a([0]))
FACTORS = k.factor.Parameters(positive(4, 1), a([[0.6]]), a([[0.9]]), 0.3 * normal(4), positive(4))


@smooth
def factor_moments(
    model=(FACTORS, STRUCTURE, PANEL, SCALES), cells=a([[11, 3], [11, 1], [4, 1], [2, 0], [11, 2]])
):
    return k.factor.log_likelihood(*model), k.factor.cell_moments(*model, cells)


@rough
def factor_estimate(model=(STRUCTURE, PANEL, SCALES), settings=(a(1e-5), a(4), a(0.1))):
    """Factors are identified only up to a rotation, so their maximum has no derivative."""
    return k.factor.estimate(k.factor.starting_values(*model, 1), *model, *settings)


LAYOUT = k.bridge.Layout(
    a([1, 1, 3]), a([True, False, True]), a([0.01, 0, 0]), a([0.2, 0, 0]), a([False] * 3)
)
MONTHS = normal(30, 3, gaps=[4, 87, 88, *(3 * m + 2 for m in range(30) if m % 3 < 2)])


@smooth
def aggregate(months=MONTHS, first=a(0), layout=LAYOUT):
    return k.bridge.aggregate(months, first, layout, 3)


@smooth
def bridge(
    months=MONTHS,
    first=a(0),
    layout=LAYOUT,
    targets=normal(10, 1, gaps=[9]),
    terms=(a([[0, 1, 2, 3]]), a([[0, 0, 0, 1]]), a([[0.2, 0, 0, 0]]), a([[True] * 4])),
    prior=(5 * positive(1, 4), a([[0.5, 0.5, 0, 0]]), a([0.01])),
    half_life=a([20.0]),
    picks=a([15, 19]),
):
    parts = k.bridge.Terms(*terms), k.bridge.Prior(*prior), half_life
    estimates, errors = k.bridge.estimate(k.bridge.Sample(months, first, layout, targets, *parts))
    recent, later = months[-6:], jnp.array([False, True])
    edge = k.bridge.Edge(recent, jnp.zeros_like(recent), first, targets[-2:], later, picks)
    return errors, k.bridge.path(estimates, edge)


def learnt_parts(months, layout, targets, settings):
    terms = k.bridge.Terms(
        jnp.array([[2, 2, 0, 0, 1, 1]]),
        jnp.array([[1, 2, 0, 1, 0, 1]]),
        jnp.zeros((1, 6), months.dtype),
        jnp.zeros((1, 6), bool),
    )
    prior = k.bridge.Prior(terms.mean, terms.mean, terms.mean[:, 0])
    sample = k.bridge.Sample(months, 0, layout, targets, terms, prior, terms.mean[:, 0])
    recent, later = months[-9:], jnp.array([False, False, True])
    edge = k.bridge.Edge(recent, jnp.zeros_like(recent), 0, targets[-3:], later, jnp.array([20]))
    hints = k.bridge.Hints(jnp.array([[1, 0]]), jnp.ones(1, months.dtype))
    cases = jax.tree.map(lambda part: part[None], k.bridge.case(sample, edge, hints))
    return k.bridge.Settings(*settings), sample, hints, cases


PAIRS = ("correlation", "own_lags", "persistence", "own_penalties", "aftershocks")
SETTINGS = [
    0.5 * positive(2) if name in PAIRS else positive() for name in k.bridge.Settings._fields
]
LEARNT = (
    MONTHS[:, :2],
    jax.tree.map(lambda part: part[:2], LAYOUT),
    normal(10, 1, gaps=[9]),
    SETTINGS,
)


@smooth
def learnt_backtest(inputs=LEARNT):
    settings, *_, cases = learnt_parts(*inputs)
    return k.bridge.backtest(settings, cases)


@TRACED.append
def learning(inputs=LEARNT, outcomes=normal(1), usual=positive(1), seed=SEED):
    """Their parts are those of `backtest`, and `learn` is a loop over its gradient."""
    settings, sample, hints, cases = learnt_parts(*inputs)
    return (
        k.bridge.estimate_learnt(settings, sample, hints),
        k.bridge.learn(settings, cases, outcomes, usual, usual, key(seed), 2, 3),
    )
