"""Incidences and curves given an event by some time, from made-up draws, against plain sums."""

import numpy as np
import pytest
from made_up import competing_posterior, grid_posterior, posterior_with, random_jumps

import censoro as cs

pytestmark = pytest.mark.filterwarnings("ignore::censoro.ExtrapolationWarning")
TIMES = np.array([0.5, 1.0, 2.5, 4.0])
# The midpoints of a fine clock, with its ends. Steps and edges lie on it.
CLOCK = np.unique(np.r_[4 * np.linspace(0, 1, 3001) ** 3, TIMES, 1.7, 2, 3])


@pytest.fixture(scope="module", params=[False, True], ids=["steps", "grids"])
def posterior(request):
    return competing_posterior(request.param)


def plain_incidences(posterior):
    """(cause, chain, draw, clock). In each step of the clock the causes strike in turn."""
    first, second = (part.draws(CLOCK).to_numpy() for part in posterior._parts)
    if posterior._curves.corners is None:
        steps = -np.diff(first) * second[..., :-1], -np.diff(second) * first[..., 1:]
    else:
        steps = [
            -np.diff(a) * (b[..., 1:] + b[..., :-1]) / 2
            for a, b in [(first, second), (second, first)]
        ]
    return np.insert(np.cumsum(steps, -1), 0, 0.0, -1)


@pytest.mark.parametrize(("given", "before"), [(0, None), (1, None), (1, 3), (0, 2.5)])
def test_incidences_match_plain_sums(posterior, given, before):
    plain = plain_incidences(posterior)
    start = plain[..., given == CLOCK]
    seen = (plain[..., before == CLOCK] - start).sum(0) if before else 1 - start.sum(0)
    expected = (plain[..., CLOCK.searchsorted(TIMES.clip(given, before))] - start) / seen
    found = [posterior.draws(TIMES, given, before=before, cause=k) for k in posterior.data.causes]
    np.testing.assert_allclose(found, expected, atol=1e-4)
    survival = posterior.draws(TIMES, given, before=before)
    np.testing.assert_allclose(np.sum(found, 0), 1 - survival, atol=1e-12)


def test_the_tables_follow_the_draws(posterior):
    draws, table = posterior.draws(TIMES, cause=7), posterior.incidence(TIMES, 7, 0.8)
    np.testing.assert_allclose(table["estimate"], draws.mean(("chain", "draw")))
    np.testing.assert_allclose(table["upper"], draws.quantile(0.9, ("chain", "draw")))
    band = posterior.incidence(TIMES, 7, 0.8, band=True)
    inside = (draws >= band["lower"].to_numpy()) & (draws <= band["upper"].to_numpy())
    assert inside.all("time").mean() >= 0.8
    with pytest.raises(ValueError, match="no cause 'b'. The causes are"):
        posterior.incidence(TIMES, "b")


def test_groups_differ_by_their_incidences(posterior):
    other = competing_posterior(posterior._curves.corners is not None, seed=1)
    comparison = cs.Groups({"one": posterior, "other": other}).compare("one", "other")
    tables = [one.incidence(TIMES[1:], "a") for one in (posterior, other)]
    found = comparison.incidence(TIMES[1:], "a")
    np.testing.assert_allclose(found["estimate"], tables[0]["estimate"] - tables[1]["estimate"])
    np.testing.assert_allclose(found["sd"], np.hypot(tables[0]["sd"], tables[1]["sd"]), 0.2)
    assert "Incidence of a" in comparison.plot(cause="a", band=False).get_ylabel()
    labels = [line.get_label() for line in posterior.plot_incidence().lines]
    assert labels == list(map(str, posterior.data.causes))


@pytest.mark.arviz
def test_arviz_gets_each_cause():
    posterior = competing_posterior(True)
    exported = posterior.to_arviz(TIMES, predictive=True)
    np.testing.assert_allclose(
        exported["posterior"]["incidence"].sel(cause="a"), posterior.draws(TIMES, cause="a")
    )
    # The last row is censored, so its likelihood is the survival of any event.
    logs = exported["log_likelihood"]["data"][..., -1]
    np.testing.assert_allclose(logs, np.log(posterior.draws(4.5)[..., 0]))


@pytest.mark.parametrize(
    "make",
    [
        lambda: posterior_with(random_jumps()[:, :20]),
        grid_posterior,
        lambda: competing_posterior(False),
    ],
    ids=["steps", "grid", "causes"],
)
def test_every_summary_is_conditioned_by_before(make):
    posterior, given, before = make(), 1.0, 4.0
    clock = CLOCK[given <= CLOCK]
    whole = posterior.draws(clock).to_numpy()
    curve = (whole - whole[..., -1:]) / (whole[..., :1] - whole[..., -1:])
    np.testing.assert_allclose(posterior.draws(clock, given, before=before), curve, atol=1e-12)
    mean = posterior.restricted_mean(9, given=given, before=before)["estimate"].item()
    assert mean == pytest.approx(given + (curve[..., :-1] @ np.diff(clock)).mean(), abs=3e-3)
    median = posterior.quantile(0.4, given=given, before=before)["estimate"].item()
    assert median == pytest.approx(np.median(clock[(curve <= 0.6).argmax(-1)]), abs=5e-3)


def test_a_span_with_no_chance_of_an_event_is_refused():
    with pytest.raises(ValueError, match=r"no chance of an event in \(0, 0.5\]"):
        posterior_with(random_jumps()).survival(0.2, before=0.5)


def test_a_row_that_says_nothing_does_not_silence_the_warning_of_cutoffs():
    data = cs.SurvivalData([1, 2, 0], [1, 2, 9], cutoff=[2, 3, 9])
    with pytest.warns(cs.ExtrapolationWarning, match="rests on the prior.*before=3"):
        posterior_with(random_jumps(), data).survival(1.5, before=4)
