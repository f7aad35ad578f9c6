"""Each estimator takes the kinds of data that the table lists, and refuses the others."""

import inspect
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from scipy import stats

import censoro as cs
from censoro.data import support
from censoro.data.support import KINDS, ORIGIN, SUPPORT, Kind, check_support

COLUMNS = [*KINDS, ORIGIN]
N, RNG = 24, np.random.default_rng(0)
TIME, ROW = 0.5 + RNG.exponential(size=N), np.arange(N)
X, ARM, LIFETIME = {"x": RNG.normal(size=N)}, ROW // 2 % 2, cs.Exponential(1.0)
FIXED = cs.DirichletPrior(LIFETIME, 1.0)
MIXTURE = cs.DirichletPrior(LIFETIME, dist.Gamma(2.0))
FEW_DRAWS, FEW_RESAMPLES = {"num_samples": 10}, {"num_resamples": 3, "seed": 0}
AT_FAULT, OF_ORIGIN = 4, "npmle of a censored origin"


def rows_with(kind, estimator):
    """Rows that the estimator takes, but for the row `AT_FAULT`, which is of this kind."""
    cutoff = np.where((ROW == AT_FAULT) & (kind == support.CUTOFF), 9.0, np.inf)
    if kind == ORIGIN or estimator == OF_ORIGIN:
        windows = ROW % 3, ROW % 3 + 1, ROW % 4 + 4, ROW % 4 + 5
        return cs.CensoredOriginData(*windows, lattice=1, cutoff=cutoff)
    left, right, entry = TIME.copy(), np.where(ROW % 3 == 2, np.inf, TIME), np.zeros(N)
    if "cube-root" in estimator:
        left[np.isfinite(right)] = 0.0
    elif "NPMLEs" in estimator or "Mantel" in estimator:  # only an interval leads to these
        right[0] += 0.5
    ends = {
        support.EXACT: (1, 1),
        support.RIGHT: (1, np.inf),
        support.LEFT: (0, 1),
        support.INTERVAL: (1, 2),
        support.AT_ZERO: (0, 0),
    }
    left[AT_FAULT], right[AT_FAULT] = ends.get(kind, (left[AT_FAULT], right[AT_FAULT]))
    if kind == support.STAGGERED:
        entry[AT_FAULT] = 0.25
    more = {"entry": 0.25 if kind == support.LATE else entry, "cutoff": cutoff}
    if kind == support.CAUSES:
        more["cause"] = np.where(ROW == AT_FAULT, "relapse", None)
    if kind == support.SPELLS:
        # The next row, which is censored and in the same arm, becomes this one's second spell.
        left[AT_FAULT], right[AT_FAULT], entry[AT_FAULT + 1] = 0.25, np.inf, 0.25
        more["subject"] = ROW - (ROW == AT_FAULT + 1)
    return cs.SurvivalData(left, right, **more)


def lifetime_for(data):
    if getattr(data, "causes", ()):
        return cs.CompetingRisks(dict.fromkeys(data.causes, LIFETIME))
    return (LIFETIME, LIFETIME) if isinstance(data, cs.CensoredOriginData) else LIFETIME


def traced(statement, *arguments):
    """Trace, so that nothing is compiled. The data stay concrete."""
    jax.eval_shape(lambda: [handlers.seed(statement, 0)(*arguments), None][1])


def observe(data):
    traced(cs.observe, "rows", lifetime_for(data), data)


def curve_test(data, *by, **options):
    given = 0.25 if np.all(getattr(data, "entry", 0)) else None
    return cs.curve_test(data, *by, given=given, **options)


cox = partial(cs.cox, table=X, formula="x")
linear = partial(cs.linear_model, table=X, formula="x", num_resamples=0)
logrank = partial(cs.logrank_test, by=ARM)
CALLS = {
    "fit": partial(cs.fit, prior=FIXED),
    "fit_batch": lambda data: cs.fit_batch([data], FIXED),
    "exact_posterior": partial(cs.exact_posterior, prior=FIXED, **FEW_DRAWS),
    "exact_posterior with a mixture prior": partial(cs.exact_posterior, prior=MIXTURE, **FEW_DRAWS),
    "regress": partial(cs.regress, table=X, formula="x"),
    "sample_curve": partial(traced, cs.sample_curve, "curve", cs.DirichletPrior(LIFETIME, 1.0, 3)),
    "observe": observe,
    "observe under Predictive": handlers.mask(observe, False),
    "log_likelihood": lambda data: traced(cs.log_likelihood, lifetime_for(data), data),
    "kaplan_meier": cs.kaplan_meier,
    "nelson_aalen": cs.nelson_aalen,
    "npmle": cs.npmle,
    "npmle with by": partial(cs.npmle, by=ARM),
    "npmle with method='self-consistent'": partial(cs.npmle, method="self-consistent"),
    OF_ORIGIN: cs.npmle,
    "npmle's cube-root interval": lambda data: cs.npmle(data).survival(1, method="cube-root"),
    "mle": partial(cs.mle, family=cs.Exponential),
    "cox": cox,
    "cox by partial likelihood": partial(cox, method="partial"),
    "cox by full likelihood": partial(cox, method="full"),
    **{
        f"linear_model with {method=}": partial(linear, method=method)
        for method in cs.classical.linear.methods.METHODS
    },
    **{
        f"linear_model with {variance=}": partial(linear, variance=variance)
        for variance in ("events", "kaplan-meier", "information")
    },
    "logrank_test": logrank,
    "logrank_test with method='score'": partial(logrank, method="score"),
    "logrank_test with method='permutation'": partial(
        logrank, method="permutation", **FEW_RESAMPLES
    ),
    "logrank_test by relabelling the NPMLE's scores": partial(
        logrank, weighting="finkelstein", method="asymptotic"
    ),
    "logrank_test by relabelling Mantel's scores": partial(logrank, weighting="gehan"),
    "curve_test": partial(curve_test, against=stats.expon()),
    "curve_test by the distance between two NPMLEs": partial(
        curve_test, by=ARM, method="smirnov", **FEW_RESAMPLES
    ),
    "curve_test with method='logrank' and given or until": partial(
        cs.curve_test, against=stats.expon(), method="logrank", until=3
    ),
    "point_test": partial(cs.point_test, time=1.2, survival=0.5),
    "point_test by the NPMLE": partial(cs.point_test, time=1.2, survival=0.5, method="wald-2"),
}


# These data lead to a result that does not list the method at all.
NO_SUCH_METHOD = {
    "npmle's cube-root interval": (ORIGIN, support.CUTOFF, support.CAUSES),
    "npmle with method='self-consistent'": (ORIGIN,),
}


class ChainsStartedError(Exception):
    """The data were taken. Other tests run the chains."""


@pytest.fixture
def no_chains(monkeypatch):
    def stop(*arguments, **options):
        raise ChainsStartedError

    for function in (cs.fit, cs.regress):
        monkeypatch.setattr(inspect.getmodule(function), "run_jobs", stop)


@pytest.mark.usefixtures("no_chains")
@pytest.mark.filterwarnings("ignore::UserWarning")  # of so few rows
@pytest.mark.parametrize("estimator", SUPPORT)
def test_an_estimator_takes_what_it_lists_and_refuses_the_rest(estimator):
    takes, function = SUPPORT[estimator].takes, re.match(r"\w+", estimator)[0]
    for kind in (support.CUTOFF, ORIGIN) if estimator == OF_ORIGIN else COLUMNS:
        data = rows_with(kind, estimator)
        if kind in takes:
            with suppress(ChainsStartedError):
                CALLS[estimator](data)
            continue
        if kind in NO_SUCH_METHOD.get(estimator, ()):
            continue
        with pytest.raises((cs.DataError, cs.ModelError)) as caught:
            CALLS[estimator](data)
        message = str(caught.value)
        assert re.search(rf"\. {function}.* does not take such rows\. \w", message), kind
        if kind == ORIGIN:
            assert caught.type is cs.ModelError
            assert message.startswith("Every row has a censored origin")
        elif kind == support.LATE:
            assert message.startswith(f"{N} rows have a late entry (row 0: entry 0.25")
        elif kind == support.SPELLS and support.LATE not in takes:
            assert message.startswith(f"1 row has a late entry (row {AT_FAULT + 1}: ")
        else:
            named = kind if kind != support.STAGGERED or support.LATE in takes else support.LATE
            assert message.startswith(f"1 row {KINDS[named].cause} (row {AT_FAULT}: "), kind


@pytest.mark.usefixtures("no_chains")
@pytest.mark.parametrize("estimator", SUPPORT)
def test_a_new_kind_is_refused_by_every_estimator(estimator, monkeypatch):
    new = Kind(lambda data, _: ROW == 1, "has a new kind", ("weights",), "Wait.")
    monkeypatch.setitem(KINDS, "new", new)
    with pytest.raises(ValueError, match="1 row has a new kind"):
        CALLS[estimator](rows_with(support.RIGHT, estimator))


def test_every_column_of_the_data_belongs_to_a_kind():
    """A new column fails here until `KINDS` has a kind for the rows that use it."""
    declared = {column for kind in KINDS.values() for column in kind.columns}
    declared |= {"origin_left", "origin_right", "end_left", "end_right"}
    taken_by_all = {"weights", "closed", "lattice"}
    for data_type in (cs.SurvivalData, cs.CensoredOriginData):
        assert set(inspect.signature(data_type).parameters) <= declared | taken_by_all


def test_every_function_of_data_is_in_the_table():
    functions = {name: getattr(cs, name) for name in cs.__all__}
    of_data = {
        name
        for name, one in functions.items()
        if inspect.isfunction(one) and {"data", "datasets"} & set(inspect.signature(one).parameters)
    }
    assert of_data == {re.match(r"\w+", estimator)[0] for estimator in SUPPORT}


def test_entry_is_staggered_only_within_a_stratum():
    data = cs.SurvivalData([2, 3, 4, 5], [2, 3, 4, 5], entry=[0, 0, 1, 1])
    estimator = "logrank_test with method='permutation'"
    check_support(data, estimator, strata=np.array([0, 0, 1, 1]))
    with pytest.raises(cs.ModelError, match=r"1 row has a staggered entry.*\(row 2: entry 1\)"):
        check_support(data, estimator, strata=np.array([0, 0, 0, 1]))


def test_a_row_without_subjects_is_refused_only_for_an_event_at_time_0():
    cs.kaplan_meier(cs.SurvivalData([1, 1], [1, 2], weights=[1, 0]))
    with pytest.raises(cs.DataError, match="at time 0"):
        cs.npmle(cs.SurvivalData([1, 0], [1, 0], weights=[1, 0]))


def test_the_manual_shows_the_table():
    page = (Path(__file__).parents[2] / "docs/data.md").read_text(encoding="utf-8")
    section = page.split("## What each estimator takes")[1].split("\n## ")[0]
    header, _, *rows = (
        [cell.strip() for cell in line.strip("|").split("|")]
        for line in section.splitlines()
        if line.startswith("|")
    )
    assert [title.lower() for title in header[1:]] == COLUMNS
    shown = {
        name.replace("`", ""): {kind for kind, cell in zip(COLUMNS, cells, strict=True) if cell}
        for names, *cells in rows
        for name in names.split("; ")
    }
    assert shown == {name: entry.takes for name, entry in SUPPORT.items()}
