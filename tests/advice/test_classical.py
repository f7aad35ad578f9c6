"""Each remedy that a classical estimator offers, followed.

A case is a pattern for the message, a call that provokes it, and a call for each remedy. Warnings
are errors here, so a remedy passes only if it ends in silence.
"""

import warnings
from functools import partial as call

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import censoro as cs
from censoro import cox, curve_test, kaplan_meier, logrank_test, mle, npmle, point_test
from censoro.classical.hypotheses import samples
from censoro.classical.linear import residuals
from censoro.classical.turnbull import profile

INF = np.inf
Data, events = cs.SurvivalData, cs.SurvivalData.from_events
status, EXPON = cs.SurvivalData.from_current_status, stats.expon()


def exact(times, **options):
    return Data(times, times, **options)


def visited(life, step=0.5, **options):
    left = np.floor(life / step) * step
    return Data(np.minimum(left, 2), np.where(left < 2, left + step, INF), **options)


def despite(pattern, function, *arguments, **options):
    """The call, with a warning that the case is not about set aside."""

    def run():
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f".*({pattern})")
            return function(*arguments, **options)

    return run


def stopped_early(module, name, count, function, *arguments, **options):
    """The call, with too few iterations for a solver that no known data defeat."""

    def run():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(module, name, count)
            return function(*arguments, **options)

    return run


def linear(data, table, formula="x", **options):
    options = {"num_resamples": 0, "seed": 0} | options
    return despite("goes round", cs.linear_model, data, table, formula, **options)()


def unwarned(*arguments, **options):
    return despite("biased", linear, *arguments, **options)


rng = np.random.default_rng(0)
N, LIFE, LIMIT = 120, rng.exponential(size=120), rng.exponential(3, 120)
AB, ABC = np.arange(N) % 2, np.arange(N) % 3
ENTRY = np.arange(N) // 2 % 2 / 2
T = pd.DataFrame({"x": rng.normal(size=N), "z": AB, "age": rng.normal(2000, 1, N)})
RIGHT, VISITS = events(np.minimum(LIFE, LIMIT), LIFE < LIMIT), visited(LIFE)
LATE, LATE_VISITS = exact(LIFE + ENTRY, entry=ENTRY), visited(LIFE + ENTRY, entry=ENTRY)
STATUS, FEW = status(LIMIT / 3, LIFE < LIMIT / 3), RIGHT._rows(np.arange(30))
FEW_LATE, FEW_VISITS = LATE_VISITS._rows(np.arange(30)), VISITS._rows(np.arange(30))
COSMESIS = cs.datasets.load("cosmesis")
ARM, TANGLED = {"x": COSMESIS["treatment"]}, Data(COSMESIS["left"], COSMESIS["right"])
ROUNDED = Data(np.floor(TANGLED.left / 24) * 24, np.ceil(TANGLED.right / 24) * 24)
WINDOWS = cs.CensoredOriginData(LIFE, LIFE + 1, LIFE + LIMIT + 1, LIFE + LIMIT + 2)
RIDGE = Data([0, 1, 9, 2], [2, 3, INF, INF], entry=[0, 1, 0, 1])
LEVEL = cs.CensoredOriginData([1, 5, 0], [1, 5, 6], [5, 13, 7], [5, 13, 7], weights=[10_000] * 3)
FOUR, PAIRS = events([1, 2, 3, 4], [1, 1, 1, 0]), list("abab")
GAP = exact([1, 4, 5, 6, 7], entry=[0, 2, 2, 2, 2])
ORIGINS = cs.CensoredOriginData([0, 1, 0, 2], [2, 3, 1, 3], [4, 5, 3, 6], [5, 7, 6, 7])
# Nobody at site c has the event.
SITE = np.where(np.isinf(RIGHT.right) & (AB == 0), "c", np.where(ABC == 0, "a", "b"))
SITES, MERGED = T.assign(site=SITE), T.assign(site=SITE == "a")
APART = {"x": SITE == "c"}
PLATEAU, PLATEAU_X = Data([0, 1, 0, 3, 0], [1, INF, 2, INF, 4]), {"x": [1, 1, 0, 0, 1]}
ONE_INTERVAL = Data(np.ones(N), np.full(N, 3))
km, weibull, exponential = (
    kaplan_meier(RIGHT),
    call(mle, family=cs.Weibull),
    call(mle, family=cs.Exponential),
)
rank, against = call(logrank_test, by=AB), call(curve_test, against=EXPON)
quick = {"num_resamples": 9, "seed": 0}

CURVES = [
    ("Use cs.npmle", call(kaplan_meier, VISITS), call(npmle, VISITS)),
    ("lattice is for.*Leave it out", call(npmle, VISITS, lattice=1), call(npmle, VISITS)),
    (
        "Fit each group's rows",
        call(npmle, ORIGINS, by=PAIRS),
        lambda: npmle(ORIGINS._rows(np.array([0, 2]))),
    ),
    (
        "Raise max_iterations from 1",
        call(npmle, TANGLED, max_iterations=1),
        call(npmle, TANGLED, max_iterations=99),
    ),
    (
        "refits have not converged. Raise max_iterations",
        despite("NPMLE has not", lambda: npmle(TANGLED, max_iterations=1).bootstrap(2, 0)),
        lambda: npmle(TANGLED, max_iterations=99).bootstrap(2, 0),
    ),
    (
        "Use a time before 3",
        lambda: kaplan_meier(exact([1, 3])).survival(4, given=3),
        lambda: kaplan_meier(exact([1, 3])).survival(4, given=2.9),
    ),
    (
        r"ask the result of .bootstrap\(",
        call(km.survival, 1, method="bootstrap"),
        lambda: km.bootstrap(9, seed=0).survival(1),
    ),
    (
        "See .support and .bounds",
        lambda: npmle(VISITS).survival(0.7),
        lambda: npmle(VISITS).support,
        lambda: npmle(VISITS).bounds(0.7),
    ),
    (
        "Nobody enters before 1.*given=1",
        lambda: kaplan_meier(exact([2, 3], entry=1)).survival(2),
        lambda: kaplan_meier(exact([2, 3], entry=1)).survival(2, given=1),
    ),
    (
        "Hudgens.*given=2",
        lambda: kaplan_meier(GAP).survival(5),
        lambda: kaplan_meier(GAP).survival(5, given=2),
    ),
    (
        "Leave method at its default",
        lambda: kaplan_meier(events([1, 2, 3, 4], [0, 1, 1, 0], weights=[70, 10, 10, 10])).quantile(
            method="hutson"
        ),
        lambda: kaplan_meier(
            events([1, 2, 3, 4], [0, 1, 1, 0], weights=[70, 10, 10, 10])
        ).quantile(),
    ),
    (
        "seen only at visits. Use method='likelihood-ratio'",
        lambda: npmle(exact([1, 2, 3])).survival(1, method="cube-root"),
        lambda: npmle(exact([1, 2, 3])).survival(1, method="likelihood-ratio"),
    ),
    (
        "no given. Use method='likelihood-ratio'",
        lambda: npmle(STATUS).survival(1, given=0.1, method="cube-root"),
        despite(
            "not identified",
            lambda: npmle(STATUS).survival(1, given=0.1, method="likelihood-ratio"),
        ),
    ),
    (
        "normal: use method='likelihood-ratio'",
        lambda: npmle(status([1] * N, AB)).survival(1, method="cube-root"),
        lambda: npmle(status([1] * N, AB)).survival(1, method="likelihood-ratio"),
    ),
    (
        "Use method='wald-2' or 'likelihood-ratio'",
        lambda: npmle(LATE_VISITS).survival(1, method="wald-1"),
        lambda: npmle(LATE_VISITS).survival(1, method="wald-2"),
        lambda: npmle(LATE_VISITS).survival(1, method="likelihood-ratio"),
    ),
    (
        "Use method='log-log'",
        stopped_early(profile, "_ITERATIONS", 0, lambda: npmle(VISITS).survival(1)),
        stopped_early(
            profile, "_ITERATIONS", 0, lambda: npmle(VISITS).survival(1, method="log-log")
        ),
    ),
    (
        "Pass lattice=step.*method='modified'",
        call(npmle, ORIGINS, method="joint"),
        call(npmle, ORIGINS, method="joint", lattice=1),
        call(npmle, ORIGINS, method="modified"),
    ),
    (
        "Leave out lattice here",
        lambda: npmle(cs.CensoredOriginData([0], [2], [5], [5], lattice=1), lattice=2),
        lambda: npmle(cs.CensoredOriginData([0], [2], [5], [5], lattice=1)),
        lambda: npmle(cs.CensoredOriginData([0], [2], [5], [5]), lattice=2),
    ),
    (
        "Raise max_iterations from 1, or use a coarser",
        call(npmle, WINDOWS, lattice=0.2, max_iterations=1),
        call(npmle, WINDOWS, lattice=0.2, max_iterations=99),
        call(npmle, WINDOWS, lattice=20, max_iterations=1),
    ),
    (
        "memory. Use a coarser lattice",
        call(npmle, ORIGINS, lattice=1e-7),
        call(npmle, ORIGINS, lattice=1),
    ),
    (
        "no strict maximum.*Ask at other times",
        lambda: npmle(RIDGE).survival(1),
        lambda: npmle(RIDGE).survival(2),
    ),
    (
        "no strict maximum.*a coarser lattice",
        lambda: npmle(LEVEL).duration.bounds(3),
        lambda: npmle(LEVEL, lattice=8).duration.bounds(8),
    ),
]

TESTS = [
    (
        "until must be one time after 1",
        call(against, RIGHT, given=1, until=1),
        call(against, RIGHT, given=1, until=2),
    ),
    (
        "Pass either by.*or against",
        call(curve_test, RIGHT),
        call(curve_test, RIGHT, AB),
        call(against, RIGHT),
    ),
    (
        "For groups use cs.logrank_test",
        call(curve_test, RIGHT, AB, method="logrank"),
        call(rank, RIGHT),
    ),
    (
        "Use cs.logrank_test, or keep the rows of two",
        call(curve_test, RIGHT, ABC),
        call(logrank_test, RIGHT, ABC),
        call(curve_test, RIGHT._rows(ABC < 2), ABC[ABC < 2]),
    ),
    (
        "Check the times, and given and until",
        call(curve_test, RIGHT, AB, given=50),
        call(curve_test, RIGHT, AB, given=0.5),
    ),
    ("not known from 0 on.*given=2", call(against, GAP), call(against, GAP, given=2)),
    (
        "straddle given or until. Leave them out",
        call(against, VISITS, method="logrank", until=1),
        call(against, VISITS, method="logrank"),
    ),
    (
        r"such as cs.Weibull\(2.0, 1.5\), a frozen SciPy",
        call(curve_test, RIGHT, against="expon"),
        call(curve_test, RIGHT, against=cs.Weibull(2.0, 1.5)),
        call(against, RIGHT),
    ),
    (
        "one value for each time",
        call(curve_test, RIGHT, against=lambda t: 0.5),
        call(curve_test, RIGHT, against=lambda t: 0.5**t),
    ),
    (
        r"pass lambda t: 1 - F\(t\)",
        call(curve_test, RIGHT, against=EXPON.cdf),
        call(curve_test, RIGHT, against=lambda t: 1 - EXPON.cdf(t)),
    ),
    (
        r"as the interval \(k - 1, k\]",
        call(curve_test, exact(ABC + 1), against=stats.geom(0.5)),
        call(curve_test, Data(ABC, ABC + 1), against=stats.geom(0.5)),
    ),
    (
        "other units of time",
        call(curve_test, FOUR, against=stats.uniform(0, 1)),
        call(curve_test, FOUR, against=stats.uniform(0, 12)),
    ),
    (
        "has the data's units of time",
        call(curve_test, FOUR._rows([3]), against=stats.uniform(12, 12), method="logrank"),
        call(curve_test, FOUR._rows([3]), against=stats.uniform(1, 10), method="logrank"),
    ),
    (
        "earlier given or a later until",
        call(against, VISITS, until=0.2),
        call(against, VISITS, until=1),
    ),
    (
        "Compare over a longer time",
        call(curve_test, FOUR, PAIRS, until=0.5),
        call(curve_test, FOUR, PAIRS, until=3),
        call(logrank_test, FOUR, PAIRS),
        call(against, FOUR, until=0.5, method="logrank"),
    ),
    (
        "few subjects.*Use method='logrank'",
        call(against, VISITS._rows(np.arange(9))),
        call(against, VISITS._rows(np.arange(9)), method="logrank"),
    ),
    (
        "few subjects.*Use cs.logrank_test",
        call(curve_test, LATE_VISITS, np.arange(N) < 12),
        call(logrank_test, LATE_VISITS, np.arange(N) < 12),
    ),
    (
        "Use method='weighted-kaplan-meier', or cs.logrank_test",
        call(curve_test, LATE_VISITS, AB, method="smirnov"),
        call(curve_test, LATE_VISITS, AB),
        call(rank, LATE_VISITS),
    ),
    (
        "Use method='asymptotic'",
        call(rank, LATE, method="permutation"),
        call(rank, LATE, method="asymptotic"),
    ),
    (
        r"Use method='score'\.",
        call(rank, LATE_VISITS, method="asymptotic"),
        call(rank, LATE_VISITS, method="score"),
    ),
    (
        "Use method='score' with weighting='peto-prentice'",
        call(rank, LATE_VISITS, weighting="gehan"),
        call(rank, LATE_VISITS, method="score", weighting="peto-prentice"),
    ),
    (
        "Leave method out, or use weighting='peto-prentice'",
        call(rank, VISITS, weighting="gehan", method="score"),
        call(rank, VISITS, weighting="gehan"),
        call(rank, VISITS, weighting="peto-prentice", method="score"),
    ),
    (
        "scattered.*use method='permutation'",
        call(rank, STATUS, method="score"),
        call(rank, STATUS, method="permutation"),
    ),
    (
        "fewer than 80.*use method='permutation'",
        call(logrank_test, FEW_VISITS, AB[:30], method="score"),
        call(logrank_test, FEW_VISITS, AB[:30], method="permutation"),
    ),
    (
        "Leave it out, or keep the rows of two",
        call(logrank_test, RIGHT, ABC, alternative="longer"),
        call(logrank_test, RIGHT, ABC),
        call(logrank_test, RIGHT._rows(ABC < 2), ABC[ABC < 2], alternative="longer"),
    ),
    ("Check the times, or use fewer strata", call(rank, RIGHT, strata=AB), call(rank, RIGHT)),
    (
        "Merge groups, or use fewer strata",
        call(logrank_test, RIGHT, ABC, strata=ABC == 2),
        call(logrank_test, RIGHT, ABC),
        call(logrank_test, RIGHT, ABC > 0, strata=ABC == 2),
    ),
    (
        "use cs.curve_test.*or cs.point_test",
        call(logrank_test, RIGHT, AB * 0),
        call(against, RIGHT),
        call(point_test, RIGHT, 1, 0.4),
    ),
    ("events are coded 1", call(rank, events(LIFE, AB * 0)), call(rank, events(LIFE, AB * 0 + 1))),
    (
        "Use that, or leave them out",
        call(rank, RIGHT, **quick),
        call(rank, RIGHT, method="permutation", **quick),
        call(rank, RIGHT),
    ),
    (
        "'kolmogorov' or 'smirnov'. Use that",
        call(against, RIGHT, **quick),
        call(against, RIGHT, method="smirnov", **quick),
    ),
    (
        "Rounding the intervals outwards",
        stopped_early(samples, "MAX_ITERATIONS", 4, logrank_test, TANGLED, ARM["x"]),
        stopped_early(samples, "MAX_ITERATIONS", 4, logrank_test, ROUNDED, ARM["x"]),
    ),
    (
        "weighting='fleming-harrington'. Pass that",
        call(rank, RIGHT, rho=1),
        call(rank, RIGHT, rho=1, weighting="fleming-harrington"),
    ),
    (
        "needs rho or gamma",
        call(rank, RIGHT, weighting="fleming-harrington"),
        call(rank, RIGHT, weighting="fleming-harrington", gamma=1),
    ),
    (
        "weighting='logrank' needs no curve",
        call(logrank_test, GAP, AB[:5], weighting="peto-prentice"),
        call(logrank_test, GAP, AB[:5], weighting="logrank"),
    ),
    (
        "Use method='likelihood-ratio'",
        call(point_test, FOUR, 0.5, 0.9),
        call(point_test, FOUR, 0.5, 0.9, method="likelihood-ratio"),
    ),
]

HEAVY_TIES = exact(np.ceil(LIFE), weights=np.full(N, 200_000))
AGED = exact(LIFE * np.exp(2000 - T["age"]))
SPLIT = exact([1, 2, 3, 5, 6, 7], entry=[0, 0, 0, 4, 4, 4])
SPLIT_TABLE = pd.DataFrame({"x": [0, 1, 0, 1, 0, 1], "late": [0, 0, 0, 1, 1, 1]})
WILD = {"x": np.r_[np.random.default_rng(7).normal(size=93), 100]}
COX = [
    ("no terms. For one curve, use cs.npmle", call(cox, RIGHT, T, "1"), call(npmle, RIGHT)),
    (
        "Leave ties out",
        call(cox, RIGHT, T, "x", method="full", ties="efron"),
        call(cox, RIGHT, T, "x", method="full"),
    ),
    (
        "Leave method out",
        call(cox, RIGHT, T, "x", model="po", method="partial"),
        call(cox, RIGHT, T, "x", model="po"),
    ),
    (
        "leave out method and ties",
        call(cox, VISITS, T, "x", ties="efron"),
        call(cox, VISITS, T, "x"),
    ),
    (
        "Merge levels, leave terms out",
        call(cox, RIGHT, APART, "x"),
        call(cox, RIGHT, MERGED, "site"),
    ),
    (
        "Merge levels, leave those terms out",
        call(cox, RIGHT, SITES, "x + site"),
        call(cox, RIGHT, MERGED, "x + site"),
        call(cox, RIGHT, SITES, "x"),
    ),
    (
        "needs every coefficient.*Merge levels",
        despite("^There is no finite", lambda: cox(RIGHT, SITES, "site").baseline),
        lambda: cox(RIGHT, MERGED, "site").baseline,
    ),
    (
        r"level in \['late'\].*Leave one out",
        call(cox, SPLIT, SPLIT_TABLE, "x + late"),
        call(cox, SPLIT, SPLIT_TABLE, "x"),
    ),
    (
        "Leave out the rows on one side.*model='ph'",
        call(cox, SPLIT, SPLIT_TABLE, "x", model="po"),
        call(cox, SPLIT._rows(np.arange(3)), SPLIT_TABLE[:3], "x", model="po"),
        call(cox, SPLIT, SPLIT_TABLE, "x"),
    ),
    (
        "Use ties='efron', or method='full'",
        call(cox, exact(np.ceil(LIFE), weights=AB + 50), T, "x", ties="exact"),
        call(cox, exact(np.ceil(LIFE), weights=AB + 50), T, "x", ties="efron"),
        call(cox, exact(np.ceil(LIFE), weights=AB + 50), T, "x", method="full"),
    ),
    (
        "use method='full'.*or ties='breslow'",
        call(cox, HEAVY_TIES, T, "x"),
        call(cox, HEAVY_TIES, T, "x", method="full"),
        call(cox, HEAVY_TIES, T, "x", ties="breslow"),
    ),
    (
        "ties='exact' would take too long. Use",
        call(cox, HEAVY_TIES, T, "x", ties="exact"),
        call(cox, HEAVY_TIES, T, "x", method="full"),
    ),
    (
        "NOT CONVERGED.*Raise max_iterations from 1",
        call(cox, RIGHT, T, "x", max_iterations=1),
        call(cox, RIGHT, T, "x", max_iterations=9),
    ),
    (
        "no tests. Raise max_iterations",
        despite("NOT CONV", lambda: cox(RIGHT, T, "x", max_iterations=1).test()),
        lambda: cox(RIGHT, T, "x", max_iterations=9).test(),
    ),
    (
        r"extreme. Use predict at typical values, or center\(\)",
        lambda: cox(AGED, T, "age").baseline,
        lambda: cox(AGED, T, "age").predict({"age": 2000}),
        lambda: cox(AGED, T, "center(age)").baseline,
    ),
    (
        "too far.*Use predict at typical values",
        lambda: cox(AGED, T, "age").predict({"age": 0}),
        lambda: cox(AGED, T, "age").predict({"age": 2000}),
    ),
    (
        r"Use the likelihood ratio of test\(\)",
        call(cox, TANGLED, WILD, "x"),
        lambda: despite("lopsided", cox, TANGLED, WILD, "x")().test(),
    ),
    (
        "Merge strata",
        call(cox, VISITS, T.assign(s=np.arange(N) % 6), "x", strata="s"),
        call(cox, VISITS, T, "x", strata="z"),
    ),
    (
        "Use the others",
        lambda: cox(RIGHT, T, "x").test({"x": 1e4}),
        despite(
            "Use the others", lambda: int(cox(RIGHT, T, "x").test({"x": 1e4})["statistic"]["wald"])
        ),
    ),
    (
        r"no 'y' to test. Name any of \['x'\]",
        lambda: cox(RIGHT, T, "x").test("y"),
        lambda: cox(RIGHT, T, "x").test("x"),
    ),
    (
        "must be a number",
        lambda: cox(RIGHT, T, "x").test({"x": "1"}),
        lambda: cox(RIGHT, T, "x").test({"x": 1}),
    ),
]

PARETO = exact(np.exp(np.random.default_rng(0).exponential(1.0, 40) ** 1.5), entry=1)
STRONG = exact(LIFE**0.2 * np.exp(T["x"]))
RISING, SUDDEN = exact(np.sqrt(LIFE)), exact([0.1, 0.2, 0.5, 3, 3, 3])
PARAMETRIC = [
    ("must be a class.*cs.Weibull", call(mle, RIGHT, "weibull"), call(mle, RIGHT, cs.Weibull)),
    (
        "both a table and a formula",
        call(weibull, RIGHT, table=T),
        call(weibull, RIGHT, table=T, formula="x"),
    ),
    (
        "Follow the subjects for longer",
        call(weibull, events(LIFE / 2, AB * 0)),
        call(weibull, RIGHT),
    ),
    (
        "Inspect the subjects earlier",
        call(weibull, Data(LIFE * 0, LIFE + 9)),
        call(weibull, STATUS),
    ),
    (
        "no more. Fit an Exponential",
        call(weibull, status([1] * N, AB)),
        call(exponential, status([1] * N, AB)),
    ),
    (
        "Fit an Exponential, which has no shape",
        call(weibull, ONE_INTERVAL),
        call(exponential, ONE_INTERVAL),
    ),
    (
        "Merge those subjects' level",
        call(weibull, RIGHT, table=APART, formula="x"),
        call(weibull, RIGHT, table=MERGED, formula="site"),
        call(weibull, RIGHT),
    ),
    (
        "no finite estimate.*Merge levels",
        call(weibull, RIGHT, table=SITES, formula="site"),
        call(weibull, RIGHT, table=MERGED, formula="site"),
    ),
    (
        "not estimates. Raise max_iterations",
        call(weibull, RISING, max_iterations=1),
        call(weibull, RISING, max_iterations=99),
    ),
    (
        "exponential. Fit an Exponential, or a Weibull",
        call(mle, RISING, cs.Lomax),
        call(exponential, RISING),
        call(weibull, RISING),
    ),
    (
        "rise. Fit an Exponential, or a Weibull",
        call(mle, SUDDEN, cs.GompertzMakeham),
        call(exponential, SUDDEN),
        call(weibull, SUDDEN),
    ),
    ("Fit another family", call(weibull, PARETO), call(exponential, PARETO)),
    (
        "Compare the AIC with that of an Exponential",
        lambda: mle(RISING, cs.GompertzMakeham).test({"growth": 0}),
        lambda: exponential(RISING).aic,
    ),
    (
        "Pass a dict with a value for any of",
        lambda: weibull(RIGHT).test(),
        lambda: weibull(RIGHT).test({"shape": 1}),
    ),
    (
        "Test a nearer value",
        lambda: weibull(RIGHT, table=T, formula="x").test({"x": 1e6}),
        lambda: weibull(RIGHT, table=T, formula="x").test({"x": 0.1}),
    ),
    (
        "Prefer the likelihood ratio",
        lambda: weibull(STRONG, table=T, formula="x").test(),
        despite(
            "Prefer",
            lambda: int(
                weibull(STRONG, table=T, formula="x").test()["statistic"]["likelihood-ratio"]
            ),
        ),
    ),
    (
        "Ask it for its survival directly",
        lambda: weibull(RIGHT).predict(T),
        lambda: weibull(RIGHT).survival(1),
    ),
    (
        "Choose them with predict",
        lambda: weibull(RIGHT, table=T, formula="x").survival(1),
        lambda: weibull(RIGHT, table=T, formula="x").predict({"x": 0}).survival(1),
    ),
    (
        "Pass an earlier given",
        lambda: exponential(FOUR).plot_quantiles(given=3),
        lambda: exponential(FOUR).plot_quantiles(given=1),
    ),
    (
        "pass given=2",
        lambda: exponential(GAP).survival(5),
        lambda: exponential(GAP).survival(5, given=2),
    ),
    (
        "Report earlier times",
        lambda: exponential(FOUR).survival(9),
        lambda: exponential(FOUR).survival(3),
    ),
]

LINE, TWO_EVENTS = exact(np.exp(T["x"])), events([1, 2, 3, 4, 5, 6], [0, 0, 1, 1, 0, 0])
ONLY_AT_ONE = events(LIFE, ABC == 1)
LARGE = events(rng.exponential(size=5000), rng.random(5000) < 0.8), {"x": rng.normal(size=5000)}
RAY = events(np.exp([1, 2, 3]), [1, 0, 1]), {"x": [1, 1, 0]}
SHORT = events(np.exp([1, 3, 2, 4, 0, 2]), [1, 1, 1, 1, 0, 1]), {"x": range(6), "z": AB[:6]}
LINEAR = [
    (
        "0, for no standard errors, or at least 2",
        call(linear, FEW, T[:30], num_resamples=1),
        call(linear, FEW, T[:30], num_resamples=2),
    ),
    ("no terms. For one curve, use cs.npmle", call(linear, RIGHT, T, "1"), call(npmle, RIGHT)),
    (
        "only a local one.*Compare method='buckley-james'",
        call(linear, FEW, T[:30], "x + z", method="smoothed-mle"),
        call(linear, FEW, T[:30], "x + z"),
    ),
    (
        "grows without bound.*Use method='buckley-james'",
        call(linear, *SHORT, "x + z", method="partial-mle"),
        call(linear, *SHORT, "x + z"),
    ),
    (
        "Report those of variance='bootstrap'",
        call(linear, RIGHT, T, variance="information"),
        call(linear, RIGHT, T, num_resamples=2),
    ),
    (
        "on the fitted line. Use variance='bootstrap'",
        call(linear, LINE, T, variance="information"),
        call(linear, LINE, T, num_resamples=2),
    ),
    (
        "no censored rows. Use variance='bootstrap'",
        call(linear, exact(LIFE[:9]), T[:9], method="semiparametric-mle", variance="information"),
        call(linear, exact(LIFE[:9]), T[:9], method="semiparametric-mle", num_resamples=2),
    ),
    (
        "variance='events'. Leave it out",
        call(linear, RIGHT, T, method="m-estimator", variance="events"),
        call(linear, RIGHT, T, method="m-estimator"),
    ),
    ("no bandwidth. Leave it out", call(linear, RIGHT, T, bandwidth=1), call(linear, RIGHT, T)),
    (
        "Use cs.mle or cs.regress with model='aft'",
        call(linear, LATE, T),
        call(weibull, LATE, table=T, formula="x", model="aft"),
    ),
    (
        "Use method='buckley-james', 'm-estimator' or 'semiparametric-mle'",
        call(linear, FEW_VISITS, T[:30], method="miller"),
        call(linear, FEW_VISITS, T[:30], method="m-estimator"),
        call(linear, FEW_VISITS, T[:30]),
        call(linear, FEW_VISITS, T[:30], method="semiparametric-mle"),
    ),
    (
        "left-censored.*Use variance='bootstrap'",
        call(linear, FEW_VISITS, T[:30], variance="events"),
        call(linear, FEW_VISITS, T[:30], num_resamples=2),
    ),
    (
        "more events than parameters. Use variance='bootstrap'",
        call(linear, TWO_EVENTS, {"x": AB[:6]}, variance="events"),
        despite("no finite estimate", linear, TWO_EVENTS, {"x": AB[:6]}, num_resamples=9),
    ),
    (
        "with an event. Use variance='bootstrap'",
        call(linear, ONLY_AT_ONE, {"x": ABC}, variance="events"),
        call(linear, ONLY_AT_ONE, {"x": ABC}, num_resamples=2),
    ),
    (
        "with an event. Use method='buckley-james'",
        call(linear, ONLY_AT_ONE, {"x": ABC}, method="miller"),
        call(linear, ONLY_AT_ONE, {"x": ABC}),
    ),
    (
        "suggests no bandwidth. Pass one",
        call(linear, LINE, T, method="m-estimator"),
        call(linear, LINE, T, method="m-estimator", bandwidth=0.5),
    ),
    (
        "Pass a larger one",
        call(linear, FEW, T[:30], method="smoothed-mle", bandwidth=1e-15),
        call(linear, FEW, T[:30], method="smoothed-mle", bandwidth=1),
    ),
    (
        "Leave one of them out",
        call(linear, events(LIFE * AB, AB), T, "x + z"),
        call(linear, events(LIFE * AB, AB), T),
    ),
    (
        "Merge their level with another, leave the terms out",
        call(linear, RIGHT, SITES, "x + site"),
        call(linear, RIGHT, MERGED, "x + site"),
        call(linear, RIGHT, SITES),
    ),
    (
        "Use method='semiparametric-mle'",
        call(linear, exact(LIFE[:9]), T[:9], method="partial-mle"),
        call(linear, exact(LIFE[:9]), T[:9], method="semiparametric-mle"),
    ),
    (
        "Merge rare levels",
        call(linear, exact(LIFE), {"x": np.arange(N) == 0}, num_resamples=9),
        call(linear, exact(LIFE), {"x": np.arange(N) < 30}, num_resamples=9),
    ),
    (
        "closed a cycle.*Raise max_iterations",
        call(linear, RIGHT, T, max_iterations=1),
        call(linear, RIGHT, T, max_iterations=200),
    ),
    (
        "resamples have not converged.*Raise max_iterations",
        despite("closed a cycle", linear, RIGHT, T, max_iterations=1, num_resamples=3),
        call(linear, RIGHT, T, max_iterations=200, num_resamples=3),
    ),
    (
        "Compare them with those of cs.mle",
        stopped_early(residuals, "_ITERATIONS", 0, linear, VISITS, T),
        call(weibull, VISITS, table=T, formula="x"),
    ),
    (
        "one term, and only by method='buckley-james'",
        lambda: linear(FEW, T[:30], "x + z").solutions,
        lambda: linear(FEW, T[:30]).solutions,
    ),
    (
        "no bound.*See .solutions",
        call(linear, *RAY, method="semiparametric-mle"),
        lambda: despite("no bound", linear, *RAY, method="semiparametric-mle")().solutions,
    ),
    (
        "See .cycle",
        call(cs.linear_model, TANGLED, ARM, "x", num_resamples=0),
        lambda: linear(TANGLED, ARM).cycle.mean(),
    ),
    (
        "variance='bootstrap' and num_resamples=200",
        lambda: linear(FEW, T[:30]).predict({"x": 0}),
        lambda: linear(FEW, T[:30], num_resamples=200).predict({"x": 0}),
    ),
    (
        "Miller's.*Compare method='buckley-james'",
        call(linear, RIGHT, T, method="miller"),
        call(linear, RIGHT, T),
    ),
    (
        "an atom. Compare method='smoothed-mle'",
        call(linear, FEW, T[:30], method="semiparametric-mle"),
        call(linear, FEW, T[:30], method="smoothed-mle"),
    ),
    (
        "partial MLE.*Compare method='smoothed-mle'",
        call(linear, FEW, T[:30], method="partial-mle"),
        call(linear, FEW, T[:30], method="smoothed-mle"),
    ),
    (
        "too many for this method.*buckley-james",
        call(linear, *LARGE, method="semiparametric-mle"),
        call(linear, *LARGE),
    ),
    (
        "num_resamples=0 for no standard errors",
        call(linear, RIGHT, T, method="m-estimator", num_resamples=10**6),
        call(linear, RIGHT, T, method="m-estimator", num_resamples=0),
    ),
]
CASES = CURVES + TESTS + COX + PARAMETRIC + LINEAR


@pytest.mark.parametrize("case", CASES, ids=[case[0] for case in CASES])
def test_the_advice_works(case):
    pattern, provoke, *remedies = case
    with pytest.raises((ValueError, UserWarning), match=pattern):
        provoke()
    for remedy in remedies:
        remedy()


# The remedies that sample a posterior: the call that is refused, its data, and any table.
BAYESIAN = {
    "score test": (call(logrank_test, by=AB[:30]), FEW_LATE, {"x": AB[:30]}),
    "no information": (
        call(logrank_test, by=[1, 0, 0, 1, 1]),
        Data([2, 1, 0, 3, 3], [5, 3, 2, INF, INF], entry=[1, 1, 0, 0, 1]),
        {"x": [1, 0, 0, 1, 1]},
    ),
    "monotone": (call(cox, table=APART, formula="x"), RIGHT, APART),
    "plateau": (call(cox, table=PLATEAU_X, formula="x"), PLATEAU, PLATEAU_X),
    "one interval": (call(linear, table=T), ONE_INTERVAL, T),
    "no event": (weibull, events(LIFE, AB * 0), None),
    "no survivor": (weibull, Data(LIFE * 0, LIFE), None),
    "gap": (npmle, GAP, None),
}


@pytest.mark.thorough
@pytest.mark.filterwarnings("ignore::UserWarning")  # of these short chains, and the prior's sway
@pytest.mark.parametrize("name", BAYESIAN)
def test_a_posterior_exists_where_it_is_advised(name):
    refused, data, table = BAYESIAN[name]
    advised = "cs.fit" if table is None else "cs.regress"
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((ValueError, UserWarning), match=advised),
    ):
        refused(data)
    options = {"seed": 0, "num_chains": 1, "num_warmup": 20, "num_samples": 20}
    if table is None:
        found = cs.fit(data, **options).survival(1)
    else:
        found = cs.regress(data, table, "x", **options).coefficients
    assert np.isfinite(found[["estimate", "sd"]]).all(axis=None)
