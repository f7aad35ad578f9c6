"""Aalen-Johansen and the NPMLE of competing causes, against R and plain EM."""

import numpy as np
import plain_parametric
import pytest
from numpy.testing import assert_allclose
from plain_masses import Places, seen_rows

import censoro as cs

inf = np.inf
TRANSPLANT = cs.datasets.load("transplant")
PATIENTS = cs.SurvivalData.from_events(
    TRANSPLANT["time"], TRANSPLANT["cause"].notna(), cause=TRANSPLANT["cause"]
)
DAYS, TIMES = [100, 365, 730], np.arange(1.0, 7.0)
# The incidence and its standard error, from survfit in R 4.2.2 and survival 3.5-3.
R = {
    "relapse": [
        [0.0802919708, 0.21216545, 0.301198522],
        [0.0232167147, 0.0349776253, 0.0393480367],
    ],
    "death": [[0.0948905109, 0.204785077, 0.278940254], [0.0250381172, 0.0345180997, 0.0384464784]],
}


@pytest.mark.parametrize("estimator", [cs.kaplan_meier, cs.npmle])
@pytest.mark.parametrize("cause", R)
def test_aalen_johansen_is_that_of_r(estimator, cause):
    found = estimator(PATIENTS).incidence(DAYS, cause)
    assert_allclose(found[["estimate", "sd"]].T, R[cause], atol=1e-8)


def test_the_causes_add_up_to_any_event():
    estimate, whole = cs.kaplan_meier(PATIENTS), cs.kaplan_meier(PATIENTS.for_cause(None))
    assert_allclose(estimate.survival(DAYS), whole.survival(DAYS))
    total = sum(estimate.incidence(DAYS, cause)["estimate"] for cause in R)
    assert_allclose(total, 1 - whole.survival(DAYS)["estimate"])
    assert_allclose(estimate.incidence(DAYS)["lower"], 1 - whole.survival(DAYS)["upper"])


def test_late_entry_ties_and_unknown_causes_give_one_answer_by_both_algorithms():
    """A cutoff after every time changes no likelihood, but leads to the fit of masses."""
    rows = seen_rows(0, 80, cutoffs=False, causes=True, exact=True)
    censored = np.arange(80) % 4 == 0
    ends = (
        np.where(censored, np.minimum(rows.left, 7), rows.left),
        np.where(censored, inf, rows.right),
    )
    more = {"entry": rows.entry, "weights": rows.weights}
    more["cause"] = np.where(censored, None, rows.cause)
    product = cs.kaplan_meier(cs.SurvivalData(*ends, **more))
    masses = cs.npmle(cs.SurvivalData(*ends, **more, cutoff=20))
    assert product.log_likelihood == pytest.approx(masses.log_likelihood)
    for given, before in [(None, 20), (2, 20), (1, 5)]:
        one, other = (
            e.incidence(TIMES, "a", given=given, before=before) for e in (product, masses)
        )
        assert_allclose(one, other, atol=1e-7)


@pytest.mark.parametrize(("late", "cutoffs"), [(False, False), (True, False), (True, True)])
def test_censored_times_have_the_maximum_of_plain_em(late, cutoffs):
    data = seen_rows(1, 90, late=late, cutoffs=cutoffs, causes=True)
    places, estimate = Places.of(data), cs.npmle(data)
    masses = places.maximum()
    assert estimate.log_likelihood == pytest.approx(places.log_likelihood(masses), abs=1e-6)
    for cause in (None, "a", "b"):
        found = estimate.incidence(TIMES, cause, before=7)["estimate"]
        assert_allclose(found, places.incidence(masses, TIMES, cause, before=7), atol=1e-5)


def test_their_sd_is_that_of_the_observed_information():
    data = seen_rows(2, 90, cutoffs=False, causes=True)
    places, estimate = Places.of(data), cs.npmle(data)
    support = estimate.support
    held = places.points[:, None] == support["right"].to_numpy()
    held &= places.causes[:, None] == support["cause"].to_numpy()
    logs, steps = np.log(support["mass"].to_numpy()), np.full(len(support) - 1, 1e-3)

    def masses(others):
        return held @ np.exp(np.r_[logs[0], others])

    _, information = plain_parametric.score_and_information(
        lambda x: places.log_likelihood(masses(x)), logs[1:], steps
    )
    slopes = plain_parametric.slopes(
        lambda x: places.incidence(masses(x), TIMES, "b"), logs[1:], steps
    )
    expected = np.sqrt(np.diag(slopes @ np.linalg.solve(information, slopes.T)))
    assert_allclose(estimate.incidence(TIMES, "b")["sd"], expected, rtol=1e-5)


@pytest.mark.parametrize("last", [3, 3.5], ids=["exact", "interval"])
def test_a_mass_of_unknown_cause_only_bounds_an_incidence(last):
    data = cs.SurvivalData([1, 2, 3, 4], [1, 2, last, inf], cause=["a", None, "b", None])
    estimate = cs.npmle(data)
    assert estimate.incidence(1, "a")["estimate"].item() == pytest.approx(0.25)
    assert estimate.survival(2)["estimate"].item() == pytest.approx(0.5)
    with pytest.warns(cs.ExtrapolationWarning, match="'a' at 2 is not identified.*0.25 to 0.5"):
        assert estimate.incidence(2, "a")["sd"].isna().all()
    with pytest.warns(cs.ExtrapolationWarning, match="0.25 to 0.75"):
        assert estimate.incidence(5, "a")["estimate"].isna().all()


def test_the_intervals_of_two_causes_may_overlap():
    estimate = cs.npmle(cs.SurvivalData([0, 1], [2, 3], cause=["a", "b"], weights=[1, 3]))
    support = estimate.support
    assert support["cause"].tolist() == ["a", "b"]
    assert_allclose(support[["left", "right", "mass"]], [[0, 2, 0.25], [1, 3, 0.75]])
    assert_allclose(estimate.bounds([1, 2, 3]), [[0.75, 1], [0, 0.75], [0, 0]])
    assert estimate.incidence(2, "a")["estimate"].item() == pytest.approx(0.25)


def test_groups_bands_and_the_bootstrap():
    groups = cs.kaplan_meier(PATIENTS, by=TRANSPLANT["group"])
    alone = cs.kaplan_meier(PATIENTS[TRANSPLANT["group"] == "ALL"])
    assert_allclose(groups.incidence(DAYS, "death").loc["ALL"], alone.incidence(DAYS, "death"))
    estimate = cs.kaplan_meier(PATIENTS)
    band = estimate.incidence(DAYS, "death", band=True)
    assert_allclose(band, estimate.incidence(DAYS, "death", 1 - 0.05 / 3))
    resampled = estimate.bootstrap(200, seed=0).incidence(DAYS, "death")
    assert_allclose(resampled["sd"], R["death"][1], rtol=0.18)  # 3.5 standard errors
    with pytest.raises(ValueError, match="The causes are"):
        estimate.incidence(DAYS, "cure")


def test_the_plot_has_a_line_for_each_group_and_cause():
    groups = cs.kaplan_meier(PATIENTS, by=TRANSPLANT["group"])
    ax = groups.plot_incidence([0, 730], band=True)
    lines = {line.get_label(): line for line in ax.lines}
    for group, estimate in groups.items():
        for cause in R:
            end = lines[f"{group}, {cause}"].get_ydata()[-1]
            assert end == pytest.approx(estimate.incidence(730, cause)["estimate"].item())
