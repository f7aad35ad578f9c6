"""The table of methods: how each is fitted, and when it can be trusted."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from censoro.classical.linear import (
    buckley_james,
    existence,
    likelihoods,
    m_estimator,
    miller,
    variances,
)
from censoro.classical.linear.rows import LogTimeRows
from censoro.classical.linear.solution import Settings, Solution


class Method(NamedTuple):
    """An estimator of the coefficients. `data.support` says which rows it takes."""

    title: str
    fit: Callable[[LogTimeRows, Settings], Solution]
    # By the value of `variance`, the covariance from the rows, coefficients and bandwidth.
    variances: Mapping[str, Callable[[LogTimeRows, np.ndarray, float], np.ndarray]]
    searches: bool = False  # for the maximum of a likelihood
    bandwidths: float = 0.0  # its default, in reference bandwidths; 0 if it has none
    caveat: str = ""  # for a mix of exact and censored times

    def check(self, rows: LogTimeRows, names: Sequence[str]) -> None:
        """Refuse rows with no estimate. A search over one term finds for itself if it has none."""
        existence.check_terms(rows, names)
        if not self.searches or len(names) > 1:
            existence.check_separation(rows, names)


METHODS = {
    "buckley-james": Method(
        "Buckley-James estimate",
        buckley_james.fit,
        {
            "events": variances.events,
            "kaplan-meier": variances.kaplan_meier,
            "information": variances.normal_information,
        },
    ),
    "miller": Method(
        "Miller estimate",
        miller.fit,
        {"kaplan-meier": variances.miller},
        caveat="Miller's estimator is biased, even in large samples, unless the terms move the "
        "censoring times as they move the lifetimes. Compare method='buckley-james'.",
    ),
    "m-estimator": Method(
        "Kernel M-estimate",
        m_estimator.fit,
        {"information": variances.kernel_information},
        bandwidths=1.0,
    ),
    "semiparametric-mle": Method(
        "Semiparametric MLE",
        partial(likelihoods.fit, likelihoods.semiparametric),
        {"information": variances.censored_information},
        searches=True,
        caveat="With both exact and censored times the semiparametric MLE can be biased, even in "
        "large samples, unless the errors have an atom. Compare method='smoothed-mle'.",
    ),
    "partial-mle": Method(
        "Partial semiparametric MLE",
        partial(likelihoods.fit, likelihoods.partial),
        {"information": variances.censored_information},
        searches=True,
        caveat="The partial MLE depends on the pattern of censoring, and can be biased even in "
        "large samples. Compare method='smoothed-mle'.",
    ),
    "smoothed-mle": Method(
        "Smoothed semiparametric MLE",
        partial(likelihoods.fit, likelihoods.smoothed),
        {"information": variances.window_information},
        searches=True,
        bandwidths=3.0,
    ),
}
