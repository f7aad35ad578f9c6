"""Every family against mpmath, on every kind of row, from one far tail to the other.

An error is allowed in proportion to the change that rounding the parameters would cause. Changing
the time unit is a change of parameters, so this covers the rounding of the times too.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lifetimes import reference

from censoro.data import SurvivalData
from censoro.lifetimes import (
    Exponential,
    Gamma,
    GompertzMakeham,
    LogLogistic,
    LogNormal,
    Lomax,
    Weibull,
    log_likelihood,
)

# A result passes through a few dozen operations, some of them logs of size 30 or so.
ROUNDINGS = 64

CASES = [
    (Exponential(1.0), [1e-24, 1e-3, 1.0, 50.0, 1e4, 1e9]),
    (Exponential(1e-20), [1e-24, 1.0, 1e20, 1e25]),
    (Weibull(2.0, 0.5), [1e-24, 1e-3, 2.0, 1e3, 1e9]),
    (Weibull(3e7, 1.0), [1.0, 3e7, 1e12]),
    (Weibull(1e-20, 3.0), [1e-24, 1e-20, 1e-18]),
    (Weibull(10.0, 250.0), [1e-20, 5.0, 10.0, 10.4]),
    (Weibull(1e20, 0.02), [1e-24, 1.0, 1e30]),
    (LogNormal(0.0, 1.0), [1e-24, 0.04, 0.3, 1.0, 2.0, 19.0, 21.0, 1e4, 1e30]),
    (LogNormal(3.0, 0.05), [1e-6, 10.0, 20.0, 25.0, 1e5]),
    (LogNormal(-2.0, 12.0), [1e-24, 1.0, 1e20]),
    (LogLogistic(2.0, 0.5), [1e-24, 1e-3, 2.0, 1e3, 1e30]),
    (LogLogistic(3e7, 1.0), [1.0, 3e7, 1e12]),
    (LogLogistic(10.0, 250.0), [1e-20, 9.0, 10.0, 11.0, 1e20]),
    (Gamma(0.3, 2.0), [1e-24, 1e-3, 0.6, 0.7, 20.0, 1e4]),
    (Gamma(1.0, 1e-20), [1e-24, 1e20, 3e20]),
    (Gamma(3.0, 0.5), [1e-15, 2.0, 7.9, 8.1, 1e3, 1e9]),
    (Gamma(11.0, 1.0), [4.0, 11.0, 20.0]),
    (Gamma(400.5, 10.0), [1e-12, 30.0, 40.0, 43.0, 2e3]),
    (Gamma(0.49, 1.0), [0.1, 1.48]),
    (Gamma(0.5, 1.0), [0.1, 1.48]),
    (Gamma(1e-3, 1.0), [1e-20, 1e-3, 0.9, 5.0]),
    (GompertzMakeham(3e-5, 0.1, 5e-4), [1e-24, 2.4, 30.0, 80.0, 180.0]),
    (GompertzMakeham(0.5, 1.0), [1e-24, 1e-3, 1.0, 10.0]),
    (GompertzMakeham(0.5, 1e-9, 2.0), [1e-3, 1.0, 1e4]),
    (GompertzMakeham(0.5, 0.0), [1e-3, 1.0, 1e4]),
    (Lomax(2.0, 0.5), [1e-24, 1e-3, 2.0, 1e3, 1e30]),
    (Lomax(1e6, 1e5), [1e-3, 10.0, 1e6, 1e12]),
]

every_family = pytest.mark.parametrize("family", reference.FAMILIES)


@pytest.fixture(params=[np.float32, np.float64])
def dtype(request):
    with jax.enable_x64(request.param is np.float64):
        yield request.param


class Expected(NamedTuple):
    """One entry per case along the first axis. Derivatives are per unit of each parameter."""

    points: np.ndarray
    parameters: np.ndarray
    units: np.ndarray
    value: np.ndarray
    gradient: np.ndarray
    hessian: np.ndarray


def rows_at(t):
    """Rows (entry, left, right) of every kind around a time."""
    yield from [(0, t, t), (0, t, np.inf), (0, 0, t), (t, t, np.inf)]
    yield from [(t * (1 - 1e-9), t, t), (t / 2, t, np.inf), (t / 2, t, 1.03 * t)]
    for width in (1e-12, 1e-5, 0.03, 0.3, 3.0):
        yield from [(0, t, t * (1 + width)), (t, t, t * (1 + width))]


def units_of(lifetime):
    return [
        1 + abs(value) if name == "mu" or value == 0 else value
        for name, value in lifetime.parameters.items()
    ]


def expect(family, function, points_at):
    entries = []
    for lifetime, times in CASES:
        if type(lifetime) is family:
            parameters, units = tuple(lifetime.parameters.values()), units_of(lifetime)
            for point in (point for t in times for point in points_at(t)):
                results = reference.derivatives(
                    lambda moved, point=point: function(family, moved, point), parameters, units
                )
                entries.append((point, parameters, units, *results))
    return Expected(*map(np.array, zip(*entries, strict=True)))


@functools.cache
def expected_rows(family):
    return expect(family, reference.log_likelihood, rows_at)


def as_data(rows):
    entry, left, right = rows.T
    return SurvivalData(left, right, entry=entry)


def assert_within(actual, expected, size, dtype, cases):
    error = np.abs(np.asarray(actual, float) - expected) / (np.finfo(dtype).eps * size)
    worst = np.unravel_index(np.argmax(np.where(np.isnan(error), np.inf, error)), error.shape)
    assert error[worst] <= ROUNDINGS, (
        f"{error[worst]:.3g} roundings at {cases.points[worst[0]]} with parameters "
        f"{cases.parameters[worst[0]]}: {actual[worst]} for {expected[worst]}"
    )


def value_size(expected):
    return 1 + np.abs(expected.value) + np.abs(expected.gradient).sum(-1)


def gradient_size(expected):
    return 1 + np.abs(expected.gradient) + np.abs(expected.hessian).sum(-1)


@every_family
def test_log_likelihood_and_its_gradient(family, dtype):
    expected = expected_rows(family)

    @jax.jit
    def evaluate(parameters, data):
        value, pullback = jax.vjp(lambda p: log_likelihood(family(*p.T), data), parameters)
        return value, pullback(jnp.ones_like(value))[0]

    value, gradient = evaluate(expected.parameters, as_data(expected.points))
    assert value.dtype == dtype
    assert_within(value, expected.value, value_size(expected), dtype, expected)
    gradient = np.asarray(gradient) * expected.units
    assert_within(gradient, expected.gradient, gradient_size(expected), dtype, expected)


@every_family
def test_hessian(family, x64, pytestconfig):
    expected = expected_rows(family)

    def total(steps, data):
        return log_likelihood(family(*(expected.parameters + steps * expected.units).T), data).sum()

    quick = (
        {} if pytestconfig.getoption("default_compiler") else {"xla_backend_optimization_level": 0}
    )

    @functools.partial(jax.jit, compiler_options=quick)
    def hessians(steps, data):
        def along(direction):
            tangent = jnp.broadcast_to(direction, steps.shape)
            return jax.jvp(lambda steps: jax.grad(total)(steps, data), (steps,), (tangent,))[1]

        return jax.vmap(along, out_axes=1)(jnp.eye(steps.shape[1]))

    hessian = hessians(np.zeros_like(expected.parameters), as_data(expected.points))
    # Without third derivatives to give the conditioning, ask for half the digits.
    size = gradient_size(expected)[..., None] / np.sqrt(np.finfo(float).eps) / ROUNDINGS
    assert_within(hessian, expected.hessian, size, np.float64, expected)


POINTWISE = {
    "log_survival": lambda cumulative, hazard: -cumulative,
    "log_density": lambda cumulative, hazard: reference.mp.log(hazard) - cumulative,
    "log_hazard": lambda cumulative, hazard: reference.mp.log(hazard),
    "log_cumulative_hazard": lambda cumulative, hazard: reference.mp.log(cumulative),
}


@every_family
def test_pointwise_functions(family, dtype):
    expected = {
        name: expect(
            family, lambda *args, formula=formula: formula(*reference.hazards(*args)), lambda t: [t]
        )
        for name, formula in POINTWISE.items()
    }
    times, parameters = expected["log_hazard"][:2]
    actual = jax.jit(lambda f, t: {name: getattr(f, name)(t) for name in POINTWISE})(
        family(*parameters.T), times
    )
    for name, cases in expected.items():
        assert_within(actual[name], cases.value, value_size(cases), dtype, cases)


@every_family
def test_time_at_inverts_the_cumulative_hazard(family, dtype):
    floats = np.finfo(dtype)
    powers = [-300, -100, -30, -8, -2, -0.5, 0, 0.5, 1.5, 1.9, 1.91, 2.5, 4, 8, 30, 100, 300]
    hazards = np.array([10.0**power for power in powers])
    hazards = hazards[(float(floats.tiny) < hazards) & (hazards < float(floats.max))]
    parameters = [tuple(f.parameters.values()) for f, _ in CASES if type(f) is family]

    columns = np.array(parameters).T[..., None]
    times = jax.jit(lambda f: f._time_at(np.append(hazards, [0, np.inf])))(family(*columns))

    for point, (*found, at_zero, at_infinity) in zip(parameters, times.tolist(), strict=True):
        assert (at_zero, at_infinity) == (0, np.inf)
        for hazard, t in zip(hazards, found, strict=True):
            if t == 0:
                assert reference.hazards(family, point, float(floats.tiny))[0] > hazard
            elif t == np.inf:
                assert reference.hazards(family, point, float(floats.max))[0] < hazard
            else:
                cumulative, rate = reference.hazards(family, point, t)
                # The allowance is for rounding log H, and for rounding log t.
                size = 1 + abs(np.log(hazard)) + t * rate / cumulative * (1 + abs(np.log(t)))
                error = abs(reference.mp.log(cumulative / hazard))
                assert error < 8 * float(floats.eps) * size, (point, hazard, t)
