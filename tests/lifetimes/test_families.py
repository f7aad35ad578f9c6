"""Parametrisations, limits, and how a family takes its parameters."""

import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from censoro.errors import ModelError
from censoro.lifetimes import (
    Exponential,
    Gamma,
    GompertzMakeham,
    LogLogistic,
    LogNormal,
    Lomax,
    Weibull,
)

SCIPY = [
    (Exponential(rate=0.4), stats.expon(scale=2.5)),
    (Weibull(scale=2.0, shape=1.5), stats.weibull_min(1.5, scale=2.0)),
    (LogNormal(mu=0.3, sigma=0.8), stats.lognorm(0.8, scale=np.exp(0.3))),
    (LogLogistic(scale=2.0, shape=3.0), stats.fisk(3.0, scale=2.0)),
    (Gamma(shape=2.5, rate=0.5), stats.gamma(2.5, scale=2.0)),
    (GompertzMakeham(rate=0.1, growth=0.5), stats.gompertz(0.2, scale=2.0)),
    (Lomax(scale=2.0, shape=3.0), stats.lomax(3.0, scale=2.0)),
]
against_scipy = pytest.mark.parametrize(
    ("family", "scipy"), SCIPY, ids=[type(family).__name__ for family, _ in SCIPY]
)


@against_scipy
def test_matches_scipy_on_the_whole_line(family, scipy, x64):
    t = np.array([-1.0, 0.0, 0.1, 1.0, 6.0, np.inf, np.nan])
    survival, log_density = jax.jit(lambda f, t: (f.survival(t), f.log_density(t)))(family, t)
    assert_allclose(survival, scipy.sf(t), rtol=1e-13)
    assert_allclose(log_density, [*scipy.logpdf(t[:-2]), -np.inf, np.nan], rtol=1e-13)


@against_scipy
def test_quantiles_and_their_derivatives(family, scipy, x64):
    p = np.array([1e-6, 0.3, 0.9, 0.0, 1.0, -0.1, 1.1, np.nan])
    value, slope = jax.jit(lambda f, p: jax.jvp(f.quantile, (p,), (jnp.ones_like(p),)))(family, p)
    # SciPy's log-logistic quantile subtracts from 1, and so has ten digits at p = 1e-6.
    assert_allclose(value, scipy.ppf(p), rtol=1e-10)
    assert_allclose(slope[:3], 1 / scipy.pdf(value[:3]), rtol=1e-12)


@pytest.mark.parametrize("family", [Weibull(2.0, 0.5), GompertzMakeham(0.1, 0.5)], ids=repr)
@pytest.mark.parametrize("differentiate", [jax.jacfwd, jax.jacrev])
def test_survival_is_flat_where_it_is_zero_or_one(family, differentiate):
    t = np.array([0.0, 1e30, np.inf])
    slopes = jax.jit(differentiate(lambda f: f.survival(t)))(family)
    assert_array_equal(jax.tree.leaves(slopes), 0)


SHAPES = np.array([0.5, 1.0, 2.0])


@pytest.mark.parametrize(
    ("family", "at_zero", "at_infinity"),
    [
        (Exponential(2.0), 2, 2),
        (Weibull(0.5, SHAPES), [np.inf, 2, 0], [0, 2, np.inf]),
        (LogNormal(0.0, 1.0), 0, 0),
        (LogLogistic(0.5, SHAPES), [np.inf, 2, 0], 0),
        (Gamma(SHAPES, 2.0), [np.inf, 2, 0], 2),
        (GompertzMakeham(2.0, [0.0, 1.0], 1.0), 3, [3, np.inf]),
        (Lomax(2.0, 3.0), 1.5, 0),
    ],
)
def test_limits_of_the_hazard(family, at_zero, at_infinity):
    log_hazard = jax.jit(lambda f, t: f.log_hazard(t))(family, np.array([[0], [np.inf], [-1]]))
    for actual, expected in zip(np.exp(log_hazard), (at_zero, at_infinity, 0), strict=True):
        assert_allclose(actual, expected, rtol=1e-6)


@pytest.mark.parametrize("t", [[1, 2], (1.0, 2), np.array([1, 2]), pd.Series([1, 2], index=[5, 6])])
def test_times_of_any_container_and_whole_numbers(t):
    assert_array_equal(Exponential(2).log_survival(t), [-2.0, -4.0])


def test_a_whole_number_beyond_int32_is_a_time_or_a_parameter():
    assert_allclose(Weibull(10**10, 1).log_survival(10**10), -1, rtol=1e-6)


def test_parameters_are_kept_as_given_until_they_are_used():
    scales = np.array([0.1, 0.3])
    family = Weibull(scales, 1.1)
    assert list(family.parameters) == ["scale", "shape"]
    assert family.scale is scales
    assert type(family.shape) is float
    with jax.enable_x64(True):
        assert_allclose(family.log_survival(0.2), -((0.2 / scales) ** 1.1), rtol=1e-15)


@pytest.mark.parametrize("column", [[1.0, 2.0], pd.Series([1.0, 2.0])])
def test_a_list_or_column_is_one_leaf(column):
    (leaf,) = jax.tree.leaves(Exponential(column))
    assert_array_equal(leaf, [1.0, 2.0])


def test_replace_takes_tracers_and_a_gradient_is_a_family():
    base = Weibull(dist.LogNormal(0.0, 1.0), 2.0)
    slope = jax.grad(lambda scale: dataclasses.replace(base, scale=scale).log_survival(1.0))(1.0)
    assert_allclose(slope, 2, rtol=1e-6)
    assert jax.grad(lambda family: family.log_survival(3.0))(Exponential(1.0)).rate == -3


def test_families_are_frozen_and_pickle():
    family = Gamma(2.0, 3.0)
    assert pickle.loads(pickle.dumps(family)) == family
    with pytest.raises(dataclasses.FrozenInstanceError):
        family.rate = 1.0


@pytest.mark.parametrize(
    ("family", "text"),
    [
        (Exponential(0.025), "Exponential(rate=0.025)"),
        (Lomax(np.arange(1, 10), 2), "Lomax(scale=[1, 2, ..., 8, 9], shape=2)"),
        (
            Weibull(dist.LogNormal(3.1, 2.0), 1.5),
            "Weibull(scale=LogNormal(loc=3.1, scale=2), shape=1.5)",
        ),
        (Exponential(dist.Gamma(0.1, 0.2)), "Exponential(rate=Gamma(concentration=0.1, rate=0.2))"),
    ],
)
def test_repr(family, text):
    assert repr(family) == text


@pytest.mark.parametrize(
    ("family", "parameters", "message"),
    [
        (Exponential, [0], "rate of Exponential must be positive and finite, but is 0"),
        (Weibull, [1.0, np.nan], "shape of Weibull must be positive and finite, but is nan"),
        (Weibull, [[1.0, -2.0], 1.0], r"scale of Weibull .* is -2 at index \[1\]"),
        (LogNormal, [np.inf, 1.0], "mu of LogNormal must be finite"),
        (GompertzMakeham, [1.0, -0.1], "growth of GompertzMakeham must be finite and at least 0"),
        (Gamma, ["2", 1.0], "shape of Gamma must be a number"),
        (Gamma, [2.0, None], "rate of Gamma must be a number"),
        (Lomax, [np.ones(2), np.ones(3)], "parameters of Lomax must broadcast"),
        (Weibull, [dist.Normal(5.0, 1.0), 1.0], "scale of Weibull .* allows negative values"),
        (Weibull, [1.0, dist.Uniform(-1.0, 1.0)], "shape of Weibull .* allows negative values"),
        (Exponential, [dist.Poisson(1.0)], "rate of Exponential needs a continuous prior"),
    ],
)
def test_invalid_parameters_are_named(family, parameters, message):
    with pytest.raises(ModelError, match=message):
        family(*parameters)


def test_priors_within_the_range_are_accepted():
    LogNormal(dist.Normal(0.0, 1.0), dist.HalfNormal(1.0))
    Weibull(dist.TruncatedNormal(1.0, 1.0, low=0.0), dist.Uniform(0.0, 5.0))
    Exponential(dist.Gamma(1.0, 1.0).expand([3]).to_event(1))


@pytest.mark.parametrize("method", ["survival", "log_density", "log_hazard", "quantile"])
def test_a_family_with_a_prior_cannot_be_evaluated(method):
    with pytest.raises(ModelError, match=r"prior on its shape.*base of a DirichletPrior"):
        getattr(Weibull(1.0, dist.Gamma(2.0, 2.0)), method)(0.5)
