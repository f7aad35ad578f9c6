"""Times that are equal but for rounding."""

from itertools import permutations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import censoro as cs

SUM = 0.1 + 0.2  # just above 0.3
inf = np.inf


@pytest.mark.parametrize("unit", [1, 2.0**-700, 1e-9, 365.25, 1e12])
@pytest.mark.parametrize(("computed", "typed"), [(SUM, 0.3), (0.7 - 0.4, 0.3), (0.3, SUM)])
def test_a_censoring_tied_with_an_event_is_at_risk_for_it(computed, typed, unit):
    time, event = np.array([computed, typed, 1]) * unit, np.array([1, 0, 1])
    for order in map(list, permutations(range(3))):
        data = cs.SurvivalData.from_events(time[order], event[order])
        assert_array_equal(np.sort(data.left), [time.min(), time.min(), unit])
    table = cs.kaplan_meier(data).survival([*time[:2], 0.5 * unit])
    assert_allclose(table["estimate"], 2 / 3)
    assert data.at_risk(time[:2]).tolist() == [3, 3]


def test_a_subject_who_enters_at_an_event_is_not_at_risk_for_it():
    data = cs.SurvivalData.from_events([SUM, 1, 2], [1, 1, 1], entry=[0, 0, 0.3])
    assert cs.kaplan_meier(data).survival(0.3)["estimate"].item() == pytest.approx(1 / 2)
    assert cs.SurvivalData([0.3], [inf], entry=SUM) == cs.SurvivalData([0.3], [inf], entry=0.3)


def test_intervals_that_touch_do_not_overlap():
    fit = cs.npmle(cs.SurvivalData([0, 0.3], [SUM, 1]))
    assert_allclose(fit.support["mass"], [0.5, 0.5])


def test_days_computed_from_calendar_years_are_tied():
    rng = np.random.default_rng(0)
    start, days = rng.integers(0, 7000, 5000), rng.integers(1, 30, 5000)
    time = (2000 + (start + days) / 365.25) - (2000 + start / 365.25)
    assert len(np.unique(time)) > 29
    assert len(np.unique(cs.SurvivalData(time, time).left)) == 29


@pytest.mark.parametrize(
    ("left", "right", "entry"),
    [
        ([1, 1], [1.000005, 1], 0),
        ([0.3, 0.3, SUM], [SUM, 0.3, inf], 0),  # a narrow interval
        ([SUM, 1], [SUM, 1], [0.3, 0]),  # an event just after entry
        (1.7e9 + np.arange(3), [inf] * 3, 0),  # seconds since 1970
        (1.7e12 + np.arange(1000), [inf] * 1000, 0),  # a long run of close times
        ([0, 1e-300, 2e-300, 1e300], [inf] * 4, 0),
    ],
)
def test_times_that_the_data_tell_apart_are_kept(left, right, entry):
    data = cs.SurvivalData(left, right, entry=entry)
    for kept, given in [(data.left, left), (data.right, right), (data.entry, entry)]:
        assert_array_equal(kept, given)


def test_a_narrow_interval_does_not_keep_other_times_apart():
    data = cs.SurvivalData([1, SUM, 0.3], [1 + 1e-13, SUM, inf])
    assert data.right.tolist() == [1 + 1e-13, 0.3, inf]


def test_a_time_asked_about_stands_for_the_recorded_one():
    data = cs.SurvivalData([0.7 - 0.4, 0.1 * 7, 365], [inf] * 3)
    assert data.at_risk([0.3, 0.3 + 1e-9]).to_dict() == {0.3: 3, 0.3 + 1e-9: 2}
    assert data._as_recorded(np.array([0.3, 0.7])).tolist() == [0.7 - 0.4, 0.1 * 7]
    beside = np.array([0, 365 - 1e-9, np.nextafter(365, 0), 365 + 1e-9, 400])
    assert_array_equal(data._as_recorded(beside), beside)


def test_a_censored_origin():
    data = cs.CensoredOriginData([0, 0.3, 1], [SUM, 0.5, 1 + 1e-13], [SUM, 2, 2], [1.5, 3, 3])
    assert data == cs.CensoredOriginData(
        [0, 0.3, 1], [0.3, 0.5, 1 + 1e-13], [0.3, 2, 2], [1.5, 3, 3]
    )
    assert data.origin_right[2] > data.origin_left[2]
    exact = cs.CensoredOriginData.from_events([0.1, 0.4], [0.1, 0.4], [0.4, 0.7], [1, 0])
    assert exact.duration.left[0] == exact.duration.left[1]


@pytest.mark.parametrize("estimator", [cs.kaplan_meier, cs.npmle, cs.exact_posterior])
def test_a_typed_time_finds_an_event_whose_time_was_computed(estimator):
    fit = estimator(cs.SurvivalData.from_events([SUM, 0.5, 1], [1, 1, 1]))
    table = fit.survival([0.3, SUM, 0.3 - 1e-9])
    assert table.index.tolist() == [0.3, SUM, 0.3 - 1e-9]
    assert_allclose(table.iloc[0], table.iloc[1])
    assert table["estimate"].iloc[2] > table["estimate"].iloc[0] + 0.1
    assert_allclose(fit.survival(0.6, given=0.3), fit.survival(0.6, given=SUM))
