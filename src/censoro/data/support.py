"""The kinds of data that each estimator takes, and the refusal of the rest.

An estimator takes only the kinds that its entry in `SUPPORT` lists. So a new column of the data
needs one entry in `KINDS`, and every estimator then refuses it until its own entry says otherwise.
A method that takes less than its function has an entry too, which is checked once it is chosen.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from censoro.data.base import is_concrete
from censoro.data.messages import refuse_rows
from censoro.data.origin_data import CensoredOriginData
from censoro.data.survival_data import SurvivalData
from censoro.errors import DataError, ModelError


class Kind(NamedTuple):
    """A kind of row. One row can be of several kinds, such as exact and entering late."""

    rows: Callable[[Any, Any], np.ndarray]  # which rows are, from the data and the rows' strata
    cause: str  # to follow "1 row"
    columns: tuple[str, ...] = ("left", "right")  # that tell the kind, and that the error quotes
    remedy: str = "Use cs.npmle, which takes any mix of rows."  # unless the estimator has its own
    blames_model: bool = False  # whether the error is a ModelError, and not a DataError


class Supported(NamedTuple):
    """What an estimator takes, and what it says of the rest."""

    takes: set[str]
    remedies: Mapping[str, str] = {}  # by kind
    blames_model: bool = False  # as for a kind


def _enters_after_others(data: SurvivalData, strata: np.ndarray | None) -> np.ndarray:
    """Which rows enter later than some subject of their stratum."""
    strata = np.zeros(len(data), int) if strata is None else strata
    counted, first = data.weights > 0, np.full(strata.max() + 1, np.inf)
    np.minimum.at(first, strata[counted], data.entry[counted])
    return counted & (data.entry > first[strata])


def _has_interval(data: SurvivalData) -> np.ndarray:
    """Which rows are left- or interval-censored."""
    return (data.weights > 0) & ~data._exact & np.isfinite(data.right)


EXACT, RIGHT, LEFT, INTERVAL = "exact", "right-censored", "left-censored", "interval-censored"
LATE, STAGGERED, AT_ZERO = "late entry", "staggered entry", "event at time 0"
CUTOFF, CAUSES, SPELLS = "cutoff", "competing causes", "several spells"
ORIGIN = "censored origin"  # every row of CensoredOriginData, so it is told by the type

KINDS = {
    EXACT: Kind(lambda d, _: (d.weights > 0) & d._exact, "has an exact time"),
    RIGHT: Kind(lambda d, _: (d.weights > 0) & np.isinf(d.right), f"has a {RIGHT} time"),
    LEFT: Kind(lambda d, _: _has_interval(d) & (d.left == 0), f"has a {LEFT} time"),
    INTERVAL: Kind(lambda d, _: _has_interval(d) & (d.left > 0), f"has an {INTERVAL} time"),
    LATE: Kind(lambda d, _: (d.weights > 0) & (d.entry > 0), f"has a {LATE}", ("entry",)),
    STAGGERED: Kind(
        _enters_after_others,
        f"has a {STAGGERED}, so the subjects are not exchangeable",
        ("entry",),
        "Use cs.logrank_test with its default method.",
        blames_model=True,
    ),
    # Whatever its weight: most densities are 0 or infinite there, and 0 * inf is NaN.
    AT_ZERO: Kind(
        lambda d, _: d.right == 0,
        "has its event at time 0",
        remedy="Give such an event a positive time, such as half the unit in which times were "
        "recorded.",
    ),
    CUTOFF: Kind(
        lambda d, _: (d.weights > 0) & np.isfinite(d.cutoff),
        f"has a {CUTOFF}",
        ("cutoff",),
        "Use cs.fit, cs.regress, cs.npmle or cs.mle, which allow for right truncation.",
    ),
    CAUSES: Kind(
        lambda d, _: (d.weights > 0) & (d._cause >= 0),
        "has a cause",
        ("cause",),
        "Pass data.for_cause(label) for the hazard of one cause, or data.for_cause(None) for the "
        "time to any event.",
    ),
    SPELLS: Kind(
        lambda d, _: d.weights > d._counts,
        "has a later spell of the same subject",
        ("subject",),
        "Give each subject one row, or use cs.cox or cs.regress.",
    ),
}

_RIGHT_CENSORING = {EXACT, RIGHT}
_ANY_CENSORING = {EXACT, RIGHT, LEFT, INTERVAL}
_ANY_ENTRY = {LATE, STAGGERED}
_LEFT_TRUNCATED = _ANY_CENSORING | _ANY_ENTRY  # any censoring of positive lifetimes, and any entry

_IN_A_MODEL = (
    "Use cs.fit, or in a model of your own give sample_curve data.origin or data.duration, and "
    "observe the pair."
)
_USE_AFT = {LATE: "Use cs.mle or cs.regress with model='aft'."}


def _for_intervals(remedy: str) -> dict[str, str]:
    return {LEFT: remedy, INTERVAL: remedy}


_RIGHT_CENSORED_LINEAR = Supported(
    _RIGHT_CENSORING,
    _USE_AFT | _for_intervals("Use method='buckley-james', 'm-estimator' or 'semiparametric-mle'."),
)

_ANY_ROW = _LEFT_TRUNCATED | {CUTOFF, CAUSES, SPELLS}

SUPPORT = {
    "fit": Supported(_ANY_ROW | {ORIGIN}),
    "fit_batch": Supported(_ANY_ROW | {ORIGIN}),
    "exact_posterior": Supported(
        _LEFT_TRUNCATED,
        {ORIGIN: _IN_A_MODEL} | dict.fromkeys([CUTOFF, CAUSES, SPELLS], "Use cs.fit."),
    ),
    "exact_posterior with a mixture prior": Supported(
        _RIGHT_CENSORING | _ANY_ENTRY,
        _for_intervals("Give the prior's parameters as numbers, or use cs.fit."),
        blames_model=True,
    ),
    "regress": Supported(_ANY_ROW, {ORIGIN: _IN_A_MODEL}),
    "sample_curve": Supported(_ANY_ROW, {ORIGIN: _IN_A_MODEL}),
    "observe": Supported(_ANY_ROW | {ORIGIN}),
    "observe under Predictive": Supported(_ANY_ROW | {AT_ZERO, ORIGIN}),
    "log_likelihood": Supported(_ANY_ROW | {ORIGIN}),
    "kaplan_meier": Supported(_RIGHT_CENSORING | _ANY_ENTRY | {AT_ZERO, CAUSES, SPELLS}),
    "nelson_aalen": Supported(_RIGHT_CENSORING | _ANY_ENTRY | {AT_ZERO, SPELLS}),
    "npmle": Supported(_ANY_ROW | {ORIGIN}),
    "npmle with by": Supported(_ANY_ROW, {ORIGIN: "Fit each group's rows."}),
    "npmle with method='self-consistent'": Supported(
        _LEFT_TRUNCATED | {SPELLS}, dict.fromkeys([CUTOFF, CAUSES], "Leave method out.")
    ),
    "npmle of a censored origin": Supported({ORIGIN}, {CUTOFF: "Use cs.fit."}),
    "npmle's cube-root interval": Supported(
        {RIGHT, LEFT, INTERVAL, SPELLS},
        dict.fromkeys(
            [EXACT, LATE], "It is for subjects seen only at visits. Use method='likelihood-ratio'."
        ),
    ),
    "mle": Supported(_LEFT_TRUNCATED | {CUTOFF, SPELLS}),
    "cox": Supported(_LEFT_TRUNCATED | {AT_ZERO, SPELLS}),
    "cox by partial likelihood": Supported(
        _RIGHT_CENSORING | _ANY_ENTRY | {AT_ZERO, SPELLS},
        _for_intervals("For the full likelihood, leave out method and ties."),
    ),
    "cox by full likelihood": Supported(_LEFT_TRUNCATED | {SPELLS}),
    "linear_model with method='buckley-james'": Supported(_ANY_CENSORING, _USE_AFT),
    "linear_model with method='semiparametric-mle'": Supported(_ANY_CENSORING, _USE_AFT),
    "linear_model with method='miller'": _RIGHT_CENSORED_LINEAR,
    "linear_model with method='m-estimator'": Supported(_ANY_CENSORING, _USE_AFT),
    "linear_model with method='partial-mle'": _RIGHT_CENSORED_LINEAR,
    "linear_model with method='smoothed-mle'": _RIGHT_CENSORED_LINEAR,
    **{
        f"linear_model with {variance=}": Supported(
            _RIGHT_CENSORING, _USE_AFT | _for_intervals("Use variance='bootstrap'.")
        )
        for variance in ("events", "kaplan-meier", "information")
    },
    "logrank_test": Supported(_LEFT_TRUNCATED | {AT_ZERO, SPELLS}),
    "logrank_test with method='score'": Supported(_LEFT_TRUNCATED | {SPELLS}),
    # Left- and interval-censored rows are not refused here, but sent to one of the next two.
    "logrank_test with method='permutation'": Supported(
        _ANY_CENSORING | {LATE, AT_ZERO, SPELLS}, {STAGGERED: "Use method='asymptotic'."}
    ),
    "logrank_test by relabelling the NPMLE's scores": Supported(
        _ANY_CENSORING | {LATE, SPELLS}, {STAGGERED: "Use method='score'."}
    ),
    "logrank_test by relabelling Mantel's scores": Supported(
        _ANY_CENSORING | {LATE, SPELLS},
        {STAGGERED: "Use method='score' with weighting='peto-prentice'."},
    ),
    "curve_test": Supported(_LEFT_TRUNCATED | {SPELLS}),
    "curve_test by the distance between two NPMLEs": Supported(
        _ANY_CENSORING | {LATE, SPELLS},
        {STAGGERED: "Use method='weighted-kaplan-meier', or cs.logrank_test."},
    ),
    "curve_test with method='logrank' and given or until": Supported(
        _RIGHT_CENSORING | _ANY_ENTRY | {SPELLS},
        _for_intervals(
            "An interval may straddle given or until. Leave them out: the test allows for late "
            "entry as it is."
        ),
        blames_model=True,
    ),
    "point_test": Supported(_LEFT_TRUNCATED | {AT_ZERO, SPELLS}),
    "point_test by the NPMLE": Supported(_LEFT_TRUNCATED | {SPELLS}),
}


def check_support(
    data: Any, estimator: str, *, strata: np.ndarray | None = None, intervals: bool = True
) -> None:
    """Refuse data of any kind that the estimator does not list.

    Traced columns have no values to check, and pass.

    Args:
        data: What the user passed as data.
        estimator: A key of `SUPPORT`, by which the error calls it.
        strata: Each row's code, if subjects are compared only within strata.
        intervals: Whether the user's coding can express an interval, which a remedy may advise.
    """
    support = SUPPORT[estimator]
    if not isinstance(data, SurvivalData | CensoredOriginData):
        raise ModelError(
            f"{estimator} takes SurvivalData, not a {type(data).__name__}. Build them with "
            "cs.SurvivalData(left, right) or cs.SurvivalData.from_events(time, event)."
        )
    if isinstance(data, CensoredOriginData) and ORIGIN not in support.takes:
        remedy = support.remedies.get(ORIGIN, "Use cs.fit or cs.npmle.")
        raise ModelError(
            f"Every row has a {ORIGIN}, as the data are CensoredOriginData. {estimator} does not "
            f"take such rows. {remedy}"
        )
    labels = getattr(data, "_labels", None)
    data = jax.tree.map(lambda leaf: np.ravel(leaf) if is_concrete(leaf) else leaf, data)
    vars(data)["_labels"] = labels
    for name, kind in KINDS.items():
        if name in support.takes:
            continue
        shown = {column: getattr(data, column, None) for column in kind.columns}
        if not all(map(is_concrete, [data.weights, *shown.values()])):
            continue
        remedy = support.remedies.get(name, kind.remedy)
        if name == AT_ZERO and intervals and LEFT in support.takes:
            remedy = f"{remedy[:-1]}, or give it as the interval from 0 to one such unit."
        remedy = f"{estimator} does not take such rows. {remedy}"
        try:
            refuse_rows(kind.rows(data, strata), kind.cause, shown, remedy)
        except DataError as error:
            if not (support.blames_model or kind.blames_model):
                raise
            raise ModelError(str(error)) from None


def checked_data(data: Any, estimator: str) -> SurvivalData:
    """The first argument of an estimator that works in NumPy, once its kinds are checked."""
    check_support(data, estimator)
    return data._on_host()


def is_right_censored(data: SurvivalData) -> bool:
    """Whether every subject's time is exact or right-censored."""
    return not _has_interval(data).any()
