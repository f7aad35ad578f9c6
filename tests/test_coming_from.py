"""The values that the page for users of other packages quotes."""

from pathlib import Path

import censoro as cs

PAGE = (Path(__file__).parents[1] / "docs" / "coming-from.md").read_text()


def test_the_median_of_a_curve_that_rests_at_one_half():
    fit = cs.kaplan_meier(cs.SurvivalData.from_events([2, 3, 8, 9], [1, 1, 1, 1]))
    assert fit.quantile([0.25, 0.5, 0.75])["estimate"].tolist() == [2, 3, 8]
    assert "5.5 for events at 2, 3, 8 and 9" in PAGE
