"""Follow the advice of each message about data, formulas, lifetimes and simulation.

A case is the words of the remedy, a call that brings the message, and the call as advised.
"""

import re
import warnings
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import polars as pl
import pytest
from numpyro import handlers

import censoro as cs
from censoro import simulate
from censoro.data import coverage
from censoro.data.covariates import Terms, labelled_rows
from censoro.data.support import check_support

inf, nan = np.inf, np.nan
Data, Origins = cs.SurvivalData, cs.CensoredOriginData
events, status = Data.from_events, partial(Data.from_status, coding="survival")
DAY, START = np.timedelta64(1, "D"), np.datetime64("2024-01-01")
DATES = START + np.array([3, 5]) * DAY
POLARS_DATES = pl.Series(DATES)
FIRST, SECOND = pd.Series([1, 2], ["a", "b"]), pd.Series([3, 2], ["b", "a"])

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "time": RNG.exponential(size=60),
        "x": RNG.integers(-20, 80, 60),
        "y": RNG.integers(0, 2, 60),
        "arm": list("ab") * 30,
        "class": [0, 1, 2] * 20,
        "Intercept": RNG.normal(size=60),
        "date": START + RNG.integers(0, 99, 60) * DAY,
    }
)
DATA = Data(TABLE["time"], TABLE["time"])
SORTED, GAP = TABLE.sort_values("x"), TABLE.assign(x=TABLE["x"].mask(TABLE.index == 3))
TWICE = pd.concat([TABLE, TABLE["x"]], axis=1)
CODES = TABLE.assign(x=TABLE["class"])
LETTERS = TABLE.assign(x=TABLE["arm"])
UNIT = cs.Exponential(1.0)


def case(words, call, wrong, *right):
    """One function, with an argument that brings the message and others that follow it."""
    return pytest.param(
        words, partial(call, wrong), [partial(call, one) for one in right], id=words
    )


def calls(words, wrong, *right):
    return pytest.param(words, wrong, right, id=words)


def ends(pair):
    return Data(*([end] for end in pair))


def entering(row):
    return Data([row[1]], [row[2]], entry=[row[0]])


def times(column):
    return events(column, [1, 0])


def weighted(weights):
    return Data([1, 2], [1, 2], weights=weights)


def windows(limits, **options):
    return Origins(*([limit] for limit in limits), **options)


def cox(formula, table=TABLE, data=DATA, **options):
    return cs.cox(data, table, formula, **options)


def predicted(formula, **options):
    return lambda rows: cox(formula, **options).predict(rows)


def from_r(function, *right, table=TABLE):
    """The message for R's function gives each of the formulas in `right`, and they work."""
    return [case(one, partial(cox, table=table), f"y + {function}", one) for one in right]


def with_frailty():
    """What `regress` does with a formula and a frailty before it samples."""
    return labelled_rows(DATA, CODES, "x", "frailty"), Terms.learn(DATA.weights, CODES, "y", None)


def observed(given):
    """The note that results pass on where nobody is under observation."""
    data, (time, start) = Data([1, 5], [inf, 5], entry=[0, 3]), given
    if note := coverage.extrapolation(data, np.array([time]), start):
        warnings.warn(note, cs.ExtrapolationWarning, stacklevel=1)


def drawn(prior):
    return handlers.seed(numpyro.sample, 0)("parameter", prior)


def with_curves(use, grid=None):
    """Trace a model that draws two curves, without compiling it."""

    def model():
        with numpyro.plate("group", 2):
            curves = cs.sample_curve("curve", cs.DirichletPrior(UNIT, 1.0, grid), Data([90], [100]))
        use(curves)

    with jax.enable_x64(True):
        jax.eval_shape(lambda: handlers.seed(model, 0)())


def as_base(base):
    cs.DirichletPrior(base, 1.0)._check_reach(Data([90], [100]))


def indexed(index):
    with_curves(lambda curves: curves[index])


def as_duration(curves):
    cs.log_likelihood((UNIT, curves[0]), windows((1, 2, 4, 5)))


@dataclass(frozen=True)
class NoDensity(cs.Lifetime):
    def log_survival(self, t):
        return -jnp.asarray(t)


@dataclass(frozen=True)
class WithDensity(NoDensity):
    def log_density(self, t):
        return -jnp.asarray(t)


def likelihood(lifetime, row=(1, 2)):
    return cs.log_likelihood(lifetime, ends(row))


def course(pair):
    return cs.log_likelihood(pair, windows((1, 2, 4, 5), lattice=1))


def mapped(rate):
    return course((UNIT, cs.Exponential(rate)))


# fmt: off
ROWS = [
    case("replace any code for an unknown time", ends, (-1, 3), (None, 3)),
    case("The earlier end comes first", ends, (3, 2), (2, 3)),
    case("left is the last time known to be free of it", ends, (inf, inf), (4, inf)),
    case("written (0, inf)", ends, (nan, nan), (0, inf), (nan, 3)),
    case("Use entry 0", entering, (None, 1, 2), (0, 1, 2)),
    case("Both times count from the same origin", entering, (5, 3, 3), (5, 8, 8)),
    case("count from the same origin", entering, (5, 3, inf), (5, 8, inf)),
    case("move the entry earlier", entering, (3, 3, 3), (2.5, 3, 3)),
    case("half the unit", likelihood_of := partial(likelihood, UNIT), (0, 0), (0.5, 0.5)),
    case("the interval from 0 to one such unit", likelihood_of, (0, 0), (0, 1)),
    case("a positive time", lambda t: check_support(ends((t, t)), "fit", intervals=False),
         0, 0.5),
    case("'right' for (left, right] or 'both'", lambda c: Data([1], [2], closed=c),
         "left", "right", "both"),
    case("0, 1, 2 and so on", weighted, [-1, 1], [0, 2]),
    case("the whole number of subjects", weighted, [0.5, 1], [1, 2]),
    case("Give a row a positive weight", weighted, [0, 0], [0, 1]),
    case("pass event == 2", partial(events, [1, 2]), np.array([1, 2]), np.array([1, 2]) == 2),
    case("Use 1 or True if the event had occurred", partial(Data.from_current_status, [1]),
         [2], [1], [False]),
    case("where the time is censored on that side",
         lambda c: Data.from_doubly_censored([1], left_censored=c, right_censored=[0]), [2], [1]),
    calls("use SurvivalData(left, right)",
          lambda: Data.from_doubly_censored([1], left_censored=[1], right_censored=[1]),
          lambda: Data.from_doubly_censored([1], left_censored=[1], right_censored=[0]),
          lambda: Data([1], [2])),
    case("Choose from 'survival'", lambda c: status([1], [1], coding=c),
         "R", "survival", "brms", "surpyval"),
    calls("Recode the column or choose another coding", lambda: status([1], [-1]),
          lambda: status([1], [2]), lambda: status([1], [-1], coding="brms")),
    case("Give time2 on those rows", partial(status, [1, 1], [1, 3]), None, [None, 2]),
    case("the one at which it was censored", times, [1, inf], [1, 5]),
]
COLUMNS = [
    case("(date - origin) / np.timedelta64(1, 'D')", times, DATES, (DATES - START) / DAY),
    case("(date - origin).dt.total_days()", times,
         POLARS_DATES, (POLARS_DATES - START.item()).dt.total_days()),
    case("duration / np.timedelta64(1, 'D')", times, DATES - START, (DATES - START) / DAY),
    case("duration.dt.total_days()", times,
         POLARS_DATES - START.item(), (POLARS_DATES - START.item()).dt.total_days()),
    case("one number per row", times, [[1], [2]], [1, 2]),
    case("None or NaN where a value is missing", ends, ("1", "NA"), (1, None), (1, nan)),
    calls("SurvivalData.from_events(time, event)", lambda: Data([1], [True]),
          lambda: events([1], [True])),
    case("such as table['time']", times, TABLE[:2], TABLE[:2]["time"]),
    calls("pass it in as an argument", lambda: jax.jit(times)(jnp.ones(2)),
          lambda: jax.jit(lambda data: data.left)(times(jnp.ones(2)))),
    case("Give each one value per row", times, [1], [1, 2]),
    case("Give at least one", lambda t: Data(t, t), [], [1]),
    case("align them with .reindex(), or pass .to_numpy()", partial(Data, FIRST),
         SECOND, SECOND.reindex(FIRST.index), SECOND.to_numpy()),
]
ORIGINS = [
    case("Fill in the end, or set event to 0", lambda r: Origins.from_events([0], [1], *r),
         ([nan], [1]), ([3], [1]), ([nan], [0])),
    case("give both as windows in continuous time",
         lambda step: windows((1, 2, 1, 2), lattice=step), 1, None),
    case("a calendar time like the origin", windows, (5, 6, 2, 2), (5, 6, 8, 8)),
    case("give the last time known to be free of it", windows, (0, 1, inf, inf), (0, 1, 4, inf)),
    case("Count calendar time from before the first origin", windows, (0, 0, 3, 3), (1, 1, 4, 4)),
    case("The earlier limit comes first", windows, (2, 1, 4, 4), (1, 2, 4, 4)),
    case("Leave out lattice", lambda step: windows((1, 1.5, 4, 4), lattice=step), 1, None),
    case("such as 1,", lambda step: windows((1, 2, 4, 4), lattice=step), -1, 1),
]
TABLES = [
    case("cs.SurvivalData.from_events(time, event)", cs.kaplan_meier, [1, 2], times([1, 2])),
    case("such as table['treatment']", lambda by: cs.kaplan_meier(DATA, by=by),
         "arm", TABLE["arm"]),
    case("a label, such as 'unknown'", lambda by: cs.kaplan_meier(times([1, 2]), by=by),
         ["a", None], ["a", "unknown"]),
    case("The groups are ['a', 'b']", lambda key: cs.kaplan_meier(DATA, by=TABLE["arm"])[key],
         "c", "a"),
    case("with .reindex()", with_table := partial(cox, "x"), SORTED, SORTED.reindex(TABLE.index)),
    case("with .set_axis()", with_table, SORTED, SORTED.set_axis(TABLE.index)),
    case("Build both from the same rows", with_table, TABLE[1:], TABLE),
    case("Polars data frame, or a dict of columns", with_table,
         TABLE.to_numpy(), {"x": TABLE["x"]}, pl.DataFrame({"x": TABLE["x"].to_numpy()})),
    case("Keep one, or rename them", with_table, TWICE, TWICE.iloc[:, :-1]),
    calls("Fill in the value, or leave those rows out of both", lambda: cox("x", GAP),
          lambda: cox("x", GAP.fillna({"x": 0})),
          lambda: cox("x", GAP.dropna(), Data(GAP.dropna()["time"], GAP.dropna()["time"]))),
    case("the name of one of ['time'", lambda s: cox("x", strata=s), TABLE["arm"], "arm"),
    case("Use one of ['a', 'b']", predicted("arm"), {"arm": "c"}, {"arm": "b"}),
    case("Use one of [('a', 0)", predicted("x", strata=["arm", "y"]),
         {"x": 1, "arm": "a", "y": 2}, {"x": 1, "arm": "a", "y": 0}),
    case("Use the levels of the table that was fitted", predicted("C(y)"), {"y": 2}, {"y": 1}),
    case("no label twice in the index", predicted("x"), TABLE.loc[[0, 0]], TABLE.loc[[0, 1]]),
    case("pass given=3", observed, (4, 0), (4, 3)),
    case("Report earlier times", observed, (9, 3), (5, 3)),
]
FORMULAS = [
    case("names only covariates", cox, "time ~ x", "x"),
    case("as in I(x**2), I(x * y) or I(x - y)", cox,
         "x + x**2", "x + I(x**2) + I(x * y)", "I(x - y)"),
    case("For arithmetic, use I()", cox, "x / 10", "I(x / 10)"),
    case("as in C(Q('dose (mg)'))", cox, "C(`class`)", "C(Q('class'))"),
    case("as in I(x**2)", cox, "I(x^2)", "I(x**2)"),
    case("I((x > 60) & (y > 0))", cox, "I(x > 60 & y)", "I((x > 60) & (y > 0))"),
    case("one level. Leave it out", cox, "x + C(y > 1)", "x"),
    case("write I(Q('Intercept'))", cox, "Intercept", "I(Q('Intercept'))"),
    case("add it to levels=", cox, "C(y, levels=[1])", "C(y, levels=[1, 0])"),
    case("Give every value a level.", cox, "C(y.map({1: 'a'}))", "C(y.map({1: 'a', 0: 'b'}))"),
    case("or change the formula", cox, "np.log(y)", "np.log(y + 1)"),
    case("subtract an origin from a date", cox,
         "date", "I((date - np.datetime64('2024-01-01')) / np.timedelta64(1, 'D'))"),
    case("put labels in C()", cox, "np.where(y, 'a', 'b')", "C(np.where(y, 'a', 'b'))"),
    case("Leave it out, and do not remove the intercept", cox, "0 + arm", "arm"),
    case("For a spline, use bs()", cox, "cr(x, df=4)", "bs(x, df=4)"),
    case("Use center() or scale()", lambda formula: predicted(formula)({"x": 500}),
         "I(x - x.mean())", "center(x)", "scale(x)"),
    *from_r("factor(x)", "C(x)", "C(x, levels=['b', 'a'])", table=LETTERS),
    *from_r("as.factor(x)", "C(x)", table=CODES),
    *from_r("relevel(x, 'b')", "C(x, contr.treatment('b'))", table=LETTERS),
    *from_r("interaction(x, y)", "C(x) * C(y)", table=CODES),
    *from_r("splines::ns(x, 3)", "cr(x, df=3, constraints='center')", "bs(x, df=4)"),
    *from_r("cut(x, 3)", "C(np.digitize(x, [50, 60], right=True))"),
    *from_r("ifelse(x > 0, x, 0)", "np.where(x > 0, x, 0)"),
    *from_r("as.numeric(x)", "x.astype(float)"),
    *from_r("sqrt(x) + log1p(x)", "np.sqrt(x)", "np.log1p(x)", table=CODES),
    *from_r("pmin(x, y) + pmax(x, y)", "np.minimum(x, y)", "np.maximum(x, y)"),
    *from_r("I(x %in% c(1, 2))", "x.isin([1, 2])", table=CODES),
    case("write a list", cox, "bs(x, knots=c(10, 20))", "bs(x, knots=[10, 20])"),
    case("write True and False", cox, "poly(x, 2, raw=TRUE)", "poly(x, 2, raw=True)"),
    calls("pass strata='x', or strata=['x', 'y']", lambda: cox("Q('class') + strata(x)"),
          lambda: cox("arm", CODES, strata="x"), lambda: cox("arm", CODES, strata=["x", "y"])),
    calls("test({'x': 1})", lambda: cox("y + offset(x)"),
          lambda: cox("y + x", CODES).test({"x": 1})),
    calls("pass offset='x' to cs.cox", lambda: cox("y + offset(x)"),
          lambda: cox("y", CODES, offset="x")),
    calls("pass cluster='x' to cs.cox", lambda: cox("y + cluster(x)"),
          lambda: cox("y", cluster="x")),
    calls("pass frailty='x' to cs.regress", lambda: cox("y + cluster(x)"), with_frailty),
    calls("For a random intercept, leave it out", lambda: cox("y + (1 | x)"), with_frailty),
]
ARGUMENTS = [
    case("such as 0.95", lambda level: cs.kaplan_meier(DATA).survival(1, level), 95, 0.95),
    case("such as 0.5", lambda p: cs.kaplan_meier(DATA).quantile(p), 50, 0.5),
    case("must be one of ['ph', 'po']", lambda model: cox("x", model=model), "aft", "ph"),
    case("Choose from", cs.datasets.load, "lung", *cs.datasets.names()),
]
LIFETIMES = [
    calls("Define its log_density, or give each event as an interval",
          lambda: likelihood(NoDensity(), (1, 1)), lambda: likelihood(WithDensity(), (1, 1)),
          lambda: likelihood(NoDensity())),
    calls("give the rate as a number; in a NumPyro model, draw that with numpyro.sample",
          lambda: likelihood(cs.Exponential(dist.LogNormal())), lambda: likelihood(UNIT),
          lambda: likelihood(cs.Exponential(drawn(dist.LogNormal())))),
    case("such as Weibull(scale=2.0, shape=1.5)", likelihood,
         DATA, cs.Weibull(scale=2.0, shape=1.5)),
    case("such as cs.Weibull(scale=2.0, shape=1.5)", lambda one: cs.ProportionalHazards(one, 0.0),
         "weibull", cs.Weibull(scale=2.0, shape=1.5), dist.LogNormal()),
    case("such as dist.LogNormal, or truncate it at 0", likelihood,
         dist.Normal(), dist.LogNormal(), dist.TruncatedNormal(low=0.0)),
    case("Use another distribution", likelihood, dist.FoldedDistribution(dist.Normal()),
         dist.HalfNormal()),
    case("a base that reaches further, or one of censoro's families", as_base,
         dist.Exponential(1.0), dist.Exponential(0.01), UNIT),
    case("such as LogNormal or Gamma", cs.Exponential,
         dist.Normal(), dist.LogNormal(), dist.Gamma(2.0)),
    calls("Draw it with numpyro.sample", lambda: cs.ProportionalHazards(UNIT, dist.Normal()),
          lambda: cs.ProportionalHazards(UNIT, drawn(dist.Normal()))),
    case("a pair of lifetimes, (origin, duration)", course, UNIT, (UNIT, UNIT)),
    calls("Map over others with jax.vmap", lambda: mapped(jnp.ones(3)),
          lambda: jax.vmap(mapped)(jnp.ones(3))),
    case("as pandas.factorize does", indexed, TABLE["arm"], pd.factorize(TABLE["arm"])[0]),
    case("Give each row a whole number from 0.", indexed, [0, -1], [0, 1]),
    case("Give each prior a finite grid", partial(with_curves, as_duration), None, 20),
]
CURED, ENDED = cs.CureFraction(UNIT, 0.9), cs.ProportionalHazards(dist.Uniform(0.0, 2.0), 0.0)
SIMULATION = [
    case("such as cs.Weibull(scale=1.0, shape=2.0)",
         lambda one: simulate.right_censored(one, 20, 1, seed=0),
         "weibull", cs.Weibull(scale=1.0, shape=2.0)),
    case("one value for each of the 20 subjects",
         lambda size: simulate.right_censored(cs.Exponential(np.ones(size)), 20, 1, seed=0), 3, 20),
    case("one number for each of the 20 subjects",
         lambda end: simulate.right_censored(UNIT, 20, end, seed=0), [1, 2], 1, [1] * 20, UNIT),
    case("Use earlier entries", lambda t: simulate.right_censored(ENDED, 20, 1, entry=t, seed=0),
         3, 1),
    case("Ask for fewer events, or more subjects",
         lambda sizes: simulate.until_events(CURED, *sizes, seed=0), (20, 10), (20, 1), (400, 10)),
    case("both gap and visits, or else a schedule",
         lambda plan: simulate.interval_censored(UNIT, 20, **plan, seed=0),
         {"gap": 1}, {"gap": 1, "visits": 2}, {"schedule": [1, 2]}),
    case("or another censored share",
         lambda share: simulate.censored_origin(UNIT, UNIT, 20, censored=share, seed=0), 1, 0.5),
]
# fmt: on


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("words", "wrong", "right"),
    [*ROWS, *COLUMNS, *ORIGINS, *TABLES, *FORMULAS, *ARGUMENTS, *LIFETIMES, *SIMULATION],
)
def test_the_advice_works(words, wrong, right):
    with pytest.raises((ValueError, KeyError, UserWarning), match=re.escape(words)):
        wrong()
    for call in right:
        call()
