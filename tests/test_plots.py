import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from made_up import grid_posterior, posterior_with, random_jumps
from scipy import integrate, stats

import censoro as cs

LATE = cs.SurvivalData.from_events([2, 5, 6, 7], [1, 0, 1, 1], entry=[0, 0, 3, 3])
POSTERIOR, OTHER = posterior_with(random_jumps(), LATE), posterior_with(random_jumps(1) * 2)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(collection):
    return set(collection.get_paths()[0].vertices[:, 1])


def test_the_plot_shows_the_tables():
    _, ax = plt.subplots()
    assert POSTERIOR.plot([3, 1, 2], 0.5, band=True, ax=ax) is ax
    table, band = POSTERIOR.survival([1, 2, 3], 0.5), POSTERIOR.band([1, 2, 3], 0.5)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), table["estimate"])
    assert shaded(ax.collections[0]) == {*table["lower"], *table["upper"]}
    assert shaded(ax.collections[1]) == {*band["lower"], *band["upper"]}
    assert legend(ax) == ["50% interval", "50% band"]


def test_overlays_are_conditional_too():
    steps = pd.Series([0.1, 1.0, 0.5], [3, 0, 0.5])
    others = {"Weibull": cs.Weibull(1.0, 2.0), "Other": OTHER, "Steps": steps}
    ax = POSTERIOR.plot([1, 2, 3], given=1, prior=True, overlay=others)
    assert legend(ax) == ["Posterior", "Prior", *others]
    _, prior, weibull, other, drawn = (line.get_ydata() for line in ax.lines)
    np.testing.assert_allclose([prior, weibull], np.exp([[0, -1, -2], [0, -3, -8]]))
    np.testing.assert_allclose(other, OTHER.survival([1, 2, 3], given=1)["estimate"])
    assert drawn.tolist() == [1.0, 0.2]
    with pytest.raises(ValueError, match="An overlay is"):
        POSTERIOR.plot(overlay={"list": [1, 2]})


def test_the_priors_curve_averages_over_its_parameters():
    law = stats.lognorm(0.5, scale=np.e)
    expected = integrate.quad(lambda s: law.pdf(s) * np.exp(-np.sqrt(2 / s)), 0, np.inf)[0]
    [drawn] = grid_posterior().plot([2.0], prior=True).lines[1].get_ydata()
    assert drawn == pytest.approx(expected, abs=4 * 0.09 / 63)


def test_numbers_at_risk_respect_late_entry():
    assert LATE.at_risk([0, 1, 2, 2.5, 3, 4, 8]).tolist() == [2, 2, 2, 1, 1, 3, 0]
    bracketed = cs.SurvivalData([0, 2], [5, 4], weights=[2, 3])
    assert bracketed.at_risk([0, 2, 3]).tolist() == [5, 3, 0]
    ax = POSTERIOR.plot([0, 4], at_risk=[1, 2.5, 4], label="A")
    assert [text.get_text() for text in ax.texts] == ["Number at risk", "A", "2", "1", "3"]


def test_groups_share_a_plot_and_their_labels_stay_text():
    groups = cs.Groups({"_$5 or $6": POSTERIOR, r"$\nonsense$": OTHER})
    ax = groups.plot([0, 2, 4], band=True, at_risk=[0, 4], overlay={"True": cs.Exponential(1)})
    assert legend(ax) == [*groups, "True", "95% interval", "95% band"]
    assert [text.get_text() for text in ax.texts if text.get_text().isdigit()] == list("2341")
    ax.figure.canvas.draw()

    difference = groups.compare(*groups)
    ax = difference.plot()
    ax.figure.canvas.draw()
    times, drawn = ax.lines[0].get_data()
    assert times.max() == 4
    np.testing.assert_array_equal(drawn, difference.survival(times)["estimate"])


def test_the_data_are_drawn_row_by_row():
    data = cs.SurvivalData([0, 4, 6, 1], [3, 4, 8, None], entry=[1, 0, 2, 0], weights=[1, 1, 3, 1])
    ax = data.plot()
    free, bracket = ([path.get_extents() for path in c.get_paths()] for c in ax.collections)
    assert [(box.x0, box.x1) for box in free] == [(0, 1), (0, 4), (2, 6)]
    assert [(box.x0, box.x1, round(box.height)) for box in bracket] == [(1, 3, 1), (6, 8, 3)]
    assert [line.get_xdata().tolist() for line in ax.lines] == [[4], [1]]
