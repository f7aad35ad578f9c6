from functools import partial

import numpy as np
import pytest

from censoro.data import SurvivalData
from censoro.errors import DataError

inf = np.inf
EXTRAS = {"entry": [0, 1, 2, 3], "weights": [4, 3, 2, 1]}
TIME = [2, 3, 4, 5]


def test_events():
    data = SurvivalData.from_events(TIME, [1, 0, True, 0.0], **EXTRAS)
    assert data == SurvivalData(TIME, [2, inf, 4, inf], **EXTRAS)


def test_censored_at_the_origin_or_at_entry():
    data = SurvivalData.from_events([0, 3], [0, 0], entry=[0, 3])
    assert data == SurvivalData([0, 3], [inf, inf], entry=[0, 3])


def test_current_status():
    data = SurvivalData.from_current_status(TIME, [1, 0, 1, 0], **EXTRAS)
    assert data == SurvivalData([0, 3, 0, 5], [2, inf, 4, inf], **EXTRAS)


def test_doubly_censored():
    data = SurvivalData.from_doubly_censored(
        TIME, left_censored=[1, 0, 0, 1], right_censored=[0, 1, 0, 0], **EXTRAS
    )
    assert data == SurvivalData([0, 3, 4, 0], [2, inf, 4, 5], **EXTRAS)


@pytest.mark.parametrize(
    ("coding", "status"),
    [("survival", [1, 0, 2, 3]), ("brms", [0, 1, -1, 2]), ("surpyval", [0, 1, -1, 2])],
)
@pytest.mark.parametrize("time2", [[None, None, None, 7], [2, 3, 4, 7], [-1, 999, 0, 7]])
def test_status(coding, status, time2):
    data = SurvivalData.from_status(TIME, status, time2, coding=coding, **EXTRAS)
    assert data == SurvivalData([2, 3, 0, 5], [2, inf, 4, 7], **EXTRAS)


def test_time2_is_optional_without_interval_rows():
    data = SurvivalData.from_status([1, 2], [0, 1], coding="brms")
    assert data == SurvivalData([1, 2], [1, inf])


def test_the_coding_is_never_guessed():
    with pytest.raises(TypeError, match="coding"):
        SurvivalData.from_status([1], [1])
    with pytest.raises(DataError, match=r"Unknown coding 'R'.*'survival'.*'brms'.*'surpyval'"):
        SurvivalData.from_status([1], [1], coding="R")


def doubly(time, left_censored, right_censored=(0, 0), **options):
    return SurvivalData.from_doubly_censored(
        time, left_censored=left_censored, right_censored=right_censored, **options
    )


events = SurvivalData.from_events
current = SurvivalData.from_current_status
survival = partial(SurvivalData.from_status, coding="survival")
brms = partial(SurvivalData.from_status, coding="brms")


@pytest.mark.parametrize("build", [events, current, doubly, survival, brms])
@pytest.mark.parametrize("code", [0, 1])
@pytest.mark.parametrize(
    ("time", "message"),
    [
        (None, "has a missing or infinite time (row 1: time missing"),
        (inf, "has a missing or infinite time (row 1: time inf"),
        (-inf, "has a missing or infinite time (row 1: time -inf"),
        (-1, "has a negative time (row 1: time -1"),
        (3, "before it enters (row 1: entry 5, time 3"),
    ],
)
def test_a_bad_time_is_never_an_open_end(build, code, time, message):
    with pytest.raises(DataError) as error:
        build([9, time], [0, code], entry=5)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("build", "columns", "message"),
    [
        (events, ([1, 2], [1, 2]), r"row 1: event 2\).*never guessed.*event == 2"),
        (events, ([1, 2], [1, None]), "row 1: event missing"),
        (events, ([1, 2], [1, 0.5]), "row 1: event 0.5"),
        (events, ([1, 2], [1, "dead"]), "row 1: event 'dead'"),
        (events, ([1, 2], [1]), "time has 2 rows, event has 1 row"),
        (current, ([1, 2], [1, -1]), "row 1: occurred -1"),
        (doubly, ([1, 2], [0, 1], [0, 1]), r"both left- and right-censored \(row 1: time 2"),
        (doubly, ([1, 2], [0, 2]), "row 1: left_censored 2"),
        (doubly, ([1, 2], [0, 0], [0, None]), "row 1: right_censored missing"),
        (survival, ([1, 2], [1, -1]), r"row 1: status -1\). Its codes are 0 right-censored, 1 ex"),
        (brms, ([1, 2], [1, 3]), "row 1: status 3"),
        (brms, ([1, 2], [1, None]), "row 1: status missing"),
        (survival, ([1, 2], [1, 3]), r"no time2 \(row 1: time 2, status 3\)"),
        (brms, ([1, 2], [2, 2], [4, None]), r"no time2 \(row 1: time 2, status 2\)"),
        (brms, ([1, 5], [0, 2], [None, 3]), r"reversed \(row 1: time 5, status 2, time2 3\)"),
    ],
)
def test_errors_speak_in_the_users_terms(build, columns, message):
    with pytest.raises(DataError, match=message):
        build(*columns)
