"""Formulas that could be misread: arithmetic, awkward names, terms that vanish, empty levels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import censoro as cs
from censoro.data.design import Design

TIME = np.arange(1, 11)
DATA = cs.SurvivalData.from_events(TIME, ~np.isin(TIME, [4, 9]))
AGE = np.array([71, 48, 66, 55, 62, 45, 69, 52, 58, 41])
ECOG = np.array([1, 0, 2, 1, 0, 2, 1, 2, 0, 1])
TABLE = pd.DataFrame({"age": AGE, "arm": list("bbbaababaa"), "g": ECOG, "ph.ecog": ECOG})
TABLE = TABLE.assign(old=AGE > 60, a=TABLE["arm"] == "a", male=TIME % 2, big=AGE * 10**9)
OLD, A, MALE, BIG = (TABLE[name].to_numpy(float) for name in ("old", "a", "male", "big"))


def coefficients(formula, data=DATA, table=TABLE):
    return cs.cox(data, table, formula).coefficients["estimate"]


def test_coefficients_agree_with_r():
    assert_allclose(coefficients("age + I(age**2)"), [-0.207004, 0.00233478], rtol=1e-5)
    assert_allclose(coefficients("I((age > 60) + (arm == 'a'))"), -0.073580, rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("I(old + a)", OLD + A),
        ("{old - a}", OLD - A),
        ("I(-old)", -OLD),
        ("np.add(old, a)", OLD + A),
        ("old.add(a)", OLD + A),
        ("np.exp(old)", np.exp(OLD)),
        ("exp10(male)", 10**MALE),
        ("I(age * ~male)", AGE * (1 - MALE)),
        ("I(~(old * a))", 1 - OLD * A),
        ("I(old & male | a)", np.maximum(OLD * MALE, A)),
        ("I(old ^ a)", np.abs(OLD - A)),
        ("I(age**-1)", 1 / AGE),
        ("I(big**2)", BIG**2),
        ("I(big * big)", BIG**2),
        ("np.square(big)", BIG**2),
        ("big.pow(2)", BIG**2),
        ("big:I(big)", BIG**2),
        ("poly(big, 2, raw=True)", BIG**2),
        ("I(2**age)", 2.0**AGE),
        ("age.map(lambda age: age + 1)", AGE + 1),
        ("np.array([age + 1 for age in age])", AGE + 1),
        ("I(np.array([1, 5, 7])[g + 0])", np.array([1, 5, 7])[ECOG]),
    ],
)
def test_arithmetic_is_that_of_real_numbers(formula, expected):
    design, matrix = Design.learn(formula, TABLE)
    assert_allclose(matrix[:, -1], expected, rtol=1e-14)
    assert_allclose(design.matrix(TABLE[2:5]), matrix[2:5])


@pytest.mark.parametrize(
    ("formula", "levels"),
    [
        ("C(age // 20)", ["3"]),
        ("C(old + a)", ["1", "2"]),
        ("C(old * a)", ["True"]),
        ("C(np.maximum(old, a))", ["True"]),
        ("I((g + 1).astype(str))", ["2", "3"]),
    ],
)
def test_computed_levels_keep_their_names(formula, levels):
    assert Design.learn(formula, TABLE)[0].terms == tuple(f"{formula}[T.{k}]" for k in levels)


@pytest.mark.parametrize("power", ["I(age^2)", "I(age^2 / 100)", "{age^0.5}", "np.log(old^2)"])
def test_a_caret_in_a_function_is_refused(power):
    with pytest.raises(cs.DataError, match=r"Write a power with \*\*"):
        coefficients(f"age + {power}")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("age + age**2", "a power of age is age"),
        ("age + age^2", "a power of age is age"),
        ("arm:np.log(age)**2", r"a power of np.log\(age\)"),
        ("age + age:age", "age crossed with age"),
        ("age * arm * age", "age crossed with age"),
        ("age - male", "no term male to remove"),
        ("age - 60", "no term 60 to remove"),
        ("age + C(age > 0)", "every subject is in one level"),
        ("I(age > 60 & male)", "binary digits"),
        ("I(g == 1 & male)", "binary digits"),
        ("I(age & g)", "binary digits"),
    ],
)
def test_a_part_that_is_lost_brings_a_warning(formula, words):
    with pytest.warns(UserWarning, match=words):
        Design.learn(formula, TABLE)


@pytest.mark.parametrize("formula", ["(age + arm)**2", "age * arm - age:arm", "age - 1", "arm/age"])
def test_the_algebra_of_terms_brings_none(formula):
    assert "age" in " ".join(Design.learn(formula, TABLE)[0].terms)


@pytest.mark.parametrize("name", ["Intercept", "arm[T.b]"])
def test_a_column_may_not_take_the_name_of_another_term(name):
    with pytest.raises(cs.ModelError, match="Rename the column"):
        Design.learn(f"arm + `{name}`", TABLE.assign(**{name: AGE}))


@pytest.mark.parametrize(
    ("name", "formula"),
    [
        ("ph.ecog", "C(`ph.ecog`)"),
        ("ph.ecog", "C(ph.ecog)"),
        ("ph.ecog", "C(Q('ph.ecog'))"),
        ("age.max", "C(age.max)"),
        ("ECOG score (0-2)", "C(`ECOG score (0-2)`)"),
        ("class", "C(Q('class'))"),
        ("C", "C(C)"),
    ],
)
def test_a_column_may_have_any_name(name, formula):
    fit = cs.cox(DATA, TABLE.assign(**{name: ECOG}), formula)
    plain = cs.cox(DATA, TABLE, "C(g)")
    assert fit.coefficients.index.tolist() == [f"{formula}[T.1]", f"{formula}[T.2]"]
    assert_frame_equal(fit.predict({name: 2}).survival(3), plain.predict({"g": 2}).survival(3))
    assert_frame_equal(fit.test(name), plain.test("C(g)"))
    gaps = TABLE.assign(**{name: np.where(ECOG, ECOG, np.nan)})
    with pytest.raises(cs.DataError, match=r"3 rows have a missing covariate \(row 1"):
        cs.cox(DATA, gaps, formula)


@pytest.mark.parametrize(
    "formula", ["C(g, levels=[1, 2])", "C(g.map({1: 1, 2: 2}))", "g.map({1: 'a', 2: 'b'})"]
)
def test_a_row_without_a_level_does_not_join_the_reference(formula):
    with pytest.raises(cs.DataError, match=r"3 rows have no level .*\(row 1: g 0"):
        coefficients(formula)


def test_a_part_is_named_as_written_or_by_its_columns():
    design, _ = Design.learn("C(g) * male + bs(age, df=3)", TABLE)
    assert design.expand("g") == design.expand("C(g)") == ["C(g)[T.1]", "C(g)[T.2]"]
    assert design.expand("male:g") == ["C(g)[T.1]:male", "C(g)[T.2]:male"]
    assert design.expand("age") == design.expand("bs(age,df=3)") == list(design.terms[3:6])
    assert design.expand("arm") == design.expand("g + male") == design.expand("(") == []


@pytest.mark.parametrize("empty", [0, 1])
@pytest.mark.parametrize("formula", ["C(g) + scale(age)", "label"])
def test_a_level_without_subjects_is_as_if_absent(formula, empty):
    table, kept = TABLE.assign(label=ECOG.astype(str)), empty != ECOG
    weighted = cs.SurvivalData(DATA.left, DATA.right, weights=kept)
    fit = cs.cox(weighted, table, formula)
    assert_frame_equal(
        fit.coefficients, cs.cox(DATA._rows(kept), table[kept], formula).coefficients
    )
    with pytest.raises(cs.DataError, match="unknown level"):
        fit.predict(table[~kept])
