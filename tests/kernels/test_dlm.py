"""The information-form DLM against the textbook recursions (West and Harrison, 1997)."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy import signal

from jaxnow.kernels import dlm
from jaxnow.kernels.tuning import width
from jaxnow.kernels.tuning.running_sum import discounted_sum

DISCOUNTS = dlm.Discounts(0.96, 0.9)
LENGTH, START = 40, 3


def example(size):
    rng = np.random.default_rng(size)
    x, weight = rng.normal(size=(size, LENGTH)), rng.uniform(0.5, 2, LENGTH)
    weight[:START] = weight[[10, 11, 25]] = 0
    prior = dlm.Prior(rng.normal(size=size), rng.uniform(0.5, 2, size), 4.0, 0.3)
    return x, x.sum(0) + rng.normal(size=LENGTH), weight, prior


def textbook(x, y, weight, prior):
    """Each period's m, C / s, n and s, and its one-step forecast."""
    (delta, beta), (m, _, n, s) = DISCOUNTS, prior
    c, rows = np.diag(s / prior.precision), []
    for f, value, w in zip(x.T[START:], y[START:], weight[START:], strict=True):
        c, n = c / delta, beta * n
        forecast = (f @ m, np.sqrt(f @ c @ f + s), n)
        if w:
            q, error = f @ c @ f + s / w, value - f @ m
            gain, ratio = c @ f / q, (n + error**2 / q) / (n + 1)
            m, c, n, s = m + gain * error, ratio * (c - q * np.outer(gain, gain)), n + 1, ratio * s
        rows.append((m, c / s, n, s, forecast))
    return [np.array(part) for part in zip(*rows, strict=True)]


def filtered(x, y, weight, prior):
    return dlm.filter_(x, y, weight, prior, DISCOUNTS, START)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize("discount", [0.5, 1.0])
@pytest.mark.parametrize("wide", [False, True])
def test_the_running_sum_is_the_recurrence(discount, backward, wide):
    values, step = np.random.default_rng(0).normal(size=(3, 37)), -1 if backward else 1
    expected = signal.lfilter([1], [1, -discount], values[:, ::step])[:, ::step]
    with width.wide(wide):
        found = jax.jit(partial(discounted_sum, discount=discount, backward=backward))(values)
    np.testing.assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("size", [3, 11])
def test_filter_and_forecast_are_the_textbooks_through_gaps_and_padding(size):
    data = example(size)
    mean, cov, dof, variance, forecasts = textbook(*data)

    @jax.jit
    def run(*data):
        found = filtered(*data)
        return found.mean, found.at(-1), dlm.forecast(found.at(9), data[0][:, 12], DISCOUNTS, 3)

    path, last, ahead = run(*data)
    np.testing.assert_allclose(path.T[START:], mean, atol=1e-9)
    np.testing.assert_allclose(np.linalg.inv(last.root @ last.root.T), cov[-1], atol=1e-9)
    np.testing.assert_allclose([last.dof, last.variance], [dof[-1], variance[-1]], rtol=1e-9)
    np.testing.assert_allclose(ahead, forecasts[12 - START], rtol=1e-9)


def test_sampler_and_smoother_are_the_backward_recursions():
    data, rng = example(3), np.random.default_rng(1)
    (delta, beta), (mean, cov, dof, variance, _) = DISCOUNTS, textbook(*data)
    normals, shocks = rng.normal(size=(3, LENGTH)), rng.gamma(1, size=LENGTH)

    @jax.jit
    def run(*data):
        found = filtered(*data)
        precision = dlm.sample_precisions(shocks, DISCOUNTS)
        states = dlm.sample_states(found, precision, normals, DISCOUNTS)
        return states, dlm.shock_shapes(found.dof, DISCOUNTS), dlm.smooth(found, DISCOUNTS)

    states, shapes, (smoothed, sd, harmonic) = run(*data)
    precision = state = centre = spread = expected = 0
    for t in reversed(range(len(mean))):
        own, share = (1, 1) if t == len(mean) - 1 else (1 - beta, 1 - delta)
        precision = beta * precision + shocks[START + t]
        root = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(cov[t]))).T
        noise = np.sqrt(share / precision) * root @ normals[:, START + t]
        state = delta * state + share * mean[t] + noise
        centre = delta * centre + share * mean[t]
        expected = beta * expected + own / variance[t]
        spread = delta**2 * spread + share * np.diag(cov[t]) / expected
        found = [part[..., START + t] for part in (states, smoothed, sd, shapes, harmonic)]
        wanted = [state, centre, np.sqrt(spread), own * dof[t] / 2, 1 / expected]
        np.testing.assert_allclose(np.hstack(found), np.hstack(wanted), atol=1e-9)
