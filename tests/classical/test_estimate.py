"""What an estimated curve answers, on cases small enough to work by hand."""

import numpy as np
import pytest

import censoro as cs
from censoro.classical import npmle

INF, NAN = np.inf, np.nan


def curve(left, right, **options):
    """The NPMLE of interval-censored times, as origins whose ends say nothing."""
    data = cs.CensoredOriginData(left, right, [0] * len(left), [INF] * len(left), **options)
    return npmle(data).origin


def test_touching_ends_are_apart():
    table = curve([0, 2, 2, 4], [2, 4, 4, 6]).survival()
    assert table.index.tolist() == [2, 4, 6]
    assert table["estimate"].tolist() == pytest.approx([3 / 4, 1 / 4, 0])
    np.testing.assert_allclose(table["sd"], [3**0.5 / 8, 3**0.5 / 8, NAN])


def test_inside_a_support_interval_the_bounds_are_given():
    estimate = curve([1, 2, 3], [7, 8, INF])
    assert estimate.survival([3, 7])["estimate"].tolist() == [1, 0]
    with pytest.warns(cs.ExtrapolationWarning, match=r"S\(5\) is not identified.* from 0 to 1\."):
        np.testing.assert_equal(estimate.survival(5).to_numpy(), [[0.5, NAN, 0, 1]])
    assert estimate.bounds([3, 5, 7]).to_numpy().tolist() == [[1, 1], [0, 1], [0, 0]]


def test_a_lattice_has_no_mass_between_its_points():
    estimate = curve([3], [7], lattice=1)
    assert estimate.closed == "both"
    assert estimate.support.to_numpy().tolist() == [[4, 7, 1, 0]]
    assert estimate.bounds([3.9, 4, 7]).to_numpy().tolist() == [[1, 1], [0, 1], [0, 0]]


def test_beyond_the_data_there_is_no_estimate():
    estimate = curve([1, 2], [1, INF])
    known = estimate.survival(2)
    with pytest.warns(cs.ExtrapolationWarning, match="from 0 to 0.5"):
        np.testing.assert_equal(estimate.survival(3).to_numpy(), [[NAN, NAN, 0, known["upper"][2]]])
    with pytest.warns(cs.ExtrapolationWarning, match="from 2 to inf"):
        assert estimate.quantile(0.9)["estimate"].isna().all()


def test_given_is_the_curve_of_the_survivors():
    times = np.arange(1.0, 11)
    later, whole = curve(times[4:], times[4:]), curve(times, times)
    asked = [0, 6, 8, 10]
    np.testing.assert_allclose(whole.survival(asked, given=4), later.survival(asked))
    np.testing.assert_allclose(whole.quantile([0.3, 0.5], given=4), later.quantile([0.3, 0.5]))
    assert whole.survival(3, given=4).to_numpy().tolist() == [[1, 0, 1, 1]]
    with pytest.raises(ValueError, match="no mass after 10"):
        whole.survival(given=10)


def test_given_inside_a_support_interval_widens_the_bounds():
    estimate = curve([0, 2, 2, 4], [2, 4, 4, 6])
    expected = [[1, 1], [1 / 3, 1], [1 / 3, 1], [0, 1], [0, 0]]
    np.testing.assert_allclose(estimate.bounds([3, 3.5, 4, 5, 6], given=3), expected)


def test_quantiles_invert_the_curve_and_its_limits():
    times = np.arange(1.0, 41)
    estimate = curve(times, times)
    table, narrow = estimate.survival(), estimate.quantile(level=0.5)
    median = estimate.quantile().iloc[0]
    assert median["estimate"] == 20
    assert median["lower"] == table.index[table["lower"] <= 0.5][0] < narrow["lower"].item()
    assert median["upper"] == table.index[table["upper"] <= 0.5][0] > narrow["upper"].item()
    with pytest.warns(cs.ExtrapolationWarning, match="from 2 to 4"):
        assert curve([0, 2, 2, 4], [2, 4, 4, 6]).quantile()["estimate"].item() == 3


def test_durations_that_no_row_tells_apart_are_one_interval():
    data = cs.CensoredOriginData([2], [5], [10], [10], lattice=1)
    assert npmle(data).duration.support.to_numpy().tolist() == [[5, 7, 1, 0]]


def test_a_flat_likelihood_has_no_sd():
    """The last row's duration is 2 or 6 with equal chances, and the other two are 4 and 8."""
    ends = [5, 13, 7]
    duration = npmle(
        cs.CensoredOriginData([1, 5, 0], [1, 5, 6], ends, ends, weights=[10_000] * 3)
    ).duration
    with pytest.warns(cs.ExtrapolationWarning, match="no strict maximum .* times 3,"):
        table = duration.survival([3, 7])
    np.testing.assert_allclose(table["sd"], [NAN, (2 / 9 / 30_000) ** 0.5], rtol=1e-6)


def test_the_plot_breaks_where_the_curve_is_not_identified():
    ax = curve([1, 2, 5], [1, 4, 5]).plot(label="onset")
    times, heights = ax.lines[0].get_data()
    within = (times > 2) & (times < 4)
    assert within.any()
    np.testing.assert_array_equal(np.isnan(heights), within)
    [box] = ax.collections[-1].get_paths()
    np.testing.assert_allclose(box.get_extents().extents, [2, 1 / 3, 4, 2 / 3])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["onset"]


@pytest.mark.parametrize("arguments", [{"times": -1}, {"level": 95}, {"given": [1, 2]}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=f"{next(iter(arguments))} must"):
        curve([1, 2], [1, 2]).survival(**arguments)
